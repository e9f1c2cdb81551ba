// Numbers, times and names as an operator reads them.

import { h } from "./dom.js";

export const NO_VALUE = "–";

export const isNumber = Number.isFinite;

export function clamp(value, low, high) {
  return Math.min(Math.max(value, low), high);
}

/** Decimal places that resolve `span` into 200 steps or more. */
export function placesForSpan(span) {
  return span > 0 ? clamp(Math.ceil(-Math.log10(span / 200) - 1e-9), 0, 12) : 2;
}

/** Decimal places that give the largest of the values four significant digits. */
export function placesForSize(...values) {
  const size = Math.max(0, ...values.filter(isNumber).map(Math.abs));
  return size > 0 ? clamp(3 - Math.floor(Math.log10(size)), 0, 12) : 2;
}

export function setpointPlaces({ min, max, current, next }) {
  const usual = max > min ? placesForSpan(max - min) : placesForSize(max);
  const step = isNumber(next) && isNumber(current) ? Math.abs(next - current) : 0;
  // An advised step must never round away to nothing.
  return step ? clamp(Math.ceil(-Math.log10(step)), usual, usual + 3) : usual;
}

export function objectivePlaces(advice, name) {
  const { current, target } = advice.objectives[name];
  const values = advice.front.map((point) => point.objectives[name]);
  const usual = placesForSize(current, target);
  const span = Math.max(...values) - Math.min(...values);
  return span > 0 ? clamp(placesForSpan(span * 10), usual, usual + 3) : usual;
}

export function number(value, places = placesForSize(value)) {
  if (!isNumber(value)) return NO_VALUE;
  const text = Math.abs(value) >= 1e10 ? value.toExponential(3) : value.toFixed(places);
  // Thousands are parted by a narrow space, which nobody takes for a decimal mark.
  const grouped = text.replace(/^-?\d{5,}/, (whole) => whole.replace(/\B(?=(\d{3})+$)/g, "\u202f"));
  return grouped.replace("-", Number(text) === 0 ? "" : "−");
}

/** A configured number, such as a limit, with no padding. */
export function exact(value) {
  return String(Number(value.toPrecision(6))).replace("-", "−");
}

export function signed(value, places) {
  const text = number(value, places);
  return value > 0 && Number(text) !== 0 ? `+${text}` : text;
}

/** The difference of two values as they are shown, so that the figures on the screen add up. */
export function difference(to, from, places) {
  return isNumber(to) && isNumber(from) ? Number(to.toFixed(places)) - Number(from.toFixed(places)) : null;
}

export function judgement(change, goal) {
  if (!change) return isNumber(change) ? "same" : "";
  return change > 0 === (goal === "maximize") ? "better" : "worse";
}

export function duration(seconds) {
  if (seconds < 120) return `${Math.floor(seconds)} s`;
  if (seconds < 7200) return `${Math.floor(seconds / 60)} min`;
  return seconds < 172800 ? `${Math.floor(seconds / 3600)} h` : `${Math.floor(seconds / 86400)} days`;
}

const timeFormat = (options) => {
  const format = new Intl.DateTimeFormat("en-GB", options);
  return (time) => format.format(new Date(time));
};
export const clock = timeFormat({ timeStyle: "medium" });
export const minute = timeFormat({ timeStyle: "short" });
export const day = timeFormat({ day: "numeric", month: "short" });
export const moment = (time) => `${day(time)} ${clock(time)}`;

/** A code such as "bad_quality" as words. */
export function words(code) {
  return code.charAt(0).toUpperCase() + code.slice(1).replaceAll("_", " ");
}

export function plural(count, noun) {
  return `${count} ${noun}${count === 1 ? "" : "s"}`;
}

export function description(layout, table, name) {
  const descriptions = layout.descriptions[table];
  return Object.hasOwn(descriptions, name) ? descriptions[name] : "";
}

/** A tag goes by its description. That of an objective or a constraint explains it, so those go by name. */
export function label(layout, table, name) {
  if (table === "tags") return description(layout, table, name) || name;
  return words(name.replace(/(?<![a-z])[a-z]{1,3}\d+/g, (formula) => formula.toUpperCase()));
}

/** A row's heading: the label, and under it whichever of name and description that leaves unsaid. */
export function rowName(layout, table, name) {
  const text = label(layout, table, name);
  const detail = [description(layout, table, name), name].find((other) => other && other !== text);
  return h("th.name", { scope: "row", title: detail ? `${text}\n${detail}` : text }, h("span", text), detail && h("small", detail));
}
