// The figures, trends, alarms and health, from /api/live.

import { chart } from "./chart.js";
import { byId, clock, count, dateTime, element, fixed, mw, redraw, some, tableParts, write } from "./dom.js";

const HISTORY_S = 60;
const GAP_S = 1;
let history = [];

export const latestTime = () => history.at(-1)?.time_s ?? 0;

export function showLive(status) {
  showHeader(status);
  showFigures(status);
  showTrends(status);
  showAlarms(status.alarms);
  showHealth(status);
}

function showHeader({ name, armed, protecting, event, alarms, method, digest, model_digest }) {
  write(byId("name"), name);
  write(byId("mode"), armed ? "ARMED" : "MONITOR", armed ? "badge armed" : "badge warn");
  const notes = [
    !protecting && "NOT PROTECTING",
    event && `EVENT: ${mw(event.asked_mw)} MW asked, ${mw(event.shed_mw)} MW ${armed ? "shed" : "chosen"}`,
    alarms.length && `▲ ${count(alarms.length, "alarm")}`,
  ].filter(Boolean);
  const calm = armed ? "Protecting" : "Decides and records, but trips nothing";
  write(byId("condition"), notes.join(" · ") || calm, notes.length ? "bad" : "quiet");
  document.title = [...notes, armed ? "Armed" : "Monitor", name, "gridshed"].join(" · ");
  const model = model_digest ? `model ${model_digest.slice(0, 12)} (${method})` : "no model";
  write(byId("identity"), `Settings ${digest.slice(0, 12)} · ${model} · times are UTC`, "quiet");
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
  write(byId("latched-note"), status.latched_mw ? restoring : "nothing to restore");
  const unmet = next.mw > 0 && !next.feeders.length;
  write(byId("next"), mw(unmet ? 0 : next.mw), unmet ? "bad" : "");
  write(byId("next-reason"), next.reason ? `· ${next.reason}` : "");
  const who = unmet ? `▲ ${mw(next.mw)} MW would be needed, and no feeder can go` : some(next.feeders, 6);
  write(byId("next-note"), who, unmet ? "bad" : "");
}

function showTrends({ history: fresh, nominal_hz, floor_hz, pilots }) {
  if (fresh[0]?.time_s <= latestTime()) history = []; // the daemon's clock was set back
  history.push(...fresh);
  const now = latestTime();
  history = history.filter((point) => point.time_s >= now - HISTORY_S);
  const axis = { times: history.map((point) => point.time_s - now), start: -HISTORY_S, end: 0, gapS: GAP_S };
  const only = (key) => [{ values: history.map((point) => point[key]) }];
  const span = [nominal_hz - 0.2, nominal_hz + 0.1];
  chart(byId("frequency-chart"), { ...axis, series: only("frequency_hz"), span, floor: floor_hz });
  chart(byId("rocof-chart"), { ...axis, series: only("rocof_hz_s"), span: [-0.5, 0.5] });
  const series = pilots.map(({ name }) => ({ name, values: history.map((point) => point.voltage_pu[name]) }));
  chart(byId("voltage-chart"), { ...axis, series, span: [0.98, 1.02] });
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

function showHealth({ pilots, lines, sources, outstations }) {
  const state = ({ up }) => (up ? "up" : "▲ down");
  healthTable("pilots", ["Name", "Zone", "State", "#pu", "#Hz"], pilots.map((p) => ({
    fault: p.problem,
    cells: [p.name, p.zone, p.problem ? `▲ ${p.problem}` : "good", fixed(p.voltage_pu, 3), fixed(p.frequency_hz, 3)],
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
  healthTable("outstations", ["Name", "Link"], outstations.map((o) => ({
    fault: !o.up,
    cells: [o.name, o.up || !o.why ? state(o) : `${state(o)}: ${o.why}`],
  })));
}
