// The entry browser. It changes only when asked to, so that a row never moves under the pointer.

import { get } from "./api.js";
import { byId, counted, element, number, setText, size, span } from "./text.js";

const tagsInARow = 4;
const filter = byId("filter");

let query = {};
let nextPage = "";
let latest = 0;
let purgeEntry;

function button(className, text, action) {
  const made = element("button", className, text);
  made.addEventListener("click", () => action(made));
  return made;
}

function tagButton(tag) {
  return button("tag", tag, () => {
    filter.elements.kind.value = "tag";
    filter.elements.value.value = tag;
    loadEntries();
  });
}

function tagsCell(tags) {
  const cell = element("td", "tags", ...tags.slice(0, tagsInARow).map(tagButton));
  if (tags.length > tagsInARow) {
    cell.append(button("tag", `+${tags.length - tagsInARow}`, (more) => more.replaceWith(...tags.slice(tagsInARow).map(tagButton))));
  }
  return cell;
}

function row(entry) {
  const address = element("td", "address", element("span", "host", entry.host), entry.url);
  if (entry.private) {
    address.append(element("span", "badge", "private"));
  }
  const variant = entry.variant.filter((word) => word !== "http");
  if (variant.length) {
    address.append(element("span", "variant hint", variant.join(", ")));
  }
  const figures = Object.entries({
    status: String(entry.status),
    size: size(entry.size),
    age: span(entry.age),
    fresh: entry.stale ? "stale" : span(entry.ttl),
    hits: number(entry.hits),
  }).map(([label, text]) => {
    const cell = element("td", "number", text);
    cell.dataset.label = label;
    return cell;
  });
  const purge = button("", "Purge", () => purgeEntry(entry));
  purge.title = "Purge every variant of this URL";
  return element("tr", "", address, tagsCell(entry.tags), ...figures, element("td", "action", purge));
}

async function load(page) {
  const mine = ++latest;
  let reply = { entries: [], next: page };
  let problem = "";
  try {
    reply = await get("entries", { ...query, page });
  } catch (error) {
    problem = error.message;
  }
  if (mine !== latest) {
    return;
  }
  const body = byId("entries");
  body[page ? "append" : "replaceChildren"](...reply.entries.map(row));
  nextPage = reply.next;
  byId("more").hidden = !nextPage;
  const none = query.value || query.site ? "No entry matches." : "Nothing is stored yet.";
  setText(byId("entries-note"), problem || (body.rows.length ? `${counted(body.rows.length, "entry", "entries")} shown` : none));
}

export function loadEntries() {
  query = Object.fromEntries(new FormData(filter));
  return load("");
}

// fillIfEmpty shows the first entries of a cache that had none.
export function fillIfEmpty() {
  return byId("entries").rows.length || query.value || query.site ? null : load("");
}

export function onPurgeEntry(action) {
  purgeEntry = action;
}

filter.addEventListener("submit", (event) => {
  event.preventDefault();
  loadEntries();
});
byId("more").addEventListener("click", () => load(nextPage));
