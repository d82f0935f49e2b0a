// The last ten minutes, from /api/trends: each interval's lowest and highest reading.

import { read } from "./api.js";
import { chart, limitsOf } from "./chart.js";
import { byId } from "./dom.js";

const KEPT_S = 600;
let intervals = [];
let stepS = 1;
let scheme = null;

export async function pollTrends(status) {
  const { step_s, intervals: fresh } = await read(`trends?since=${intervals.at(-1)?.clock_s ?? 0}`);
  if (!fresh.length) return;
  const oldest = fresh.at(-1).clock_s - KEPT_S;
  intervals = [...intervals.filter(({ clock_s }) => clock_s < fresh[0].clock_s), ...fresh];
  intervals = intervals.filter(({ clock_s }) => clock_s >= oldest);
  [stepS, scheme] = [step_s, status];
  draw();
}

/** Both ends of each range, the nearer first, so that a ramp is a line and not a saw. */
function through(ranges) {
  let last = NaN;
  return ranges.flatMap((range) => {
    const [low, high] = range ?? [NaN, NaN];
    const ends = Math.abs(high - last) < Math.abs(low - last) ? [high, low] : [low, high];
    last = ends[1];
    return ends;
  });
}

function draw() {
  if (!scheme) return;
  const { nominal_hz, pilots } = scheme;
  const limits = limitsOf(scheme);
  const [reachS, now] = [Number(byId("reach").value), intervals.at(-1).clock_s];
  const shown = intervals.filter(({ clock_s }) => clock_s >= now - reachS);
  const times = shown.flatMap(({ clock_s }) => [clock_s - now, Math.min(clock_s - now + stepS / 2, 0)]);
  const axis = { times, start: -reachS, end: 0, gapS: stepS + 1 };
  const each = (key) => pilots.map(({ name }) => ({ name, values: through(shown.map((i) => i[key][name])) }));
  const span = [nominal_hz - 0.2, nominal_hz + 0.1];
  chart(byId("frequency-chart"), { ...axis, series: each("frequency_hz"), span, limits: limits.frequency, every: true });
  const rocof = [{ values: through(shown.map((i) => i.rocof_hz_s)) }];
  chart(byId("rocof-chart"), { ...axis, series: rocof, span: [-0.5, 0.5] });
  chart(byId("voltage-chart"), { ...axis, series: each("voltage_pu"), span: [0.98, 1.02], limits: limits.voltage });
}

byId("reach").onchange = draw;
