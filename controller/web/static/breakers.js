// Breakers by substation. Tiles are made once and then only rewritten, so focus and scrolling hold.

import { openFeeder, refreshFeeder } from "./actions.js";
import { byId, clock, count, dateTime, element, mw, redraw, write } from "./dom.js";

const FOLD_OVER = 200; // with more feeders than this, a substation with nothing abnormal starts folded
const tiles = new Map();
const stations = new Map();
let latest = null;

/** A feeder's state in words, and how abnormal it is. */
function stateOf(feeder, isNext) {
  const { closed, latched, blocked, unavailable } = feeder;
  const also = blocked ? ", blocked" : "";
  if (latched) return [(closed === false ? "SHED" : closed ? "latched, closed" : "latched, unknown") + also, "bad"];
  if (feeder.shed_mw !== null) return [`SHED, reset${also}`, "bad"];
  if (closed === false) return [`open${also}`, "warn"];
  if (blocked) return ["blocked", "warn"];
  if (feeder.protected) return ["protected", ""];
  if (closed === null) return ["unknown", "warn"];
  if (unavailable) return [unavailable, unavailable === "failed to trip" ? "bad" : "warn"];
  return isNext ? ["next", "next"] : ["closed", ""];
}

/** With the date, unless it was on the daemon's today. */
function when(time) {
  if (!time) return "time unknown";
  return time.slice(0, 10) === latest.time.slice(0, 10) ? clock(time) : dateTime(time);
}

function build(feeders) {
  tiles.clear();
  stations.clear();
  for (const { name, substation } of feeders) {
    if (!stations.has(substation)) {
      const [supplied, note, grid] = [element("span"), element("span"), element("div", { className: "tiles" })];
      const summary = element("summary", {}, element("b", {}, substation), " ", supplied, note);
      stations.set(substation, { supplied, note, grid, box: element("details", { open: feeders.length <= FOLD_OVER }, summary, grid) });
    }
    const [state, time, load] = [element("output", { ariaLive: "off" }), element("time"), element("data")];
    const button = element("button", { onclick: () => openFeeder(name) },
      element("span", {}, name), element("small", {}, state, time, load));
    tiles.set(name, { button, state, time, load });
    stations.get(substation).grid.append(button);
  }
  return [...stations.values()].map(({ box }) => box);
}

export function showBreakers(status) {
  latest = status;
  const { feeders } = status;
  redraw(byId("breakers"), feeders.map((f) => [f.substation, f.name]), () => build(feeders));
  const next = new Set(status.next.feeders);
  const wanted = byId("filter").value.trim().toLowerCase();
  for (const station of stations.values()) Object.assign(station, { shown: 0, mw: 0, shed: 0, shedMw: 0, other: 0 });
  for (const feeder of feeders) {
    const [{ button, state, time, load }, station] = [tiles.get(feeder.name), stations.get(feeder.substation)];
    const [words, tone] = stateOf(feeder, next.has(feeder.name));
    const contacts = feeder.closed === null ? "unknown" : feeder.closed ? "closed" : "open";
    write(state, words);
    const off = feeder.shed_mw !== null;
    write(time, off ? when(feeder.shed_at) : "");
    write(load, off ? `${mw(feeder.shed_mw)} MW` : feeder.closed === false ? "" : `${mw(feeder.mw)} MW`);
    button.className = `tile ${contacts} ${tone}`;
    button.hidden = ![feeder.name, feeder.substation, feeder.zone, words].join("\n").toLowerCase().includes(wanted);
    station.shown += !button.hidden;
    station.mw += off || feeder.closed === false ? 0 : feeder.mw;
    station.shed += off;
    station.shedMw += feeder.shed_mw ?? 0;
    station.other += !off && (tone === "warn" || tone === "bad");
  }
  for (const station of stations.values()) {
    const { shed, other, box } = station;
    write(station.supplied, `in service: ${mw(station.mw)} MW`, "quiet");
    const notes = [shed && `shed: ${mw(station.shedMw)} MW on ${count(shed, "feeder")}`, other && `${count(other, "feeder")} unavailable`];
    write(station.note, notes.filter(Boolean).map((note) => ` · ${note}`).join(""), shed ? "bad" : "warn");
    box.hidden = !station.shown;
    if (wanted || (shed && !station.hadShed)) box.open = true;
    station.hadShed = shed > 0;
  }
  const shown = [...stations.values()].reduce((sum, station) => sum + station.shown, 0);
  write(byId("breaker-count"), (wanted ? `${shown} of ` : "") + count(feeders.length, "feeder"), "quiet");
  const usable = feeders.filter((f) => !f.unavailable);
  write(byId("available-note"), `on ${usable.length} of ${count(feeders.length, "feeder")}`);
  refreshFeeder(feeders);
}

byId("filter").oninput = () => latest && showBreakers(latest);
