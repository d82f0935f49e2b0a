// Every action goes through one dialog, which says what will happen and shows a refusal in place.

import { post, read, Refusal, token } from "./api.js";
import { byId, clock, dateTime, element, mw, redraw, some, write } from "./dom.js";

const OUTCOME_MS = 10000;
const NO_FEED = "The page has no live data, so it will not act.";
const NO_ANSWER = "No answer came, so this may or may not have been done. Check before you try again.";
const PASSED_ON = ["arm", "disarm", "reset", "block"];
const dialog = byId("confirm");
let status = null; // while the feed is live
let feeders = [];
let chosen = null; // the name in the feeder's dialog
let asking = null;
let busy = false;
let outcomeTimer;

function ask(request) {
  asking = request;
  byId("feeder").close();
  write(byId("question"), request.question);
  const shared = status?.pair && PASSED_ON.includes(request.action);
  write(byId("effect"), request.effect + (shared ? " This is passed on to the other member." : ""));
  write(byId("proceed"), request.verb, "primary");
  write(byId("refusal"), "", "bad");
  dialog.querySelector("form").reset();
  byId("amount").max = Math.ceil(status?.available_mw ?? 0);
  offer("amount", request.amount);
  offer("alone", request.action === "restore" && Boolean(status?.pair) && !status.pair.partner);
  offer("secret", !token.get());
  enable();
  dialog.showModal(); // focus goes to the first field or to Cancel, so a stray Enter does nothing
}

function offer(field, wanted) {
  byId(`${field}-field`).hidden = byId(field).disabled = !wanted;
}

async function proceed(event) {
  event.preventDefault();
  const { action, values = {}, amount, verb } = asking;
  const secret = token.get() ?? byId("secret").value.trim();
  busy = true;
  enable();
  try {
    const sent = amount ? { mw: byId("amount").valueAsNumber } : { ...values, ...(byId("alone").checked && { alone: true }) };
    const result = await (action ? post(action, sent, secret) : read("whoami", secret));
    token.set(secret);
    dialog.close();
    const names = some(result.feeders ?? result.released ?? [result.feeder], 8);
    const details = [verb, names, result.mw && `${mw(result.mw)} MW`].filter(Boolean);
    const lone = result.both === false;
    const who = lone ? ` · ▲ THIS MEMBER ONLY: ${result.not_both_why}` : result.both ? " · both members" : "";
    if (action) announce(`${clock(Date.now())} Accepted: ${details.join(" · ")}${who}`, lone);
  } catch (error) {
    const refused = error instanceof Refusal && error.status !== 504;
    const why = !refused ? NO_ANSWER : error.status === 401 ? "Refused: wrong token." : `Refused: ${error.message}`;
    write(byId("refusal"), why, "bad");
    if (error.status === 409) token.set(secret); // the daemon itself refused, so the token is good
    offer("secret", !token.get());
    if (!dialog.open) announce(`${verb}: ${why}`);
  } finally {
    busy = false;
    enable();
  }
}

export function announce(text, bad = false) {
  write(byId("outcome"), text, bad ? "bad" : "");
  clearTimeout(outcomeTimer);
  outcomeTimer = setTimeout(() => write(byId("outcome"), ""), bad ? 6 * OUTCOME_MS : OUTCOME_MS);
}

/** Call with the live status, or with null when it cannot be trusted. */
export function allowActions(live) {
  status = live;
  enable();
}

function enable() {
  const off = !status?.actions_enabled;
  const why = !status ? NO_FEED : off ? "The daemon has no token configured, so it refuses every action." : "";
  const feeder = feeders.find(({ name }) => name === chosen);
  const partner = status?.pair?.partner;
  const idle = {
    restore: !status?.latched_mw && !partner?.restorable.length,
    "feeder-block": !feeder,
    "feeder-shed": !feeder || feeder.protected || feeder.latched,
    "feeder-restore": !feeder?.latched && !partner?.restorable.includes(chosen),
  };
  for (const id of ["acknowledge", "arm", "disarm", "shed", "reset", ...Object.keys(idle)]) {
    Object.assign(byId(id), { disabled: off || Boolean(idle[id]), title: why });
  }
  if (status) [byId("arm").hidden, byId("disarm").hidden] = [status.armed, !status.armed];
  if (status) byId("acknowledge").hidden = !status.alarms.some(({ kind }) => kind === "load_off");
  const barred = off && Boolean(asking?.action);
  byId("proceed").disabled = busy || barred;
  byId("cancel").disabled = busy; // what has been sent cannot be called back
  if (barred && !byId("refusal").textContent) write(byId("refusal"), why, "bad");
  if (!barred && byId("refusal").textContent === NO_FEED) write(byId("refusal"), "", "bad");
  const readOnly = status && off;
  byId("token").disabled = Boolean(readOnly);
  write(byId("token"), readOnly ? "Read only" : token.get() ? "Forget token" : "Enter token");
}

export function openFeeder(name) {
  chosen = name;
  refreshFeeder(feeders);
  byId("feeder").showModal();
}

export function refreshFeeder(latest) {
  feeders = latest;
  const feeder = feeders.find(({ name }) => name === chosen);
  if (!feeder) return byId("feeder").close();
  write(byId("feeder-name"), feeder.name);
  write(byId("feeder-block"), feeder.blocked ? "Unblock" : "Block");
  const facts = {
    Substation: feeder.substation,
    Zone: feeder.zone,
    Priority: String(feeder.priority),
    Load: `${mw(feeder.mw)} MW, ${feeder.live ? "measured" : "from the settings"}`,
    Breaker: feeder.closed === null ? "unknown" : feeder.closed ? "closed" : "open",
    ...(feeder.shed_mw !== null && { Shed: `${mw(feeder.shed_mw)} MW, ${feeder.shed_at ? `at ${dateTime(feeder.shed_at)} UTC` : "time unknown"}` }),
    "Can be shed": feeder.unavailable ? `no: ${feeder.unavailable}` : "yes",
  };
  redraw(byId("feeder-facts"), facts, () =>
    Object.entries(facts).map((pair) => element("tr", {}, ...pair.map((text) => element("td", {}, text)))));
  enable();
}

const REQUESTS = {
  acknowledge: () => ({
    action: "acknowledge", verb: "Acknowledge", question: "Acknowledge that load was shed?",
    effect: `${mw(status.off_mw)} MW is off, and stays off. The alarm clears, and comes back if more load is shed.`,
  }),
  arm: () => ({
    action: "arm", verb: "Arm", question: `Arm ${status.name}?`,
    effect: "The daemon will open breakers by itself whenever it decides to shed, at once if the need stands now.",
  }),
  disarm: () => ({
    action: "disarm", verb: "Disarm", question: `Disarm ${status.name}?`,
    effect: "The daemon will go on deciding and recording, but will trip nothing. The grid loses this protection.",
  }),
  reset: () => ({
    action: "reset", verb: "Reset", question: "Reset the latches?",
    effect: "This ends the event and closes no breaker. Feeders that are still open can then no longer be restored from this page.",
  }),
  shed: () => ({
    action: "shed", amount: true, verb: "Shed load", question: "Shed load by hand?",
    effect: `Whole feeders are opened by priority, and their customers lose supply. ${mw(status.available_mw)} MW is available.`,
  }),
  restore: () => ({
    action: "restore", verb: "Restore a step", question: "Restore one step?",
    effect: `The daemon closes the most important feeder that it has shed. Check that generation can carry it.`,
  }),
  "feeder-block": ({ name, blocked }) => {
    const verb = blocked ? "Unblock" : "Block";
    const effect = blocked ? "It can be shed again." : "It will not be shed until it is unblocked. Other feeders take its place.";
    return { action: "block", values: { feeder: name, blocked: !blocked }, verb, question: `${verb} ${name}?`, effect };
  },
  "feeder-shed": (feeder) => ({
    action: "shed", values: { feeders: [feeder.name] }, verb: "Shed", question: `Shed ${feeder.name}?`,
    effect: `Its breaker opens now, and ${mw(feeder.mw)} MW of load loses supply.`,
  }),
  "feeder-restore": ({ name }) => ({
    action: "restore", values: { feeder: name }, verb: "Restore", question: `Restore ${name}?`,
    effect: "Its breaker closes now, if the grid is healthy. Check that generation can carry it.",
  }),
};

for (const [id, request] of Object.entries(REQUESTS)) {
  byId(id).onclick = () => ask(request(feeders.find(({ name }) => name === chosen)));
}
byId("token").onclick = () => {
  if (token.get()) token.forget();
  else ask({ verb: "Use token", question: "Enter your token", effect: "It is kept until this tab closes." });
  enable();
};
byId("amount").oninput = ({ target }) =>
  write(byId("proceed"), target.validity.valid ? `Shed ${target.value} MW` : asking.verb, "primary");
byId("feeder-close").onclick = () => byId("feeder").close();
byId("cancel").onclick = () => dialog.close();
dialog.querySelector("form").onsubmit = proceed;
dialog.onclose = () => (byId("secret").value = "");
