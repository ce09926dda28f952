// The table of sites, and the URLs that cost the most.

import { get } from "./api.js";
import { byId, counted, element, lasting, number, percent, prose, setText, size } from "./text.js";

const fewSites = 8;

let chosen = "";
let showAll = false;
let onChoice;
const shown = new Map();

export function onSiteChosen(action) {
  onChoice = action;
}

function choose(site) {
  chosen = site;
  byId("every-site").hidden = !site;
  onChoice(site);
}

// fill leaves unchanged rows alone, so that their text stays selected.
function fill(id, items, row) {
  if (shown.get(id) !== JSON.stringify(items)) {
    shown.set(id, JSON.stringify(items));
    byId(id).replaceChildren(...items.map(row));
  }
}

// Rows are kept between updates, so that a button keeps the focus and stays under the pointer.
let siteRows = new Map();
const siteFigures = {
  requests: (site) => number(site.requests),
  "hit ratio": (site) => (site.requests ? percent(site.hitRatio) : "–"),
  entries: (site) => number(site.entries),
  size: (site) => size(site.bytes),
  backend: (site) => lasting(site.backend.spent),
  saved: (site) => lasting(site.backend.saved),
};

function siteRow(name) {
  const button = element("button", "link", name || "(no host)");
  button.title = "Show only this site's URLs, entries and requests";
  button.addEventListener("click", () => choose(name));
  return element("tr", "", element("td", "address", button), ...Object.keys(siteFigures).map((label) => {
    const cell = element("td", "number");
    cell.dataset.label = label;
    return cell;
  }));
}

function showSites(sites) {
  const body = byId("sites");
  const rows = new Map();
  sites.slice(0, showAll ? sites.length : fewSites).forEach((site, i) => {
    const row = siteRows.get(site.name) ?? siteRow(site.name);
    rows.set(site.name, row);
    Object.values(siteFigures).forEach((figure, column) => setText(row.cells[column + 1], figure(site)));
    if (body.children[i] !== row) {
      body.insertBefore(row, body.children[i] ?? null);
    }
  });
  [...body.children].slice(rows.size).forEach((row) => row.remove());
  siteRows = rows;
  byId("more-sites").hidden = rows.size === sites.length;
  setText(byId("more-sites"), `Show all ${number(sites.length)}`);
}

function listItem(page, note, figure) {
  return element("li", "", element("span", "what", element("span", "targets", page), element("span", "hint", ...note)), element("span", "", figure));
}

export async function loadSites() {
  const site = chosen;
  const { backend, sites, missed, splits, unknownCookies, cookieFix } = await get("sites", { site });
  if (site !== chosen) {
    return;
  }
  showSites(sites);
  setText(byId("backend-time"), `The backend spent ${lasting(backend.spent)}, and hits saved it about ${lasting(backend.saved)}`);
  fill("missed", missed, (page) => listItem(page.page, [`${page.reason} · ${lasting(page.seconds)} at the backend`], number(page.requests)));
  fill("splits", splits, (split) => listItem(
    split.page,
    [element("b", "", split.cause), ` has ${counted(split.values, "value", "values")}. `, ...prose(split.fix)],
    counted(split.entries, "entry", "entries"),
  ));
  byId("cookies-card").hidden = unknownCookies.length === 0;
  fill("cookies", unknownCookies, (cookie) => listItem(cookie.name, [cookie.site], number(cookie.requests)));
  fill("cookie-fix", cookieFix ? [cookieFix] : [], (text) => element("span", "", ...prose(text)));
}

byId("every-site").addEventListener("click", () => choose(""));
byId("more-sites").addEventListener("click", () => {
  showAll = true;
  onChoice(chosen);
});
