// What became of a move: predicted against realised, or why it ended early.

import { Query } from "./api.js";
import { h } from "./dom.js";
import { change, isNumber, item, judgementOfShown, label, unitOfChange } from "./format.js";
import { stepInWords } from "./move.js";
import { flag } from "./symbols.js";

const FOLLOWED = { yes: "Followed", partly: "Partly followed", no: "Not followed" };

// An outcome does not repeat the money that its move predicted.
const latestMoves = new Query();

export function ending({ ended, followed, lost }) {
  if (lost) return flag("warning", "Made things worse");
  return ended === "declined" ? "Declined" : ended === "withdrawn" ? "Withdrawn" : FOLLOWED[followed];
}

/** One for each objective and for money, with `predicted` and the realised gain `shown` as texts. There are none unless something was measured. */
export function gainsOf({ advice, layout }, outcome, predictedMoney) {
  const gains = Object.entries(advice.objectives).map(([name, { goal }]) => ({
    name,
    goal,
    title: label(layout, "objectives", name),
    unit: unitOfChange(item(layout, "objectives", name).unit),
    predicted: outcome.predicted[name],
    realised: { value: outcome.realised[name], uncertainty: outcome.uncertainty[name] },
  }));
  if (layout.money && outcome.money) gains.push({ ...layout.money, goal: "maximize", predicted: predictedMoney?.value, realised: outcome.money });
  if (!gains.some(({ realised }) => isNumber(realised.value))) return [];
  return gains.map((gain) => {
    const [value, spread, predicted] = change(gain.realised, gain.predicted);
    return { ...gain, predicted, judged: judgementOfShown(gain.realised, gain.goal, gain.predicted), shown: isNumber(gain.realised.uncertainty) ? `${value} ± ${spread}` : value };
  });
}

export function lastMove(now) {
  const outcome = now.advice.last_move;
  if (outcome.money) latestMoves.follow("moves?from=0&limit=2", outcome.cycle);
  const money = latestMoves.data?.find(({ cycle }) => cycle === outcome.cycle)?.money;
  const rows = gainsOf(now, outcome, money).map(({ name, title, unit, predicted, shown, judged }) =>
    h("tr", { "data-name": name }, h("th.description", { scope: "row", title }, title),
      h("td.number.predicted", predicted), h("td.number.realised", h("b", shown)), h("td.unit", unit),
      h("td.judgement", judged)));
  if (!rows.length) return h("p", cause(now, outcome));
  const isDoubted = outcome.followed !== "no" && Object.values(outcome.realised).includes(null);
  return [isDoubted && h("p", outcome.message), h("table.outcome",
    h("thead", h("tr", h("th"), h("th.number", "Predicted"), h("th.number.realised", "Realised"), h("th.unit"), h("th.judgement"))),
    h("tbody", rows))];
}

function cause(now, { cause: reason, message, steps }) {
  return reason?.message || message || steps.map((step) => stepInWords(now, step)).join("; ");
}
