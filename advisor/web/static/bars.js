// Analogue bars: a value between its limits.

import { h } from "./dom.js";
import { clamp, exact, isNumber, number, placesForSpan } from "./format.js";
import { flag, symbol } from "./symbols.js";

const ROUNDING_ERROR = 1e-12; // of arithmetic, as a share of the limit

export function setpointBar(setpoint) {
  return bar(setpoint, setpoint.min, setpoint.max, [
    h("small.end.low", exact(setpoint.min)),
    h("small.end.high", exact(setpoint.max)),
  ]);
}

/** The allowed band lies in the same place on every row, with the forbidden side hatched. */
export function constraintBar(constraint) {
  const { min, max } = constraint;
  const span = constraintSpan(constraint);
  const [low, high] = [(min ?? max - span) - span / 6, (max ?? min + span) + span / 6];
  const limit = (side, value) =>
    isNumber(value) && [
      h(`span.beyond.${side}`, { class: bindingSide(constraint) === side && "binds" }),
      h(`small.end.${side}`, `${side === "low" ? "min" : "max"} ${exact(value)}`),
    ];
  return bar(constraint, low, high, [limit("low", min), limit("high", max)]);
}

export function constraintPlaces({ min, max }) {
  return placesForSpan(isNumber(min) && isNumber(max) ? max - min : Math.abs(min ?? max) / 4 || 1);
}

/** Which limit a value is past, if any. */
function sidePassed({ min, max }, value) {
  if (!isNumber(value)) return null;
  const isPast = (limit, sign) => isNumber(limit) && sign * (value - limit) > ROUNDING_ERROR * Math.abs(limit);
  return isPast(min, -1) ? "Below min" : isPast(max, 1) ? "Above max" : null;
}

export function breach(limits, value) {
  const side = sidePassed(limits, value);
  return side && flag("warning", side);
}

/** With as many digits as it takes to show the value on its true side of the limits: 2.9998, never 3.000. */
export function besideLimits(limits, value) {
  if (!isNumber(value)) return number(value);
  let places = constraintPlaces(limits);
  while (places < 12 && sidePassed(limits, Number(value.toFixed(places))) !== sidePassed(limits, value)) places++;
  return number(value, places);
}

export function bindingSide({ binding, min, max, target }) {
  if (!binding) return null;
  return Math.abs(target - (min ?? -Infinity)) < Math.abs(target - (max ?? Infinity)) ? "low" : "high";
}

/** A single limit gives no scale, so take a round one that holds the values and seldom changes. */
function constraintSpan({ min, max, current, next, target }) {
  if (isNumber(min) && isNumber(max)) return max - min;
  const limit = min ?? max;
  const furthest = Math.max(0, ...[current, next, target].filter(isNumber).map((value) => Math.abs(value - limit)));
  const least = Math.abs(limit) / 10 || 1;
  return least * 2 ** Math.max(0, Math.ceil(Math.log2(furthest / least)));
}

function bar({ current, next, target }, low, high, scale) {
  const at = (value) => (high > low ? clamp((100 * (value - low)) / (high - low), 0, 100) : 50);
  const mark = (name, value) => isNumber(value) && h(`span.mark.at-${name}`, { style: `left:${at(value)}%` }, symbol(name));
  const end = target ?? next;
  const way = isNumber(current) && isNumber(end) &&
    h("span.way", { style: `left:${Math.min(at(current), at(end))}%;width:${Math.abs(at(end) - at(current))}%` });
  return h("div.bar", { "aria-hidden": "true" },
    scale, way, mark("target", target), mark("now", current), next !== current && mark("next", next));
}
