// The parts of the page that follow the agent's statistics.

import { byId, clock, counted, element, number, percent, prose, setText, size, span } from "./text.js";

const clusterWarnings = {
  disconnected: "The agent has lost its cluster. Purges from other agents arrive once it is back.",
  untrusted: "The agent has been cut off from its cluster for too long, and does not serve what it had stored.",
};

export function warningOf(stats) {
  if (stats.plugins === 0) {
    return "No plugin is attached. Set the middleware's agent setting to this agent's address.";
  }
  return clusterWarnings[stats.cluster] ?? stats.warnings?.join(" ") ?? "";
}

export function showTotals(stats, now) {
  const facts = [stats.version, `up ${span((now - new Date(stats.startedAt)) / 1000)}`, counted(stats.plugins, "plugin", "plugins")];
  setText(byId("agent"), facts.concat(stats.cluster ? `cluster ${stats.cluster}` : []).join(" · "));
  setText(byId("ratio"), stats.requests.total > stats.requests.writes ? percent(stats.hitRatio) : "–");
  setText(byId("ratio-note"), `${number(stats.hitsByTier.memory ?? 0)} from memory, ${number(stats.hitsByTier.disk ?? 0)} from disk`);
  setText(byId("requests"), number(stats.requests.total));
  setText(byId("requests-note"), `${size(stats.bytesServed)} served from the cache`);
  showUsage("store", stats.store, `, ${number(stats.removed.evicted)} evicted`);
  showUsage("memory", stats.memory, "");
  showFetches(stats.fetches);
}

function showFetches({ running, queued, max }) {
  byId("fetches-card").hidden = max === 0;
  byId("fetches").replaceChildren(number(queued), element("small", "", " queued"));
  byId("fetches-use").value = max ? running / max : 0;
  setText(byId("fetches-note"), `${number(running)} of ${number(max)} running`);
}

function showUsage(id, usage, extra) {
  byId(id).replaceChildren(size(usage.bytes), element("small", "", ` of ${size(usage.maxBytes)}`));
  byId(`${id}-use`).value = usage.maxBytes ? usage.bytes / usage.maxBytes : 0;
  setText(byId(`${id}-note`), counted(usage.entries, "entry", "entries") + extra);
}

// Rows are kept between updates, so that an open one stays open and keeps the focus.
const reasonRows = new Map();

function reasonRow(reason) {
  const title = element("span", "title", element("code", "", reason.name), element("span", "example"), element("b", ""));
  const bar = element("progress", reason.stored ? "misses" : "uncached");
  bar.ariaHidden = "true";
  const summary = element("summary", "", title, bar, element("span", "why", ...prose(reason.why)));
  return element("details", "", summary, element("p", "fix", ...prose(reason.fix)));
}

export function showReasons(reasons) {
  const list = byId("reasons");
  const shown = reasons.slice(0, 8);
  shown.forEach((reason, i) => {
    const row = reasonRows.get(reason.name) ?? reasonRow(reason);
    reasonRows.set(reason.name, row);
    setText(row.querySelector(".example"), reason.example);
    setText(row.querySelector("b"), number(reason.requests));
    row.querySelector(".example").title = row.querySelector(".example").textContent;
    row.querySelector("progress").value = reason.requests / (shown[0].requests || 1);
    if (list.children[i] !== row) {
      list.insertBefore(row, list.children[i] ?? null);
    }
  });
  [...list.children].slice(shown.length).forEach((row) => row.remove());
}

let shownPurges = "";

export function showPurges(purges) {
  if (shownPurges === JSON.stringify(purges)) {
    return;
  }
  shownPurges = JSON.stringify(purges);
  byId("purges").replaceChildren(...purges.map((purge) => {
    const time = element("time", "hint", clock(purge.at));
    time.title = new Date(purge.at).toLocaleString();
    const origin = element("span", "hint", [purge.source, purge.sites.join(", ") || "every site", purge.sender].filter(Boolean).join(" · "));
    const what = element("span", "what", element("span", "targets", purge.targets.join(", ")), origin);
    return element("li", "", time, what, element("span", "", counted(purge.count, "entry", "entries")));
  }));
}
