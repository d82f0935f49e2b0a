// Polls the daemon, and decides whether what is on the page may be believed.

import { allowActions } from "./actions.js";
import { read } from "./api.js";
import { showBreakers } from "./breakers.js";
import { byId, clock, write } from "./dom.js";
import { pollEvents } from "./events.js";
import { showLive } from "./live.js";
import { pollTrends } from "./trends.js";

const STALE_S = 2; // as the API has it: the daemon has stalled
const live = { everyMs: 250, patienceMs: 3000, shownMs: performance.now(), error: null };
const breakers = { everyMs: 1000, patienceMs: 6000, shownMs: performance.now(), error: null };
const trends = { everyMs: 1000, patienceMs: 10000, shownMs: performance.now(), error: null };
let status = null;

/** One request at a time. A failure to draw counts as a failure to read: either leaves old figures up. */
async function follow(feed, show) {
  for (;;) {
    try {
      await show();
      Object.assign(feed, { shownMs: performance.now(), error: null });
    } catch (error) {
      feed.error = error;
    }
    judge();
    await new Promise((resume) => setTimeout(resume, feed.error ? 1000 : feed.everyMs));
  }
}

function doubt() {
  const frozen = status ? `The figures below are from ${clock(status.time)} UTC, and actions are off.` : "";
  const lost = [live, breakers, trends].find((feed) => performance.now() - feed.shownMs > feed.patienceMs);
  if (live.error?.status === 401) return `TOKEN NEEDED. Choose Enter token to read this daemon. ${frozen}`;
  if (lost) return `NO LIVE DATA. ${lost.error?.status ? `${lost.error.message}.` : "The daemon cannot be reached."} ${frozen}`;
  if (status?.age_s > STALE_S) return `DAEMON STALLED. It has stopped reporting, and may not be protecting. ${frozen}`;
  return "";
}

/** Also run by a timer, since a request that hangs reports nothing. */
function judge() {
  const why = doubt();
  const trusted = Boolean(status) && !why;
  write(byId("feed"), why && `▲ ${why}`);
  byId("feed").hidden = !why;
  document.body.classList.toggle("stale", !trusted);
  allowActions(trusted ? status : null);
  if (!why) return;
  write(byId("mode"), "UNKNOWN", "badge bad");
  write(byId("condition"), "");
  document.title = `${why.split(".")[0]} · gridshed`;
}

follow(live, async () => {
  const fresh = await read(`live?since=${status ? Date.parse(status.time) / 1000 : 0}`); // its history is not needed
  if (fresh.age_s <= STALE_S || !status) showLive(fresh);
  status = fresh;
});
follow(breakers, async () => showBreakers(await read("status")));
follow(trends, () => status && pollTrends(status));
follow({ everyMs: 1500 }, () => status && pollEvents(status));
setInterval(judge, 500);
