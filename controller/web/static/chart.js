// Line charts in SVG. A missing value breaks the line: nothing is drawn that was not measured.

import { fixed } from "./dom.js";

const MOST_LINES = 8;
const LABEL_PX = 11;
const TICK_PX = 52; // the room that a time's label needs

function shape(tag, attributes, text = "") {
  const node = document.createElementNS("http://www.w3.org/2000/svg", tag);
  for (const [name, value] of Object.entries(attributes)) node.setAttribute(name, value);
  node.textContent = text;
  return node;
}

function ticks(low, high, most) {
  const power = 10 ** Math.floor(Math.log10((high - low) / most));
  const step = [1, 2, 5, 10].map((n) => n * power).find((size) => (high - low) / size <= most);
  const digits = Math.max(0, -Math.floor(Math.log10(step) + 1e-9));
  const found = [];
  for (let n = Math.ceil(low / step); n * step <= high; n++) found.push([n * step, fixed(n * step, digits)]);
  return found;
}

/** Too many lines to tell apart become their highest and lowest. */
function legible(series, times) {
  if (series.length <= MOST_LINES) return series;
  const edge = (pick) => times.map((_, i) => pick(...series.map((s) => s.values[i]).filter(Number.isFinite)));
  return [{ name: "highest", values: edge(Math.max) }, { name: "lowest", values: edge(Math.min) }];
}

/** The criterion's levels for each chart, from the top down. A ceiling at nominal would lie under the trace. */
export function limitsOf({ criterion, nominal_hz }) {
  const { ceiling_hz, floor_hz, nadir_hz, floor_pu } = criterion ?? {};
  const given = (levels) => Object.entries(levels).flatMap(([name, value]) => (value ? [{ name, value }] : []));
  return {
    frequency: given({ ceiling: ceiling_hz > nominal_hz && ceiling_hz, floor: floor_hz, "never under": nadir_hz }),
    voltage: given({ floor: floor_pu }),
  };
}

/**
 * `series` are [{name, values}] at `times`, in seconds from `start` to `end`. The scale holds at least `span`,
 * so that noise looks like noise. `limits` are dashed levels, and `marks` are instants. With `every`, no line
 * is left out, however many there are.
 */
export function chart(svg, { times, series, start, end, span, limits = [], marks = [], gapS = Infinity, every = false }) {
  const { width, height } = svg.getBoundingClientRect();
  const lines = every ? series : legible(series, times);
  const named = lines.length <= MOST_LINES && lines.some((line) => line.name);
  const [left, right, top, bottom] = [38, width - (named ? 58 : 18), 6, height - 18];
  let [low, high] = span;
  for (const values of [limits.map(({ value }) => value), ...lines.map((line) => line.values)]) {
    for (const value of values.filter(Number.isFinite)) [low, high] = [Math.min(low, value), Math.max(high, value)];
  }
  const margin = (high - low) * 0.08;
  const over = ({ name }) => name === "ceiling"; // labels keep to the side away from a healthy trace
  [low, high] = [low - margin * (limits.length ? 2 : 1), high + margin * (limits.some(over) ? 2 : 1)];
  const x = (time) => left + ((time - start) / (end - start)) * (right - left);
  const y = (value) => bottom - ((value - low) / (high - low)) * (bottom - top);
  const level = (value, kind) => shape("line", { class: kind, x1: left, x2: right, y1: y(value), y2: y(value) });
  const instant = (time, kind) => shape("line", { class: kind, x1: x(time), x2: x(time), y1: top, y2: bottom });

  const parts = [];
  for (const [value, label] of ticks(low, high, 6)) {
    parts.push(level(value, "grid"), shape("text", { x: left - 5, y: y(value) + 4, "text-anchor": "end" }, label));
  }
  const [unitS, unit] = end - start > 300 ? [60, "min"] : [1, "s"];
  for (const [units, label] of ticks(start / unitS, end / unitS, Math.min(7, Math.max(2, (right - left) / TICK_PX)))) {
    const time = units * unitS;
    parts.push(instant(time, "grid"), shape("text", { x: x(time), y: height - 4, "text-anchor": "middle" }, `${label} ${unit}`));
  }
  let labelY = 0;
  for (const { name, value } of limits) {
    labelY = over({ name }) ? y(value) - 4 : Math.max(y(value) + 12, labelY + LABEL_PX);
    parts.push(level(value, "limit"), shape("text", { x: left + 4, y: labelY }, `${name} ${fixed(value, 2)}`));
  }
  parts.push(...marks.filter((time) => time >= start && time <= end).map((time) => instant(time, "mark")));
  for (const { values } of lines) {
    const step = (value, i) => {
      if (!Number.isFinite(value)) return "";
      const joined = Number.isFinite(values[i - 1]) && times[i] - times[i - 1] <= gapS;
      return `${joined ? "L" : "M"}${x(times[i]).toFixed(1)} ${y(value).toFixed(1)}`;
    };
    parts.push(shape("path", { class: lines.length > 1 ? "trace several" : "trace", d: values.map(step).join("") }));
  }
  if (named) parts.push(...labels(lines, y, right + 5, bottom));
  svg.replaceChildren(...parts);
}

/** Names at the ends of their lines, in the lines' order, moved apart where they would overlap. */
function labels(lines, y, x, bottom) {
  const ends = lines.map(({ name, values }) => ({ name, at: y(values.findLast(Number.isFinite)) + 4 }));
  const placed = ends.filter(({ at }) => Number.isFinite(at)).sort((a, b) => a.at - b.at);
  let above = 0;
  return placed.map(({ name, at }, i) => {
    above = Math.min(Math.max(at, above + LABEL_PX), bottom - (placed.length - 1 - i) * LABEL_PX);
    return shape("text", { x, y: above }, name.length > 8 ? `${name.slice(0, 7)}…` : name);
  });
}
