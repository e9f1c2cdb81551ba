// Past moves and actions, as the log and the handover list them.

import { h, table } from "./dom.js";
import { moment, words } from "./format.js";
import { PURPOSES, stepInWords } from "./move.js";
import { ending, gainsOf } from "./outcome.js";

const VIA = { opcua: "OPC UA", http: "HTTP" };

export function movesTable(now, moves) {
  const headings = [h("th.time", "Offered"), h("th.purpose", "Move"), "Values", h("th.ending", "What became of it"), h("th.gains", "Predicted → realised")];
  return table("Moves", headings, moves.map((move) => moveRow(now, move)));
}

function moveRow(now, { id, purpose, state, offered_at: offeredAt, steps, money, response, outcome }) {
  const gains = outcome ? gainsOf(now, outcome, money) : [];
  const answer = response && `${words(response.decision)} by ${response.by}${response.note && `: ${response.note}`}`;
  const standing = now.advice.move?.id === id ? words(state) : "Not judged";
  return h("tr.past-move", { "data-move": id },
    h("td.time", moment(offeredAt)),
    h("td.purpose", `No. ${id}`, purpose !== "gain" && h("small", PURPOSES[purpose])),
    h("td", steps.map((step) => h("p", { class: !step.entered && "not-entered" }, step.entered ? "✓ " : "○ ", stepInWords(now, step)))),
    h("td.ending", h("b", outcome ? ending(outcome) : standing), [answer, outcome?.cause?.message].filter(Boolean).map((text) => h("small", text))),
    h("td.gains", gains.map(({ title, unit, predicted, shown }) => h("p", `${title}: ${predicted} → `, h("b", shown), ` ${unit}`))));
}

export function actionList(actions) {
  return h("ul.actions", actions.map(({ time, by, via, summary }) =>
    h("li", h("small", [moment(time), ...(VIA[via] ? [by, VIA[via]] : [])].join(" · ")), summary)));
}
