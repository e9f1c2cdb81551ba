// The constraints: where each stands against its limits, and what easing a binding one would earn.

import { besideLimits, bindingSide, breach, constraintBar, constraintPlaces } from "./bars.js";
import { h, panel, table } from "./dom.js";
import { amount, difference, exact, item, label, lengthOfTime, number, rowName, unitOfChange, withUnit } from "./format.js";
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
  return names.length > 0 && panel("constraints", "Constraints", null,
    table("Constraints", headings, inOrder(names, rank).map((name) => row(now, name, canSet))));
}

/** Says so where a limit is on a mean over time. */
export function limitTerm(layout, name) {
  const { average_s: averageS } = item(layout, "constraints", name);
  return averageS && `Mean over ${lengthOfTime(averageS)}`;
}

function broken(constraint) {
  return breach(constraint, constraint.current);
}

function row(now, name, canSet) {
  const { advice, layout, live } = now;
  const constraint = advice.constraints[name];
  const set = item(layout, "constraints", name).adjustable && h("button.slight", {
    id: `limit-${name}`, "aria-label": `Set the limit of ${label(layout, "constraints", name)}`, disabled: !live, onclick: () => setSides(now, "limit", name),
  }, "Set");
  return h("tr", { "data-name": name },
    rowName(layout, "constraints", name, [limitTerm(layout, name), worthOf(layout, constraint)].filter(Boolean).join(". ")),
    h("td.state", broken(constraint) ?? holding(constraint)),
    h("td.number.now", besideLimits(constraint, constraint.current)),
    h("td.number.target", besideLimits(constraint, constraint.target)),
    h("td.unit", constraint.unit),
    h("td.range", constraintBar(constraint)),
    canSet && h("td.set", set));
}

/** It is the target that a limit holds back, wherever the plant is now, and the target keeps a margin from it. */
function holding(constraint) {
  const side = bindingSide(constraint);
  if (!side) return null;
  const [name, places] = [side === "low" ? "min" : "max", constraintPlaces(constraint)];
  const gap = difference(constraint.target, constraint[name], places);
  const where = gap ? `${number(Math.abs(gap), places)} ${gap > 0 ? "above" : "below"}` : "at";
  return [h("span.binding", "Limits the target"), h("small", `${where} ${name}`)];
}

/**
 * For the easing that the search really tried. A whole unit may be wider than the band.
 * @param {Api.Layout} layout
 * @param {Api.ConstraintAdvice} constraint
 */
function worthOf(layout, { worth, unit }) {
  if (!worth) return "";
  const eased = `Eased by ${withUnit(exact(Number(worth.relaxed_by.toPrecision(2))), unitOfChange(unit))}`;
  if (layout.money && worth.money_per_unit !== null) {
    return `${eased}: ${amount({ value: worth.money_per_unit * worth.relaxed_by }, layout.money.unit)}`;
  }
  const gain = amount({ value: Math.abs(worth.gain) }, unitOfChange(worth.unit)).replace("+", "");
  return `${eased}: ${gain} better ${label(layout, "objectives", worth.objective)}`;
}
