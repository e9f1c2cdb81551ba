// The move as a checklist.

import { h } from "./dom.js";
import { enteredValue, isNumber, item, label, number, rowName, stepPlaces, withUnit } from "./format.js";
import { flag, symbol } from "./symbols.js";

export const PURPOSES = { gain: "Move", recover: "Move for a limit", test: "Test move", return: "Move back" };

/** What there is to tick off: the move, or what a withdrawn one left half done. */
export function taskOf(now) {
  const { move, status } = now.advice;
  if (!move || status === "withheld") return leftover(now);
  return { title: `${PURPOSES[move.purpose]} · no. ${move.id}`, why: move.why, steps: move.steps, open: move.state !== "settling" };
}

function leftover({ advice: { last_move: last, setpoints } }) {
  if (!last?.then) return null;
  const back = last.then === "go_back";
  const touched = ({ entered, actual }) => entered || isNumber(actual);
  const steps = (back ? last.steps.filter(touched).reverse() : last.steps).map((step) => {
    const [before, after] = back ? [step.actual ?? step.after, step.before] : [step.before, step.after];
    const shown = enteredValue(setpoints[step.setpoint]);
    const entered = isNumber(shown) ? Math.abs(shown - after) < Math.abs(step.after - step.before) / 2 : !back && step.entered;
    return { setpoint: step.setpoint, before: shown ?? before, after, entered, group: step.group, rounded: back };
  });
  if (steps.every(({ entered }) => entered)) return null;
  const title = `Move ${last.move_id} was ${last.ended}: ${back ? "go back" : "finish it"}`;
  return { title, why: last.cause?.message ?? last.message, steps, open: true, withdrawn: last.then };
}

/** The steps in the order to enter them, those of a group together. */
export function stages({ steps }) {
  const withStep = (step) => steps.filter((other) => other === step || (isNumber(step.group) && other.group === step.group));
  return steps.map(withStep).filter((stage, index) => stage[0] === steps[index]);
}

/** What to enter now: one step, or what is left of a group. */
export function nextSteps(task) {
  const left = stages(task).map((stage) => stage.filter(({ entered }) => !entered));
  return (task.open && left.find((stage) => stage.length > 0)) || [];
}

/** "Combustion air: 275 → 255 Nm3/h", with the value really entered if that was another. */
export function stepInWords(now, step) {
  const places = stepPlaces(now.advice.setpoints[step.setpoint], step);
  const after = withUnit(number(step.after, places), item(now.layout, "tags", step.setpoint).unit);
  const instead = isNumber(step.actual) ? ` (entered as ${number(step.actual, places)})` : "";
  return `${label(now.layout, "tags", step.setpoint)}: ${number(step.before, places)} → ${after}${instead}`;
}

export function checklist(now, task) {
  const headings = [h("th.tick", h("span.unseen", "Order")), h("th.name", "Setpoint"), h("th.number.now", "Now"), h("th.way"),
    h("th.number.enter", task.open ? "Enter" : "Advised"), h("th.unit"), h("th.progress")];
  const next = nextSteps(task);
  return h("table.checklist", h("thead", h("tr", headings)), stages(task).map((stage, index) =>
    h("tbody", { class: stage.length > 1 && "together" },
      stage.length > 1 && task.open && h("tr.caption", h("td", { colspan: headings.length }, `Enter these ${stage.length} together: they must add up`)),
      stage.map((step) => row(now, step, index, next.includes(step))))));
}

function row({ advice, layout }, step, index, isNext) {
  const setpoint = advice.setpoints[step.setpoint];
  const places = stepPlaces(setpoint, step);
  const mistyped = isNumber(step.actual);
  const state = mistyped ? "mistyped" : step.entered ? "entered" : "to-enter";
  return h("tr", { "data-name": step.setpoint, class: isNext ? `${state} up-next` : state },
    h("td.tick", h("span", state === "entered" ? symbol("stay") : index + 1)),
    rowName(layout, "tags", step.setpoint),
    h("td.number.now", number(enteredValue(setpoint), places)),
    h("td.way", !step.entered && symbol(step.after > (step.actual ?? step.before) ? "up" : "down")),
    h("td.number.enter", h("span", number(step.after, places))),
    h("td.unit", item(layout, "tags", step.setpoint).unit),
    h("td.progress", mistyped
      ? flag("warning", `Is ${number(step.actual, places)}, not ${number(step.after, places)}`)
      : step.entered ? "Entered" : isNext ? h("b", "Enter this now") : "Then this"));
}
