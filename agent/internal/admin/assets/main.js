// Polling, signing in and purging.

import { get, post, setToken, Unauthorized } from "./api.js";
import { showCharts } from "./charts.js";
import { fillIfEmpty, loadEntries, onPurgeEntry } from "./entries.js";
import { followSite } from "./live.js";
import { showPurges, showReasons, showTotals, warningOf } from "./overview.js";
import { loadSites, onSiteChosen } from "./sites.js";
import { byId, counted, setText, visible } from "./text.js";

const pollEvery = 2000;
const main = document.querySelector("main");
const login = byId("login");
const purgeForm = byId("purge");

function setState(state, text, warning) {
  byId("state").dataset.state = state;
  setText(byId("state"), text);
  setText(byId("alert"), warning);
  byId("alert").hidden = !warning;
  login.hidden = state !== "locked";
  main.classList.toggle("outdated", state === "down");
}

async function refresh() {
  const seconds = Number(byId("window").value);
  try {
    const { now, stats, history, purges } = await get("overview", { window: seconds });
    setState("live", "Live", warningOf(stats));
    main.hidden = false;
    showTotals(stats, new Date(now));
    showReasons(stats.reasons);
    showPurges(purges);
    showCharts(history, seconds);
    await Promise.all([loadSites(), fillIfEmpty()]);
  } catch (error) {
    if (error instanceof Unauthorized) {
      setState("locked", "Signed out", "");
      main.hidden = true;
      setText(byId("login-error"), error.message);
      login.elements.token.focus();
    } else {
      setState("down", "Offline", error.message);
    }
  }
}

async function poll() {
  if (!document.hidden && login.hidden) {
    await refresh();
  }
  setTimeout(poll, pollEvery);
}

async function purge(selection) {
  const result = byId("purge-result");
  result.className = "";
  setText(result, "Purging…");
  try {
    const { purged, caveats = [] } = await post("purge", selection);
    const entries = counted(purged, "entry", "entries");
    result.className = caveats.length > 0 ? "error" : "";
    setText(result, [selection.stale ? `Marked ${entries} stale.` : `Purged ${entries}.`, ...caveats].join(" "));
    await Promise.all([refresh(), loadEntries()]);
  } catch (error) {
    result.className = "error";
    setText(result, `Not purged: ${error.message}`);
    result.scrollIntoView({ block: "nearest" });
  }
}

function showKind() {
  const { kind, value } = purgeForm.elements;
  value.placeholder = kind.selectedOptions[0].dataset.example;
  value.disabled = kind.value === "all";
}

purgeForm.addEventListener("submit", (event) => {
  event.preventDefault();
  const { kind, value, site, stale } = purgeForm.elements;
  const selection = { kind: kind.value, value: value.value, site: site.value.trim(), stale: stale.checked };
  if (kind.value !== "all" || confirm(`Purge everything of ${visible(selection.site) || "every site"}?`)) {
    purge(selection);
  }
});
purgeForm.elements.kind.addEventListener("change", showKind);
onPurgeEntry((entry) => purge({ kind: "url", value: entry.url, site: entry.site }));

onSiteChosen((site) => {
  byId("filter").elements.site.value = site;
  followSite(site);
  loadEntries();
  refresh();
});

login.addEventListener("submit", (event) => {
  event.preventDefault();
  setToken(login.elements.token.value.trim());
  login.reset();
  refresh();
});
byId("window").addEventListener("change", refresh);

showKind();
refresh().then(() => setTimeout(poll, pollEvery));
