// The verdict in one word, the same on the display, in the compact view and on the overview.

import { words } from "./format.js";
import { flag } from "./symbols.js";

// The symbol, the word, and the tone that colours it.
const LOOKS = {
  move: ["move", "Move", "act"],
  test: ["test", "Test", "act"],
  finish: ["move", "Finish", "warning"],
  go_back: ["warning", "Go back", "warning"],
  settling: ["wait", "Settling", "calm"],
  stay: ["stay", "Stay", "calm"],
  paused: ["pause", "Paused", "waiting"],
  waiting: ["wait", "Withheld", "waiting"],
  withheld: ["warning", "Withheld", "warning"],
  expired: ["fault", "Expired", "fault"],
  lost: ["fault", "No contact", "fault"],
  down: ["fault", "Down", "fault"],
  connecting: ["wait", "Connecting", "waiting"],
};

export function look(kind) {
  const [icon, word, tone] = LOOKS[kind];
  return { kind, icon, word, tone };
}

export function lookOf({ status, health, reason, move }) {
  if (status === "move") return look(move?.purpose === "test" ? "test" : "move");
  if (status === "stay") return look(move?.state === "settling" ? "settling" : "stay");
  if (reason?.code === "paused" || reason?.code === "expired") return look(reason.code);
  return look(health === "function_check" ? "waiting" : "withheld");
}

/** It is from the day of training, and takes no account of what has been learned on the plant since. */
export function trainingVerdict({ model_verdict: verdict }) {
  return `Training's verdict: ${verdict.message}`;
}

export function healthState(health) {
  if (["normal", "function_check", "unknown"].includes(health)) return words(health);
  return flag(health === "failure" ? "fault" : "warning", words(health));
}
