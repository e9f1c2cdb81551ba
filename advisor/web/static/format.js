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

/** The fewest decimal places that show `value` whole. */
function exactPlaces(value) {
  let places = 0;
  while (places < 12 && Math.abs(Number(value.toFixed(places)) - value) > 1e-11 * Math.abs(value)) places++;
  return places;
}

export function setpointPlaces({ min, max, resolution }) {
  if (resolution) return exactPlaces(resolution);
  return max > min ? placesForSpan(max - min) : placesForSize(max);
}

/** A value to enter is never rounded, unless it is an earlier reading to go back to. */
export function stepPlaces(setpoint, { after, rounded }) {
  const usual = setpoint ? setpointPlaces(setpoint) : 0;
  return rounded ? usual : clamp(exactPlaces(after), usual, usual + 6);
}

/** What the control system shows as the setpoint. */
export function enteredValue(setpoint) {
  return setpoint?.entered ?? setpoint?.current;
}

/** A comma is refused: it marks decimals in some places, and thousands in others. */
export function parseNumber(text = "") {
  const plain = text.trim().replace("−", "-").replaceAll("\u202f", "");
  return /^[+-]?(\d+\.?\d*|\.\d+)(e[+-]?\d+)?$/i.test(plain) ? Number(plain) : NaN;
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
  return String(Number(value.toPrecision(12))).replace("-", "−");
}

export function signed(value, places) {
  const text = number(value, places);
  return value > 0 && Number(text) !== 0 ? `+${text}` : text;
}

/** The difference of two values as they are shown, so that the figures on the screen add up. */
export function difference(to, from, places) {
  return isNumber(to) && isNumber(from) ? Number(to.toFixed(places)) - Number(from.toFixed(places)) : null;
}

/**
 * A change and its uncertainty as texts, in no more digits than that allows. `beside` gets the same digits.
 * @param {{value?: any, uncertainty?: any}} gain
 * @param {any} beside
 */
export function change({ value, uncertainty } = {}, beside = null) {
  const size = Math.max(Math.abs(value) || 0, Math.abs(beside) || 0);
  const digits = (of, count) => (of > 0 ? clamp(count - 1 - Math.floor(Math.log10(of)), 0, 12) : Infinity);
  const fewest = Math.min(digits(size, 3), digits(uncertainty, 2));
  const places = isNumber(fewest) ? fewest : 0;
  const spread = uncertainty > 0 ? Math.max(uncertainty, 10 ** -places) : uncertainty; // "± 0.0" would claim certainty
  return [signed(value, places), number(spread, places), signed(beside, places)];
}

/** "+1.25 ± 0.31 kg/h" */
export function amount(gain, unit = "") {
  if (!isNumber(gain?.value)) return NO_VALUE;
  const [value, spread] = change(gain);
  return withUnit(isNumber(gain.uncertainty) ? `${value} ± ${spread}` : value, unit);
}

export function withUnit(text, unit) {
  return unit ? `${text} ${unit}` : text;
}

/** From 80 % to 82 % is 2 points, not 2 %. */
export function unitOfChange(unit) {
  return unit === "%" ? "points" : unit;
}

export function share(fraction) {
  return isNumber(fraction) ? `${number(100 * fraction, 0)} %` : NO_VALUE;
}

export function judgement(difference, goal, uncertainty = 0, unclear = "no clear change") {
  if (!isNumber(difference)) return "";
  if (Math.abs(difference) <= uncertainty) return uncertainty ? unclear : "same";
  return difference > 0 === (goal === "maximize") ? "better" : "worse";
}

/** The same for a change as `change` shows it, so that "0.00 ± 0.01" is never called worse. */
export function judgementOfShown(gain, goal, beside = null, unclear = "no clear change") {
  const [value, spread] = change(gain, beside).map((text) => parseNumber(text));
  return judgement(value, goal, spread || 0, unclear);
}

export function duration(seconds) {
  if (seconds < 120) return `${Math.floor(seconds)} s`;
  if (seconds < 7200) return `${Math.floor(seconds / 60)} min`;
  return seconds < 172800 ? `${Math.floor(seconds / 3600)} h` : `${Math.floor(seconds / 86400)} days`;
}

/** In two units, such as "7 h 20 min". */
export function lengthOfTime(seconds) {
  const units = [[86400, "d"], [3600, "h"], [60, "min"], [1, "s"]];
  const first = units.findIndex(([size]) => seconds >= size);
  if (first < 0) return "0 s";
  const [[large, name], [small, minor] = []] = units.slice(first);
  const rest = Math.floor((seconds % large) / small);
  return `${Math.floor(seconds / large)} ${name}${rest ? ` ${rest} ${minor}` : ""}`;
}

const timeFormat = (options) => {
  const format = new Intl.DateTimeFormat("en-GB", options);
  return (time) => format.format(new Date(time));
};
export const clock = timeFormat({ timeStyle: "medium" });
export const minute = timeFormat({ timeStyle: "short" });
export const day = timeFormat({ day: "numeric", month: "short" });
export const moment = (time) => `${day(time)} ${clock(time)}`;
export const fullTime = timeFormat({ day: "numeric", month: "short", year: "numeric", hour: "2-digit", minute: "2-digit", timeZoneName: "short" });

/** With the day only if that is not today. */
export function shortly(time, nowMs) {
  return day(time) === day(nowMs) ? minute(time) : `${day(time)} ${minute(time)}`;
}

/** A code such as "bad_quality" as words. */
export function words(code) {
  return code.charAt(0).toUpperCase() + code.slice(1).replaceAll("_", " ");
}

/** "a, b and c" */
export function listed(texts) {
  return [texts.slice(0, -1).join(", "), texts.at(-1)].filter(Boolean).join(" and ");
}

export function plural(count, noun) {
  return `${count} ${noun}${count === 1 ? "" : "s"}`;
}

/** What the config says of a name. History may hold one that the config has since lost. */
export function item(layout, table, name) {
  const items = layout.items[table];
  return Object.hasOwn(items, name) ? items[name] : { title: name, description: "", unit: "", tag: "" };
}

/** Where the config gives neither a label nor a description, the name is put into words. */
export function label(layout, table, name) {
  const { title } = item(layout, table, name);
  return title === name ? words(name.replace(/(?<![a-z])[a-z]{1,3}\d+/g, (formula) => formula.toUpperCase())) : title;
}

/** A row's heading: the label, and with it a setpoint's tag in the control system or another detail. */
export function rowName(layout, table, name, detail = item(layout, table, name).entry_tag) {
  const text = label(layout, table, name);
  const title = [...new Set([text, item(layout, table, name).description, detail])].filter(Boolean).join("\n");
  return h("th.name", { scope: "row", title }, h("span", text), detail && h("small", detail));
}

export function balanceInWords(layout, name, { value, unit, suspects }) {
  const names = suspects.map((tag) => {
    const { tag: known } = item(layout, "tags", tag);
    return `${label(layout, "tags", tag)}${known && ` (${known})`}`;
  });
  const size = isNumber(value) ? `is off by ${withUnit(number(Math.abs(value), placesForSize(10 * value)), unit)}` : "does not add up";
  return `${label(layout, "balances", name)} ${size}.${names.length ? ` Suspect ${names.join(" or ")}.` : ""}`;
}
