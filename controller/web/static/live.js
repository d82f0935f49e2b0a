// The figures, islands, alarms and health, from /api/live.

import { byId, clock, count, dateTime, element, fixed, mw, redraw, some, tableParts, write } from "./dom.js";
import { showPair } from "./pair.js";

export function showLive(status) {
  showHeader(status);
  showFigures(status);
  showIslands(status);
  showAlarms(status.alarms);
  showPair(status);
  showHealth(status);
}

function showHeader({ name: scheme, pair, armed, protecting, event, islands, off_mw, alarms, method, digest, model_digest, criterion }) {
  const name = pair ? `${scheme}, member ${pair.own.member}` : scheme;
  write(byId("name"), name);
  write(byId("mode"), armed ? "ARMED" : "MONITOR", armed ? "badge armed" : "badge warn");
  const notes = [
    !protecting && "NOT PROTECTING",
    pair && !pair.partner && "NO PARTNER",
    islands.length > 1 && `SPLIT: ${islands.length} islands`,
    off_mw > 0 && `${mw(off_mw)} MW OFF`,
    event && `EVENT: ${mw(event.asked_mw)} MW asked, ${mw(event.shed_mw)} MW ${armed ? "shed" : "chosen"}`,
    alarms.length && `▲ ${count(alarms.length, "alarm")}`,
  ].filter(Boolean);
  const calm = armed ? "Protecting" : "Decides and records, but trips nothing";
  write(byId("condition"), notes.join(" · ") || calm, notes.length ? "bad" : "quiet");
  document.title = [...notes, armed ? "Armed" : "Monitor", name, "gridshed"].join(" · ");
  const model = model_digest ? `model ${model_digest.slice(0, 12)} (${method})` : "no model";
  write(byId("identity"), `Settings ${digest.slice(0, 12)} · ${model}${inWords(criterion)} · times are UTC`, "quiet");
}

function inWords(criterion) {
  if (!criterion) return "";
  const { nadir_hz, floor_hz, ceiling_hz, floor_pu, settle_s } = criterion;
  const lowest = nadir_hz ? `never under ${nadir_hz} Hz; ` : "";
  return ` · criterion: ${lowest}${floor_hz} to ${ceiling_hz} Hz and ${floor_pu} pu or more after ${settle_s} s`;
}

function showFigures(status) {
  const { frequency_hz, floor_hz, next } = status;
  const low = Number.isFinite(frequency_hz) && frequency_hz < floor_hz;
  const floor = floor_hz ? `${low ? "▼ below the floor of" : "floor"} ${fixed(floor_hz, 2)} Hz` : "";
  const missing = frequency_hz === null;
  write(byId("frequency"), fixed(frequency_hz, 3), low ? "bad" : "");
  write(byId("frequency-note"), missing ? "▲ no measurement" : floor, low || missing ? "bad" : "");
  write(byId("rocof"), fixed(status.rocof_hz_s, 2));
  write(byId("clock"), `${clock(status.time)} UTC`, "quiet");
  write(byId("available"), mw(status.available_mw), status.available_mw ? "" : "bad");
  write(byId("latched"), mw(status.latched_mw), status.latched_mw ? "bad" : "");
  const restoring = status.can_restore ? "may be restored" : `cannot restore: ${status.cannot_restore_why}`;
  write(byId("latched-note"), status.latched_mw || status.pair?.partner?.restorable.length ? restoring : "nothing to restore");
  const unmet = next.mw > 0 && !next.feeders.length;
  write(byId("next"), mw(unmet ? 0 : next.mw), unmet ? "bad" : "");
  write(byId("next-reason"), next.reason ? `· ${next.reason}` : "");
  const who = unmet ? `▲ ${mw(next.mw)} MW would be needed, and no feeder can go` : some(next.feeders, 6);
  write(byId("next-note"), who, unmet ? "bad" : "");
}

/** A split grid has no frequency of its own, so each island's takes the place of the one figure. */
function showIslands({ islands, floor_hz }) {
  const split = islands.length > 1;
  document.body.classList.toggle("split", split);
  byId("islands").hidden = !split;
  write(byId("rocof-caption"), split ? "ROCOF in the largest island, Hz/s" : "ROCOF, Hz/s");
  const card = ({ pilots, zones, doubtful_zones, frequency_hz, rocof_hz_s }, i) => {
    const low = frequency_hz !== null && frequency_hz < floor_hz;
    const fault = frequency_hz === null ? "▲ no measurement" : low && `▼ below the floor of ${fixed(floor_hz, 2)} Hz`;
    const sure = zones.filter((zone) => !doubtful_zones.includes(zone));
    const places = [some(sure, 8), doubtful_zones.length && `perhaps ${some(doubtful_zones, 8)}`].filter(Boolean);
    return element("div", {},
      element("dt", {}, `Island ${i + 1}`),
      element("dd", {}, element("b", { className: low ? "bad" : "" }, fixed(frequency_hz, 3)), ` Hz, ${fixed(rocof_hz_s, 2)} Hz/s`),
      fault && element("dd", { className: "bad" }, fault),
      element("dd", {}, `Zones: ${places.join("; ") || "none"}`),
      element("dd", {}, `Pilots: ${some(pilots, 8)}`));
  };
  redraw(byId("islands"), split ? islands : [], (shown) => shown.map(card));
}

function showAlarms(alarms) {
  write(byId("alarm-count"), alarms.length ? String(alarms.length) : "", "bad");
  const item = ({ kind, subject, why, since }) =>
    element("li", { className: "alarm" },
      element("time", { className: "quiet" }, dateTime(since)),
      element("span", { className: "bad" }, `▲ ${kind} ${subject}`),
      element("p", {}, why));
  const newestFirst = alarms.toSorted((a, b) => new Date(b.since) - new Date(a.since));
  redraw(byId("alarms"), newestFirst, () =>
    alarms.length ? newestFirst.map(item) : [element("li", { className: "quiet" }, "None")]);
}

/** What is wrong comes first, and stays in sight however long the list. */
function healthTable(id, headings, rows) {
  const sorted = rows.toSorted((a, b) => Boolean(b.fault) - Boolean(a.fault));
  redraw(byId(id), sorted, () =>
    tableParts(headings, sorted.map(({ cells, fault }) => ({ cells, className: fault ? "bad" : "" }))));
}

function showHealth({ pilots, islands, lines, sources, outstations, goose }) {
  const state = ({ up }) => (up ? "up" : "▲ down");
  const homes = new Map(islands.flatMap((island, i) => island.pilots.map((name) => [name, `Island ${i + 1}`])));
  const place = ({ name, zone }) => (islands.length > 1 && homes.has(name) ? `${zone}, ${homes.get(name)}` : zone);
  healthTable("pilots", ["Name", "Zone", "State", "#pu", "#Hz"], pilots.map((p) => ({
    fault: p.problem,
    cells: [p.name, place(p), p.problem ? `▲ ${p.problem}` : "good", fixed(p.voltage_pu, 3), fixed(p.frequency_hz, 3)],
  })));
  byId("watched").hidden = !lines.length;
  healthTable("lines", ["Name", "State", "#A", "#Limit A"], lines.map(({ name, current_a, limit_a, problem }) => {
    const fault = problem ?? (current_a > limit_a && "over its limit");
    return { fault, cells: [name, fault ? `▲ ${fault}` : "good", fixed(current_a, 0), fixed(limit_a, 0)] };
  }));
  healthTable("sources", ["Name", "Link", "#Frames/s", "#Delay ms", "#Gaps", "#CRC"], sources.map((s) => ({
    fault: !s.up,
    cells: [s.name, state(s), ...[s.rate_hz, s.delay_ms, s.gaps, s.bad_crcs].map((value) => fixed(value, 0))],
  })));
  for (const [id, links] of Object.entries({ outstations, goose })) {
    byId(id).closest("section").hidden = !links.length;
    healthTable(id, ["Name", "Link"], links.map((o) => ({
      fault: !o.up,
      cells: [o.name, o.up || !o.why ? state(o) : `${state(o)}: ${o.why}`],
    })));
  }
}
