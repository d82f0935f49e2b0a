// Elements and figures. Nothing here parses markup, so a name is always text.

export const byId = (id) => document.getElementById(id);

export function element(tag, properties, ...children) {
  const node = Object.assign(document.createElement(tag), properties);
  node.append(...children.filter(Boolean));
  return node;
}

/** Writes only what differs, so that selections last and screen readers do not repeat themselves. */
export function write(node, text, className = "") {
  if (node.textContent !== text) node.textContent = text;
  if (node.className !== className) node.className = className;
}

const drawn = new WeakMap();

/** Rebuilds a node's children, if `data` has changed since the last time. */
export function redraw(node, data, build) {
  const key = JSON.stringify(data);
  if (drawn.get(node) === key) return;
  drawn.set(node, key);
  const focused = node.contains(document.activeElement) && document.activeElement.id;
  node.replaceChildren(...build(data).filter(Boolean));
  if (focused) byId(focused)?.focus({ preventScroll: true });
}

/** A heading that starts with # is that of a column of numbers. A row is {cells, className}. */
export function tableParts(headings, rows) {
  const cell = (tag, content, i) => element(tag, { className: headings[i][0] === "#" ? "number" : "" }, content);
  const row = ({ cells, className = "" }) => element("tr", { className }, ...cells.map((c, i) => cell("td", c, i)));
  return [
    element("thead", {}, element("tr", {}, ...headings.map((h, i) => cell("th", h.replace("#", ""), i)))),
    element("tbody", {}, ...rows.map(row)),
  ];
}

export const fixed = (value, digits) =>
  Number.isFinite(value) ? value.toFixed(digits).replace(/^-(?=[0.]+$)/, "").replace("-", "−") : "–";
export const mw = (value) => fixed(value, Math.abs(value) < 10 && value ? 2 : 1);
export const count = (n, noun) => `${n} ${noun}${n === 1 ? "" : "s"}`;
export const some = (names, most) =>
  names.slice(0, most).join(", ") + (names.length > most ? ` and ${names.length - most} more` : "");

// Times are in UTC, as in the journal and the exports.
export const dateTime = (time) => (time ? new Date(time).toISOString().slice(0, 19).replace("T", " ") : "–");
export const clock = (time) => (time ? new Date(time).toISOString().slice(11, 19) : "–");
