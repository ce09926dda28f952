// The two charts. Each has 60 slots, which fill from the right.

import { brief, byId, clock, percent, setText } from "./text.js";

const slots = 60;
const margin = { left: 42, right: 2, top: 8, bottom: 22 };
const series = ["hits", "misses", "uncached"];
const total = (point) => point.hits + point.misses + point.uncached;
// No cache could answer a POST, so the hit ratio leaves writes out.
const reads = (point) => total(point) - point.writes;

let points = [];
let windowSeconds = 0;

function shape(name, className, attributes, text = "") {
  const made = document.createElementNS("http://www.w3.org/2000/svg", name);
  for (const [key, value] of Object.entries({ class: className, ...attributes })) {
    made.setAttribute(key, value);
  }
  made.textContent = text;
  return made;
}

// scales maps a point's index to its left edge, and a value to its height.
function scales(svg, top) {
  const { width, height } = svg.getBoundingClientRect();
  const step = Math.max(width - margin.left - margin.right, 0) / slots;
  return {
    step,
    x: (index) => margin.left + (slots - points.length + index) * step,
    y: (value) => margin.top + Math.max(height - margin.top - margin.bottom, 0) * (1 - value / top),
  };
}

// frame clears a chart and draws its axes.
function frame(svg, top, label) {
  const { step, x, y } = scales(svg, top);
  const right = x(points.length);
  svg.replaceChildren();
  for (const value of [0, top / 2, top]) {
    svg.append(
      shape("line", "grid", { x1: margin.left, x2: right, y1: y(value), y2: y(value) }),
      shape("text", "", { x: margin.left - 8, y: y(value) + 4, "text-anchor": "end" }, label(value)),
    );
  }
  ["end", "middle", "start"].forEach((anchor, halves) => {
    const text = halves ? `${(windowSeconds / 120) * halves} min ago` : "now";
    svg.append(shape("text", "", { x: right - (halves * slots * step) / 2, y: y(0) + 18, "text-anchor": anchor }, text));
  });
  return { step, x, y };
}

function roundUp(value) {
  const power = 10 ** Math.floor(Math.log10(value));
  return power * [1, 1.2, 1.6, 2, 3, 4, 5, 6, 8, 10].find((factor) => factor * power >= value);
}

function drawTraffic(svg) {
  const { step, x, y } = frame(svg, roundUp(Math.max(1, ...points.map((point) => total(point) / point.seconds))), brief);
  points.forEach((point, i) => {
    let below = 0;
    for (const name of series.filter((name) => point[name] > 0)) {
      const above = below + point[name] / point.seconds;
      svg.append(shape("rect", name, { x: x(i) + step * 0.14, width: step * 0.72, y: y(above), height: y(below) - y(above) }));
      below = above;
    }
  });
}

// drawRatio leaves a gap where there was no request, since no ratio is not a ratio of 0.
function drawRatio(svg) {
  const { step, x, y } = frame(svg, 1, (value) => `${100 * value}%`);
  const runs = [[]];
  points.forEach((point, i) => {
    if (reads(point) > 0) {
      runs.at(-1).push([x(i) + step / 2, y(point.hits / reads(point))]);
    } else {
      runs.push([]);
    }
  });
  for (const run of runs.filter((run) => run.length > 0)) {
    const line = `M${run[0]}L${run.join("L")}`;
    svg.append(shape("path", "area", { d: `${line}V${y(0)}H${run[0][0]}Z` }), shape("path", "line", { d: line }));
  }
}

function draw() {
  drawTraffic(byId("traffic-chart"));
  drawRatio(byId("ratio-chart"));
}

function readOut(event) {
  const { step, x } = scales(event.currentTarget, 1);
  const point = points[Math.floor((event.clientX - event.currentTarget.getBoundingClientRect().left - x(0)) / step)];
  const ratio = point && reads(point) ? `, ${percent(point.hits / reads(point))} hits` : "";
  setText(byId("readout"), point ? `${clock(point.at)}: ${brief(total(point) / point.seconds)} a second${ratio}` : "");
}

export function showCharts(history, seconds) {
  points = history;
  windowSeconds = seconds;
  draw();
}

for (const svg of document.querySelectorAll(".chart")) {
  svg.addEventListener("pointermove", readOut);
  svg.addEventListener("pointerleave", () => setText(byId("readout"), ""));
}
addEventListener("resize", draw);
