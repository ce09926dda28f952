// Requests as they come. Following slows hits down, so it runs only while asked for and in view.

import { lines } from "./api.js";
import { byId, clock, counted, element, setText } from "./text.js";

const keptRows = 200;
const form = byId("follow");
const list = byId("live");
const colors = { hit: "hits", stale: "hits", miss: "misses", revalidated: "misses" };

let running = null;

function row(request) {
  return element("li", "",
    element("time", "hint", clock(request.at)),
    element("span", `result ${colors[request.result] ?? "uncached"}`, request.result),
    element("span", "detail hint", request.detail),
    element("span", "status", String(request.status)),
    element("span", "backend hint", request.backendMs ? `${request.backendMs.toFixed(request.backendMs < 10 ? 1 : 0)} ms` : ""),
    element("span", "targets", `${request.method} `, element("span", "host", request.host), request.url));
}

function stop(note) {
  running?.abort();
  running = null;
  byId("stop").hidden = true;
  setText(byId("live-note"), note);
}

async function follow() {
  stop("Connecting…");
  const mine = new AbortController();
  running = mine;
  byId("stop").hidden = false;
  list.replaceChildren();
  let missed = 0;
  let ending = "The agent ended the stream.";
  try {
    for await (const batch of lines("follow", new FormData(form), mine.signal)) {
      missed += batch.missed;
      list.prepend(...batch.requests.slice(-keptRows).reverse().map(row));
      [...list.children].slice(keptRows).forEach((old) => old.remove());
      setText(byId("live-note"), missed ? `Following. ${counted(missed, "request", "requests")} came too fast; a narrower filter shows them all.` : "Following.");
    }
  } catch (error) {
    ending = error.message;
  }
  if (running === mine) {
    stop(ending);
  }
}

export function followSite(site) {
  form.elements.site.value = site;
  if (running) {
    follow();
  }
}

form.addEventListener("submit", (event) => {
  event.preventDefault();
  follow();
});
byId("stop").addEventListener("click", () => stop("Stopped."));
document.addEventListener("visibilitychange", () => {
  if (document.hidden && running) {
    stop("Stopped when this tab went out of view.");
  }
});
