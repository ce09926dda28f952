// Elements and numbers. URLs and tags come from strangers, so they only ever become text nodes.

export const byId = (id) => document.getElementById(id);

// visible spells out the characters that would hide or reorder their neighbours.
export function visible(text) {
  return text.replace(/[\p{Cc}\p{Cf}\p{Zl}\p{Zp}]/gu, (c) => `\\u{${c.codePointAt(0).toString(16)}}`);
}

export function element(name, className, ...children) {
  const made = document.createElement(name);
  made.className = className;
  made.append(...children.map((child) => (typeof child === "string" ? visible(child) : child)));
  return made;
}

// setText leaves unchanged text alone, so that it stays selected and is not announced again.
export function setText(node, text) {
  if (node.textContent !== visible(text)) {
    node.textContent = visible(text);
  }
}

// prose sets what lies between backticks as code.
export function prose(text) {
  return text.split("`").map((part, i) => (i % 2 ? element("code", "", part) : part));
}

export const number = (n) => n.toLocaleString("en");
export const brief = (n) => n.toLocaleString("en", { notation: "compact", maximumSignificantDigits: 3 });
export const percent = (ratio) => `${(100 * ratio).toFixed(1)}%`;
export const counted = (n, one, many) => `${number(n)} ${n === 1 ? one : many}`;
export const clock = (time) => new Date(time).toLocaleTimeString([], { hourCycle: "h23" });

export function size(bytes) {
  const units = ["B", "KiB", "MiB", "GiB", "TiB", "PiB"];
  const power = Math.min(Math.floor(Math.log2(Math.max(bytes, 1)) / 10), units.length - 1);
  const value = bytes / 1024 ** power;
  return `${Number(value.toFixed(value < 100 ? 1 : 0))} ${units[power]}`;
}

export function span(seconds) {
  const [unit, length] = [["d", 86400], ["h", 3600], ["min", 60]].find(([, length]) => seconds >= 2 * length) ?? ["s", 1];
  return `${Math.floor(Math.max(seconds, 0) / length)} ${unit}`;
}

export const lasting = (seconds) => (seconds < 10 ? `${seconds.toFixed(1)} s` : span(seconds));
