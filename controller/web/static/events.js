// The journal's events, and the plot and reasons of the one that is open.

import { announce } from "./actions.js";
import { download, read } from "./api.js";
import { chart, limitsOf } from "./chart.js";
import { byId, dateTime, element, fixed, mw, redraw, tableParts, write } from "./dom.js";

const PAGE = 20;
const MOST = 500;
const GAP_S = 1;
const SETTLE_MS = 15000; // an event's record is still being written for a while after its last change
let limit = PAGE;
let events = [];
let openId = null;
let record = null;
let seen = { key: null, atMs: 0 };
let scheme = null;

export async function pollEvents(status) {
  scheme = status;
  try {
    events = await read(`events?limit=${limit}`);
    write(byId("events-note"), events.length ? "" : "None recorded", "quiet");
    showList();
    await showOpen();
  } catch (error) {
    write(byId("events-note"), `▲ The events could not be read: ${error.message}`, "warn");
  }
}

function showList() {
  byId("older").hidden = events.length < limit || limit >= MOST;
  const row = (event) => {
    const isOpen = event.id === openId;
    const onclick = () => {
      openId = isOpen ? null : event.id;
      pollEvents(scheme);
    };
    const link = element("button", { id: `event-${event.id}`, className: "link", ariaExpanded: isOpen, onclick }, dateTime(event.began));
    const progress = event.interrupted ? "interrupted" : event.ended ? "ended" : "in progress";
    const state = progress + (event.armed || !event.shed_mw ? "" : ", monitor: nothing sent");
    const figures = [mw(event.asked_mw), mw(event.shed_mw), fixed(event.nadir_hz, 3)];
    return { className: isOpen ? "selected" : "", cells: [link, state, event.reason, ...figures] };
  };
  const headings = ["Began", "State", "Reason", "#Asked MW", "#Shed MW", "#Lowest Hz"];
  redraw(byId("events"), [events, openId], () => (events.length ? tableParts(headings, events.map(row)) : []));
}

async function showOpen() {
  const summary = events.find(({ id }) => id === openId);
  if (!summary || record?.id !== openId) byId("event").hidden = true;
  if (!summary) return;
  const key = JSON.stringify(summary);
  if (key !== seen.key) seen = { key, atMs: performance.now() };
  if (record?.id !== openId || !summary.ended || performance.now() - seen.atMs < SETTLE_MS) {
    const fresh = await read(`events/${openId}`);
    if (fresh.id !== openId) return; // another was opened meanwhile
    record = fresh;
  }
  byId("event").hidden = false;
  const decisions = record.entries.filter(({ type }) => type === "decision");
  const failures = record.entries.filter(({ type }) => type === "trip_failed");
  redraw(byId("event"), [record.id, record.began], frame);
  redraw(byId("decisions"), decisions, () => decisions.map(decision));
  redraw(byId("trips"), [record.trips, failures], () => trips(failures));
  plot();
}

const secondsInto = (time) => (new Date(time) - new Date(record.began)) / 1000;
const after = (time) => `+${fixed(Math.max(secondsInto(time), 0), 2)} s`;

function frame() {
  const figure = (id, caption) => {
    const svg = Object.assign(document.createElementNS("http://www.w3.org/2000/svg", "svg"), { id, role: "img", ariaLabel: caption });
    return element("figure", {}, element("figcaption", { className: "quiet" }, caption), svg);
  };
  const exporter = (format) => {
    const path = `events/${record.id}/export?format=${format.toLowerCase()}`;
    const onclick = (click) => {
      click.preventDefault();
      download(path).catch((error) => announce(`The export failed: ${error.message}`));
    };
    return element("a", { className: "link", href: `api/${path}`, onclick }, `Export ${format}`);
  };
  return [
    element("p", { className: "exports" }, exporter("CSV"), exporter("COMTRADE")),
    element("h3", {}, `Event ${record.id}`),
    element("div", { className: "plots" },
      figure("event-frequency", "Pilot frequencies, Hz. Dotted lines are trips."),
      figure("event-voltage", "Pilot voltages, pu")),
    element("h3", {}, "Decisions"),
    element("div", { id: "decisions" }),
    element("div", { id: "trips" }),
  ];
}

function plot() {
  const { time_s: times, pilots } = record.measurements;
  const marks = record.trips.map(({ time }) => secondsInto(time));
  const axis = { times, marks, gapS: GAP_S, start: Math.min(times[0] ?? 0, -1), end: Math.max(times.at(-1) ?? 0, 1) };
  const frequency = pilots.map(({ name, frequency_hz }) => ({ name, values: frequency_hz }));
  const voltages = pilots.map(({ name, voltage_pu }) => ({ name, values: voltage_pu }));
  const { nominal_hz } = scheme;
  const limits = limitsOf(scheme);
  chart(byId("event-frequency"), { ...axis, series: frequency, span: [nominal_hz - 0.2, nominal_hz], limits: limits.frequency });
  chart(byId("event-voltage"), { ...axis, series: voltages, span: [0.98, 1.02], limits: limits.voltage });
}

function decision({ time, reason, armed, zone, asked_mw, credit_mw, chosen, passed_over, inputs, distance }) {
  const facts = [
    `${mw(asked_mw)} MW asked${zone ? ` in ${zone}` : ""}`,
    `${mw(credit_mw)} MW already shed`,
    Number.isFinite(distance) && `distance from the boundary ${significant(distance)}`,
  ];
  const feeders = Object.entries(chosen).map(([name, load]) => `${name} (${mw(load)} MW)`);
  return element("div", { className: "decision" },
    element("p", {}, element("b", {}, `${after(time)} ${reason}`), `: ${facts.filter(Boolean).join(", ")}`),
    element("p", {}, `${armed ? "Chose" : "Would have tripped"} ${feeders.join(", ") || "no feeder"}`),
    pairs("Passed over", passed_over, String),
    pairs("Inputs", inputs, significant));
}

const significant = (value) => (Number.isFinite(value) ? String(Number(value.toPrecision(5))).replace("-", "−") : "–");

function pairs(title, values, format) {
  const items = Object.entries(values).map(([name, value]) =>
    element("li", {}, element("span", {}, name), element("span", {}, format(value))));
  return items.length > 0 && element("details", {},
    element("summary", {}, `${title} (${items.length})`), element("ul", { className: "pairs" }, ...items));
}

function trips(failures) {
  const rows = record.trips.map(({ time, feeder, mw: load, confirmed }) => {
    const failure = failures.findLast((entry) => entry.feeder === feeder);
    const result = confirmed ? "confirmed open" : `▲ ${failure ? `failed: ${failure.why}` : "not confirmed"}`;
    return { className: confirmed ? "" : "bad", cells: [after(time), feeder, result, mw(load)] };
  });
  if (!rows.length) return [];
  const doubtful = record.trips.filter(({ confirmed }) => !confirmed).length;
  const outcome = doubtful ? `▲ ${doubtful} not confirmed` : "all confirmed open";
  return [element("details", { className: "decision", open: doubtful > 0 },
    element("summary", { className: doubtful ? "bad" : "" }, `Trips (${rows.length}): ${outcome}`),
    element("table", {}, ...tableParts(["Sent", "Feeder", "Result", "#MW"], rows)))];
}

byId("older").onclick = () => {
  limit = Math.min(limit * 5, MOST);
  pollEvents(scheme);
};
