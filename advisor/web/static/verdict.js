// The strip at the top of every view: what to do, what it brings, and how old that is.

import { h } from "./dom.js";
import {
  change, clock, duration, isNumber, item, judgementOfShown, label, lengthOfTime, listed, number, objectivePlaces, plural, unitOfChange,
} from "./format.js";
import { nextSteps, stages, taskOf } from "./move.js";
import { flag, symbol } from "./symbols.js";

const AIMS = {
  test: "To learn how the plant responds",
  recover: "To keep inside a limit",
  return: "To go back to earlier setpoints",
};

export function verdict(now) {
  const given = now.state === "move" || now.state === "stay";
  return [saying(now), h("div.gains", given && gains(now)), h("div.age", age(now))];
}

export function saying(now) {
  return h("div.say", h("h1", { role: "status" }, symbol(now.look.icon), now.look.word), h("p.why", why(now)));
}

function why(now) {
  const { state, advice } = now;
  const task = advice && taskOf(now);
  if (task?.withdrawn) return [task.title, h("small", advice.reasons[0]?.message ?? task.why)];
  switch (state) {
    case "move":
      return task && whatToEnter(now, task);
    case "stay":
      if (now.look.kind === "settling") return ["Enter nothing", h("small", { id: "settles" }, settling(now))];
      return whyToStay(advice);
    case "withheld": {
      const [first, ...more] = advice.reasons;
      return [first?.message, more.length > 0 && h("small", `and ${more.length} more`)];
    }
    case "expired":
      return "The advisor has stopped renewing its advice. Do not act on earlier numbers.";
    case "lost":
      return "The advisor does not answer. Do not act on earlier numbers.";
    default:
      return "";
  }
}

/** @param {Api.Advice} advice */
function whyToStay({ notes }) {
  const note = (wanted) => notes.find(({ code }) => code === wanted);
  if (note("recalculating")) return note("recalculating")?.message;
  if (note("recovering")) return ["Enter nothing", h("small", flag("warning", "The plant is outside a limit"))];
  if (note("not_earning")) return ["Advice for gain has stopped", h("small", flag("warning", "The meters do not bear it out"))];
  return "No move is worth making";
}

function whatToEnter(now, task) {
  const [count, done] = [task.steps.length, task.steps.filter(({ entered }) => entered).length];
  const mistyped = task.steps.some(({ actual, entered }) => isNumber(actual) && !entered);
  const how = stages(task).length > 1 ? ", in order" : count > 1 ? " together" : "";
  const next = nextSteps(task).map(({ setpoint }) => label(now.layout, "tags", setpoint));
  return [
    done ? `${done} of ${count} entered` : `Enter ${plural(count, "value")}${how}`,
    h("small", mistyped ? flag("warning", "A value differs from the advice")
      : done && next.length ? `Next: ${listed(next)}` : aimOf(now.advice)),
  ];
}

/** A move for a limit may be made ahead of the load, while the plant is still inside it. */
function aimOf({ move: { purpose }, notes }) {
  if (purpose === "recover" && notes.some(({ code }) => code === "recovering")) return flag("warning", "To get back inside a limit");
  return purpose === "return" ? flag("warning", AIMS.return) : AIMS[purpose];
}

function settling({ advice: { move }, timeMs }) {
  const leftS = (Date.parse(move.settles_at) - timeMs) / 1000;
  return leftS > 0 ? `Settles in ${lengthOfTime(Math.ceil(leftS))}, at ${clock(move.settles_at)}` : "Waiting for readings to judge the move by";
}

/** What the move is predicted to bring or, with no move, where the plant stands. */
function gains({ advice, layout }) {
  const { move, money } = advice;
  const tiles = Object.entries(advice.objectives).map(([name, objective]) =>
    ({ ...objective, name, ...item(layout, "objectives", name), title: label(layout, "objectives", name), places: objectivePlaces(advice, name), gain: move?.predicted[name] }));
  if (money && layout.money) tiles.unshift({ ...money, ...layout.money, goal: "maximize", gain: move?.money });
  return tiles.map(({ name, title, description, unit, goal, current, places, gain }) => {
    const [value, spread] = gain ? change(gain) : [];
    return h("div.gain", { "data-name": name, class: !name && "money" }, h("h3", { title: description || title }, title), gain
      ? [h("p", h("strong", value), ` ${unitOfChange(unit)} `, h("b", judgementOfShown(gain, goal, null, ""))),
        h("small", `predicted, ± ${spread} · now ${number(current, places)}`)]
      : [h("p", h("strong", number(current, places)), ` ${unit}`), h("small", "now")]);
  });
}

function age({ state, advice, ageS, quietS }) {
  if (state === "lost") return [h("h3", "Silent for"), h("p", h("strong", duration(quietS))), h("small", "trying again")];
  if (!advice?.cycle) return null;
  return [
    h("h3", "Checked"),
    h("p", h("strong", duration(ageS)), " ago"),
    h("small", { id: "cycle", "data-cycle": advice.cycle }, `at ${clock(advice.time)}`),
  ];
}
