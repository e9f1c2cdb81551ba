// The setpoints: now, next step and target.

import { lock } from "./actions.js";
import { setpointBar } from "./bars.js";
import { h, panel, table } from "./dom.js";
import { difference, isNumber, label, number, rowName, setpointPlaces } from "./format.js";
import { symbol } from "./symbols.js";

const LOCKED_BY = { config: "in the config", plant: "by a plant tag", operator: "by an operator", model: "by the model" };

let order = { basis: null, names: [] };

export function isMoving({ current, next }) {
  return isNumber(next) && isNumber(current) && next !== current;
}

export function stepHeadings() {
  return [["now", "Now"], ["next", "Next"], ["target", "Target"]].map(([name, text]) =>
    h(`th.number.${name}`, symbol(name), ` ${text}`));
}

export function setpointsPanel(now) {
  const headings = [h("th.name", "Setpoint"), h("th.step", "Step"), ...stepHeadings(), h("th.unit", "Unit"),
    h("th.range", "Range"), h("th.number.share", { title: "Share of the gain from now to the target" }, "Gain"),
    now.layout.actions && h("th.lock", h("span.unseen", "Lock"))].filter(Boolean);
  return panel("setpoints", "Setpoints", h("small", now.state === "move" && "Largest effect first"),
    table("Setpoints", headings, ranked(now).map((name) => row(now, name))));
}

/** Largest effect first. Rows keep their places while the same moves stand, and under a pointer about to click. */
function ranked({ advice }) {
  const { setpoints } = advice;
  const names = Object.keys(setpoints);
  const moving = names.filter((name) => isMoving(setpoints[name]));
  const basis = JSON.stringify([advice.target_id, moving]);
  const sameNames = names.length === order.names.length && order.names.every((name) => names.includes(name));
  const keep = basis === order.basis || !moving.length || document.querySelector("#setpoints td.lock:hover");
  if (!sameNames || !keep) {
    const share = (name) => Math.abs(setpoints[name].gain_share ?? 0);
    names.sort((a, b) => moving.includes(b) - moving.includes(a) || share(b) - share(a));
    order = { basis, names };
  }
  return order.names;
}

function row(now, name) {
  const setpoint = now.advice.setpoints[name];
  const { current, next, target, unit, gain_share: share } = setpoint;
  const places = setpointPlaces(setpoint);
  return h("tr", { "data-name": name, class: isMoving(setpoint) && "moving" },
    rowName(now.layout, "tags", name),
    h("td.step", step(now, name, places)),
    h("td.number.now", number(current, places)),
    h("td.number.next", h("span", number(next, places))),
    h("td.number.target", number(target, places)),
    h("td.unit", unit),
    h("td.range", setpointBar(setpoint)),
    h("td.number.share", now.state === "move" && Boolean(share) && `${number(100 * share, 0)} %`),
    now.layout.actions && h("td.lock", lockButton(now, name)));
}

function step({ advice, choices }, name, places) {
  const setpoint = advice.setpoints[name];
  const { current, next, locked_by: lockedBy } = setpoint;
  const lockedHere = choices.locked.includes(name);
  if (lockedBy || lockedHere) {
    const pending = lockedBy ? lockedBy === "operator" && !lockedHere && "Unlocking" : "Locking";
    return [symbol("lock"), ` ${pending || "Locked"}`, h("small", pending ? "from next cycle" : LOCKED_BY[lockedBy])];
  }
  if (isMoving(setpoint)) {
    const size = number(Math.abs(difference(next, current, places)), places);
    return next > current ? [symbol("up"), ` Raise ${size}`] : [symbol("down"), ` Lower ${size}`];
  }
  return isNumber(next) && "Leave";
}

function lockButton({ choices, layout, live }, name) {
  const locked = choices.locked.includes(name);
  const [verb, text] = [locked ? "Unlock" : "Lock", label(layout, "tags", name)];
  return h("button.slight",
    { id: `lock-${name}`, "aria-label": `${verb} ${text}`, disabled: !live, onclick: () => lock(name, !locked, text) }, verb);
}
