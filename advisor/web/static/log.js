// Past moves or cycles, beside the operators' actions.

import { Query } from "./api.js";
import { chooser, h, panel, redraw, scroller, table } from "./dom.js";
import { amount, isNumber, item, label, moment, unitOfChange, words } from "./format.js";
import { actionList, movesTable } from "./history.js";
import { stepInWords } from "./move.js";
import { isMoving } from "./setpoints.js";
import { awaited } from "./symbols.js";

const PAGE = 50;

const entries = new Query();
const actions = new Query();
let onlyMoves = true;
let pageStarts = []; // the parameter that leads to each page that has been turned to

export function logView(now) {
  entries.follow(`${onlyMoves ? "moves?from=0&" : "log?"}limit=${PAGE}${pageStarts.at(-1) ?? ""}`, now.version);
  actions.follow("actions", now.version);
  return [
    advicePanel(now),
    panel("action-log", "Operator actions", null,
      actions.data?.length ? scroller("Actions", actionList(actions.data)) : awaited(actions, "Nobody has acted yet.")),
  ];
}

function turnTo(starts, moves = onlyMoves) {
  [pageStarts, onlyMoves] = [starts, moves];
  document.querySelector("#advice-log .scroll")?.scrollTo(0, 0);
  redraw();
}

function advicePanel(now) {
  const rows = onlyMoves ? [...(entries.data ?? [])].reverse() : entries.data ?? [];
  const older = ({ offered_at: offeredAt, cycle }) =>
    (onlyMoves ? `&to=${new Date(Date.parse(offeredAt) - 1).toISOString()}` : `&before_cycle=${cycle}`);
  const tools = h("div.tools",
    chooser("Show", { Moves: true, "All cycles": false }, onlyMoves, (moves) => turnTo([], moves)),
    h("button", { disabled: !pageStarts.length, onclick: () => turnTo(pageStarts.slice(0, -1)) }, "Newer"),
    h("button", { disabled: entries.data?.length < PAGE, onclick: () => rows.length && turnTo([...pageStarts, older(rows.at(-1))]) }, "Older"),
    h("a.button", { href: `api/log.csv?only_moves=${onlyMoves}`, download: true }, "Export CSV"));
  if (!rows.length) return panel("advice-log", "Advice log", tools, awaited(entries, `No ${onlyMoves ? "move" : "cycle"} is logged here.`));
  const headings = [h("th.time", "Time"), h("th.purpose", "Advice"), "Values or reason", h("th.ending", "Answer"), h("th.gains", "Realised")];
  return panel("advice-log", "Advice log", tools,
    onlyMoves ? movesTable(now, rows) : table("Cycles", headings, rows.map((entry) => cycleRow(now, entry))));
}

function cycleRow(now, entry) {
  const { layout } = now;
  const { status, move, response, outcome } = entry;
  const realised = Object.entries(outcome?.realised ?? {}).filter(([, value]) => isNumber(value));
  return h("tr", { "data-cycle": entry.cycle },
    h("td.time", { title: `Cycle ${entry.cycle}` }, moment(entry.time)),
    h("td.purpose", h(status === "move" ? "b" : "span", words(status === "stay" && move ? move.state : status))),
    h("td", status === "move" ? stepsOf(entry).map((step) => stepInWords(now, step)).join("; ") : entry.reasons.map(({ message }) => message).join(" ")),
    h("td.ending", response && [`${words(response.decision)} by ${response.by}`, h("small", response.note)]),
    h("td.gains", realised.map(([name, value]) =>
      h("p", `${label(layout, "objectives", name)} ${amount({ value }, unitOfChange(item(layout, "objectives", name).unit))}`))));
}

/** Cycles from a state database of format 1 have no move. */
function stepsOf({ move, setpoints }) {
  return move?.steps ?? Object.entries(setpoints).filter(([, steps]) => isMoving(steps))
    .map(([setpoint, { current, next }]) => ({ setpoint, before: current, after: next, rounded: true }));
}
