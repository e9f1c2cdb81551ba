// The daemon's latest word, and whether it still holds. Only spans of time are compared, on a
// stopwatch, so a wrong clock on this computer changes nothing.

import { request } from "./api.js";
import { look, lookOf } from "./looks.js";
import { taskOf } from "./move.js";

const POLL_MS = 1000;
const LOST_AFTER_MS = 4000;

let content = null;
let latest = null;
let askedAt = 0;
let heardAt = performance.now();
let polls = 0;
let shownPoll = 0;

export async function poll() {
  const [began, turn] = [performance.now(), ++polls];
  try {
    const answer = await request(`display?revision=${latest?.revision ?? ""}`, { timeoutMs: LOST_AFTER_MS });
    if (turn < shownPoll || (!answer.content && answer.revision !== latest?.revision)) return;
    // A display stays open for months, and must not outlive its release.
    if (latest && answer.release !== latest.release) location.reload();
    [content, latest, shownPoll] = [answer.content ?? content, answer, turn];
    [askedAt, heardAt] = [began, performance.now()];
  } catch {
    // `present` notices the silence.
  }
}

export async function keepPolling(then) {
  await poll();
  setTimeout(keepPolling, POLL_MS, then);
  then();
}

/**
 * @typedef {Api.Content & {state: string, live: boolean, look: ReturnType<typeof look>, version: string, timeMs: number}} Now
 * What the views are drawn from, once there is advice.
 */

/** What to draw. `state` is connecting, lost, expired, or the advice's own status. */
export function present() {
  const quietS = (performance.now() - heardAt) / 1000;
  const lost = quietS * 1000 > LOST_AFTER_MS;
  if (!content) {
    const state = lost ? "lost" : "connecting";
    return { state, look: look(state), quietS, version: state };
  }
  const sinceS = (performance.now() - askedAt) / 1000;
  const { advice } = content;
  // Fresh advice may be waiting at the next poll, so running out between two polls is not yet expiry.
  const ranOut = latest.valid_for_s === 0 || sinceS > Math.max(latest.valid_for_s, (2 * POLL_MS) / 1000);
  const expired = ranOut && (advice.cycle > 0 || !latest.alive);
  const state = lost ? "lost" : expired ? "expired" : advice.status;
  const timeMs = Date.parse(advice.time) + 1000 * latest.speed * (latest.age_s + sinceS); // the present, by the daemon's clock
  // "Stay" or "Withheld" would contradict a half-entered move that is still to be finished or undone.
  const instead = lost || expired ? state : taskOf({ advice })?.withdrawn;
  return {
    ...content,
    advice: lost || expired ? voided(advice) : advice,
    live: !lost && !expired,
    state,
    look: instead ? look(instead) : lookOf({ ...advice, reason: advice.reasons[0] }),
    quietS,
    ageS: latest.age_s + sinceS,
    timeMs,
    version: `${latest.revision} ${state}`,
  };
}

/** The advice with every live number taken out, so that no view can show a stale one. */
function voided(advice) {
  const blank = (table, fields) =>
    Object.fromEntries(Object.entries(table).map(([name, entry]) => [name, { ...entry, ...fields }]));
  const steps = { current: null, next: null, target: null };
  return {
    ...advice,
    status: "withheld",
    setpoints: blank(advice.setpoints, { ...steps, entered: null, gain_share: null }),
    objectives: blank(advice.objectives, steps),
    constraints: blank(advice.constraints, { ...steps, binding: false, worth: null, backoff: null }),
    tags: blank(advice.tags, { value: null, text: null, quality: "unknown" }),
    outputs: blank(advice.outputs, { measured: null, predicted: null, residual: null, bias: null, error: null, correction: "unknown" }),
    health: "unknown",
    front: [],
    no_regret: null,
    move: null,
    plan: [],
    outlook: null,
    last_move: null,
    money: null,
    prices: {},
    balances: {},
    reasons: [],
    notes: [],
    explanation: [],
  };
}
