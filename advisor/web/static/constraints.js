// The constraints: where each stands against its limits, and what easing a binding one would earn.

import { bindingSide, breach, constraintBar, constraintPlaces } from "./bars.js";
import { h, panel, table } from "./dom.js";
import { amount, isNumber, item, label, number, rowName, unitOfChange, withUnit } from "./format.js";
import { keptOrder, rangeHeading, stepHeadings } from "./setpoints.js";
import { setSides } from "./today.js";

const inOrder = keptOrder("constraints");

export function constraintsPanel(now) {
  const { advice: { constraints }, layout } = now;
  const names = Object.keys(constraints);
  const rank = (name) => (broken(constraints[name]) ? 0 : constraints[name].binding ? 1 : 2);
  const canSet = layout.actions && names.some((name) => item(layout, "constraints", name).adjustable);
  const headings = [h("th.name", "Constraint"), h("th.state", "State"), ...stepHeadings(), h("th.unit"), rangeHeading(now, "Limits"),
    canSet && h("th.set", h("span.unseen", "Set"))].filter(Boolean);
  const hint = names.some((name) => constraints[name].binding) && "A limit that binds holds the target back";
  return names.length > 0 && panel("constraints", "Constraints", h("small", hint),
    table("Constraints", headings, inOrder(names, rank).map((name) => row(now, name, canSet))));
}

function broken(constraint) {
  return breach(constraint, constraint.current, constraintPlaces(constraint));
}

function row(now, name, canSet) {
  const { advice, layout, live } = now;
  const constraint = advice.constraints[name];
  const [places, side] = [constraintPlaces(constraint), bindingSide(constraint)];
  const set = item(layout, "constraints", name).adjustable && h("button.slight", {
    id: `limit-${name}`, "aria-label": `Set the limit of ${label(layout, "constraints", name)}`, disabled: !live, onclick: () => setSides(now, "limit", name),
  }, "Set");
  return h("tr", { "data-name": name },
    rowName(layout, "constraints", name, worthOf(layout, constraint)),
    h("td.state", broken(constraint) ?? (side && h("span.binding", `Binds at ${side === "low" ? "min" : "max"}`))),
    [constraint.current, constraint.target].map((value) => h("td.number", number(value, places))),
    h("td.unit", constraint.unit),
    h("td.range", constraintBar(constraint)),
    canSet && h("td.set", set));
}

function worthOf(layout, { worth, unit }) {
  if (!worth) return "";
  const eased = `Eased by ${withUnit("1", unitOfChange(unit).replace("points", "point"))}`;
  if (layout.money && isNumber(worth.money_per_unit)) return `${eased}: ${amount({ value: worth.money_per_unit }, layout.money.unit)}`;
  if (!isNumber(worth.per_unit)) return "";
  const gain = amount({ value: Math.abs(worth.per_unit) }, unitOfChange(worth.unit)).replace("+", "");
  return `${eased}: ${gain} better ${label(layout, "objectives", worth.objective)}`;
}
