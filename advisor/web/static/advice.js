// The first screen. The move comes first.

import { respond } from "./actions.js";
import { aheadPanel } from "./ahead.js";
import { constraintsPanel } from "./constraints.js";
import { h, panel, scroller } from "./dom.js";
import { shortly, words } from "./format.js";
import { trainingVerdict } from "./looks.js";
import { checklist, taskOf } from "./move.js";
import { ending, lastMove } from "./outcome.js";
import { setpointsPanel } from "./setpoints.js";
import { flag } from "./symbols.js";
import { isNotice, todayPanel } from "./today.js";

export function adviceView(now) {
  return [
    h("div.column", movePanel(now), setpointsPanel(now)),
    h("div.column", todayPanel(now), lastMovePanel(now), aheadPanel(now), constraintsPanel(now), explanationPanel(now)),
  ];
}

function movePanel(now) {
  const task = taskOf(now);
  if (!task) return panel("move", "Move", h("small.grow", now.live ? "Nothing to enter" : "Enter nothing"));
  const why = task.withdrawn ? flag("warning", task.why) : task.why;
  return panel("move", task.title, now.state === "move" && answer(now), scroller("Checklist", h("p.purpose", why), checklist(now, task)));
}

function answer({ advice: { move, response: published }, choices, layout }) {
  const response = [choices.response, published].find((given) => given?.move_id === move.id);
  const button = (decision, text) =>
    h("button", { id: decision, "aria-pressed": String(response?.decision === decision), onclick: () => respond(move.id, decision) }, text);
  const said = response && `${words(response.decision)} by ${response.by}${response.note && `: ${response.note}`}`;
  return [h("small.answer.grow", { title: said }, said), layout.actions && h("div.tools", button("accepted", "Accept"), button("declined", "Decline"))];
}

function lastMovePanel(now) {
  const outcome = now.advice.last_move;
  if (!outcome) return null;
  const title = `Last ${outcome.purpose === "test" ? "test" : "move"}${outcome.move_id ? ` · no. ${outcome.move_id}` : ""}`;
  return panel("last-move", title, [h("b.ending.grow", ending(outcome)), h("small", outcome.time && shortly(outcome.time, now.timeMs))],
    scroller("Last move", lastMove(now)));
}

/** This move first, then any notes, then the target. */
function explanationPanel({ advice, state, look }) {
  const said = new Set([...advice.reasons, ...advice.notes].map(({ message }) => message));
  const [first, ...rest] = advice.explanation.filter((sentence) => !said.has(sentence)).map((sentence) => h("li", sentence));
  const items = [
    ...advice.reasons.map(({ message }) => (look.tone === "waiting" ? h("li", message) : h("li.flagged", flag("warning", message)))),
    first,
    ...advice.notes.filter((note) => !isNotice(note)).map(({ message }) => h("li.note", message)),
    ...rest,
    advice.model_verdict?.code === "partly_known" && h("li", trainingVerdict(advice)),
    state === "withheld" && look.kind !== "paused" && h("li", "Advice resumes by itself once the cause has cleared."),
    (state === "lost" || state === "expired") && [
      h("li", "The plant is not affected: the advisor never moves it."),
      h("li", "This display recovers by itself. If it does not, ask a control engineer to check the advisor."),
    ],
  ];
  return items.some(Boolean) && panel("explanation", "Why", null, scroller("Explanation", h("ul", items)));
}
