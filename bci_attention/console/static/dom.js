// Text only ever becomes a text node, so nothing that anyone typed can become markup.

export const $ = (id) => document.getElementById(id);

function build(element, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) element.setAttribute(name, value);
  element.append(...present(children));
  return element;
}

const present = (children) => [children].flat(Infinity).filter((child) => child || child === 0);

export const html = (tag, attributes = {}, ...children) =>
  build(document.createElement(tag), attributes, children);

export const svg = (tag, attributes = {}, ...children) =>
  build(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);

// Rewriting what has not changed would lose a screen reader's place, and have alerts read again.
export function write(element, text) {
  if (element.textContent !== (text || "")) element.textContent = text || "";
}

const drawn = new WeakMap();

export function fill(element, data, draw) {
  const key = JSON.stringify(data ?? null);
  if (drawn.get(element) === key) return;
  drawn.set(element, key);
  element.replaceChildren(...present(draw(data)));
}

export const list = (element, texts = []) =>
  fill(element, texts, () => texts.map((text) => html("li", {}, text)));

export const table = (heads, rows) =>
  html("table", {},
    html("thead", {}, html("tr", {}, heads.map((head) => html("th", { scope: "col" }, head)))),
    html("tbody", {}, rows.map(([first, ...rest]) =>
      html("tr", {}, html("th", { scope: "row" }, first), rest.map((cell) => html("td", {}, cell))))));

const SIGNS = { good: "✓", bad: "✕", doubt: "!" };

export const marked = (kind, text) =>
  html("span", { class: kind }, html("span", { "aria-hidden": true }, `${SIGNS[kind]} `), text);

export const simulatedTag = () => html("span", { class: "tag" }, "Simulated");

export const sentenceCase = (text) => text.charAt(0).toUpperCase() + text.slice(1);

// A button that is truly disabled drops the keyboard's focus.
export const allow = (button, allowed) => button.setAttribute("aria-disabled", !allowed);

export const allowed = (button) => button.getAttribute("aria-disabled") !== "true";

export function announce(text) {
  const region = $("spoken");
  region.append(html("p", {}, text));
  while (region.children.length > 3) region.firstChild.remove();
}

const seen = new Map();

/** Return whether a value differs from the last under its name. The first never does. */
export function changed(name, value) {
  const differs = seen.has(name) && seen.get(name) !== value;
  seen.set(name, value);
  return differs;
}
