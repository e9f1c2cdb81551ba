// Every setpoint: where it is, where it is heading, and whether it may move.

import { act } from "./actions.js";
import { setpointBar } from "./bars.js";
import { h, panel, table } from "./dom.js";
import { enteredValue, isNumber, item, label, number, rowName, setpointPlaces } from "./format.js";
import { symbol } from "./symbols.js";
import { lock, setSides } from "./today.js";

const LOCKED_BY = { config: "in the config", plant: "by a plant tag", operator: "by an operator", model: "by the model" };

const inOrder = keptOrder("setpoints");

export function isMoving({ current, next }) {
  return isNumber(next) && isNumber(current) && next !== current;
}

export function stepHeadings() {
  return [["now", "Now"], ["target", "Target"]].map(([name, text]) => h(`th.number.${name}`, symbol(name), ` ${text}`));
}

export function rangeHeading({ state }, text) {
  return h("th.range", text, state === "move" && [" ", symbol("next"), "after move"]);
}

/** Sorts a panel's rows by rank, except under a pointer that may be about to click one. */
export function keptOrder(id) {
  let order = [];
  return (names, rank) => {
    const same = names.length === order.length && order.every((name) => names.includes(name));
    if (!same || !document.querySelector(`#${id} td.set:hover`)) order = [...names].sort((a, b) => rank(a) - rank(b));
    return order;
  };
}

export function setpointsPanel(now) {
  const { advice: { setpoints }, layout } = now;
  const headings = [h("th.name", "Setpoint"), h("th.state", "State"), ...stepHeadings(), h("th.unit"), rangeHeading(now, "Bounds"),
    layout.actions && h("th.set", h("span.unseen", "Actions"))].filter(Boolean);
  const rows = inOrder(Object.keys(setpoints), (name) => (setpoints[name].locked_by ? 0 : 1)).map((name) => row(now, name));
  return panel("setpoints", "Setpoints", h("small", now.state === "move" && "The target may be several moves away. Do not enter it."),
    table("Setpoints", headings, rows));
}

function row(now, name) {
  const setpoint = now.advice.setpoints[name];
  const places = setpointPlaces(setpoint);
  return h("tr", { "data-name": name },
    rowName(now.layout, "tags", name),
    h("td.state", state(now, name)),
    h("td.number.now", number(enteredValue(setpoint), places)),
    h("td.number.target", number(setpoint.target, places)),
    h("td.unit", setpoint.unit),
    h("td.range", setpointBar(setpoint)),
    now.layout.actions && h("td.set", h("div", buttons(now, name))));
}

function state({ advice, choices }, name) {
  const lockedBy = advice.setpoints[name].locked_by;
  const lockedHere = choices.locked.includes(name);
  if (lockedBy || lockedHere) {
    const pending = lockedBy ? lockedBy === "operator" && !lockedHere && "Unlocking" : "Locking";
    return [symbol("lock"), ` ${pending || "Locked"}`, h("small", pending ? "from next cycle" : LOCKED_BY[lockedBy])];
  }
  return advice.move?.steps.some(({ setpoint }) => setpoint === name) && "In the move";
}

function buttons(now, name) {
  const { choices, layout, live } = now;
  const [locked, text] = [choices.locked.includes(name), label(layout, "tags", name)];
  const unlock = () => act({ kind: "lock", setpoint: name, locked: false }, `${text}: unlocked from the next cycle.`);
  const button = (id, verb, said, onclick) => h("button.slight", { id: `${id}-${name}`, "aria-label": said, disabled: !live, onclick }, verb);
  return [
    item(layout, "tags", name).adjustable && button("bounds", "Set", `Set the bounds of ${text}`, () => setSides(now, "bounds", name)),
    locked ? button("lock", "Unlock", `Unlock ${text}`, unlock) : button("lock", "Lock", `Lock ${text}`, () => lock(name, text)),
  ];
}
