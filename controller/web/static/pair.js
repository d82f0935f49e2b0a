// The two members of a pair side by side. A row in which they must agree is marked when they do not.

import { byId, element, mw, redraw, some, tableParts } from "./dom.js";

const short = (digest) => digest?.slice(0, 8) ?? "none";

function state({ protecting, in_event, armed }) {
  if (!protecting) return "not protecting";
  return in_event ? "in an event" : armed ? "protecting" : "watching";
}

const ROWS = [
  // its heading, the subject of its alarm, and a member's cell
  ["State", "protection", state],
  ["Mode", "mode", (m) => (m.armed ? "armed" : "monitor")],
  ["Latched", null, (m) => `${mw(m.latched_mw)} MW`],
  ["Blocked", "blocks", (m) => some(m.blocked, 3) || "none"],
  ["Alarms", null, (m) => String(m.alarms)],
  ["Settings", "settings", (m) => short(m.digest)],
  ["Model", "model", (m) => short(m.model_digest)],
  ["Order", "order", (m) => short(m.order)],
];

export function showPair({ pair, alarms }) {
  byId("pair").hidden = !pair;
  if (!pair) return;
  const { own, partner, partner_url } = pair;
  const differing = new Set(alarms.filter(({ kind }) => kind === "pair").map(({ subject }) => subject));
  const rows = ROWS.map(([heading, subject, cell], i) => {
    const fault = partner ? differing.has(subject) : i === 0;
    const theirs = partner ? cell(partner) : fault ? "silent" : "–";
    return { cells: [heading, cell(own), fault ? `▲ ${theirs}` : theirs], className: fault ? "bad" : "" };
  });
  const other = own.member === "a" ? "b" : "a";
  redraw(byId("members"), [rows, partner_url], () => {
    const [head, body] = tableParts([" ", `${own.member}, this one`, " "], rows);
    head.querySelector("th:last-child").replaceChildren(element("a", { href: partner_url }, `${other}, its partner`));
    return [head, body];
  });
}
