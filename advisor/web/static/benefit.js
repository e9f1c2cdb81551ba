// What the advice earned in a period: first by the meters, and beside that by the model.

import { Query } from "./api.js";
import { axes, canvas, labelWidth, timeScale, valueScale } from "./chart.js";
import { chooser, h, panel, redraw } from "./dom.js";
import { amount, change, exact, isNumber, judgement, label, lengthOfTime, plural, share, unitOfChange, withUnit, words } from "./format.js";
import { Period } from "./period.js";
import { awaited } from "./symbols.js";

/** @typedef {import("./feed.js").Now} Now */
/** @typedef {{title: string, goal: string, isMoney: boolean, of: (part: Api.Period) => any}} Measure */

// Fixed, so that the chart prints as it shows.
const CHART = { width: 960, height: 230 };
const SOURCES = { config: "The config", plant: "A plant tag", operator: "An operator" };
const CLEAR = 2; // standard errors, as in the track record

const period = new Period("benefit", { Shift: 8, Day: 24, Week: 168, Month: 720, Year: 8760 }, 24);
const benefit = new Query();
let charted = 0;

/** @param {Now} now */
export function benefitView(now) {
  /** @type {Api.Benefit | null} */
  const report = period.follow(benefit, "benefit", now).data;
  const download = h("a.button", { href: `api/benefit.csv?${period.parameters(now)}`, download: true }, "Export CSV");
  const heading = period.heading("Benefit", now, report, download);
  if (!report) return [heading, panel("benefit-gains", "Gain", null, awaited(benefit))];
  const measures = measuresOf(now, report);
  return [heading, h("div.report.scroll", trackRecord(now), tiles(report, measures[0]), chartPanel(report, measures), timePanel(report),
    gainsPanel(report, measures), pricesPanel(now))];
}

/**
 * Money first, where there is any. `of` picks the measure out of a period.
 * @param {Now} now
 * @param {Api.Benefit} report
 * @returns {Measure[]}
 */
function measuresOf({ advice, layout }, report) {
  /** @type {Measure[]} */
  const objectives = Object.keys(report.objectives).map((name) =>
    ({ title: label(layout, "objectives", name), goal: advice.objectives[name]?.goal, isMoney: false, of: (part) => part.objectives[name] }));
  return report.money ? [{ title: layout.money?.title ?? "Money", goal: "maximize", isMoney: true, of: (part) => part.money }, ...objectives] : objectives;
}

/**
 * A total means something only for a rate, such as kg/h. Anything else is given as its mean.
 * @param {any} earned
 * @param {boolean} isMoney
 */
function figures(earned, isMoney) {
  const total = isMoney || earned.unit.endsWith("/h");
  const pick = (/** @type {string} */ key) => (isNumber(earned[key]) ? earned[total ? `${key}_total` : key] : null);
  return {
    total,
    unit: total ? earned.total_unit : unitOfChange(earned.unit),
    measured: { value: pick("measured"), uncertainty: pick("measured_uncertainty") },
    realised: { value: pick("realised"), uncertainty: pick("uncertainty") },
    left: { value: pick("left") },
  };
}

/**
 * @param {{value: any, uncertainty: any}} measured
 * @param {string} goal
 */
function verdict({ value, uncertainty }, goal) {
  return isNumber(value) ? judgement(value, goal, CLEAR * uncertainty, "cannot tell") : "not measured";
}

/** @param {Now} now */
function trackRecord({ advice }) {
  const stop = advice.notes.find(({ code }) => code === "not_earning");
  return advice.track_record && h("p.track-record", { id: "track-record" },
    stop && h("b", "Not earning. "), stop && `${stop.message} `, h("b", "Since advice was first followed. "), advice.track_record.message);
}

/**
 * @param {string} id
 * @param {string} heading
 * @param {string} figure
 * @param {any} rest
 * @param {...any} detail
 */
function tile(id, heading, figure, rest, ...detail) {
  return h("div.tile", { id }, h("h3", heading), h("p", h("strong", figure), " ", h("span", rest)), h("small", ...detail));
}

/**
 * @param {Api.Benefit} report
 * @param {Measure} measure
 */
function tiles(report, { title, goal, of, isMoney }) {
  const { total, unit, measured, realised, left } = figures(of(report), isMoney);
  const { moves } = report;
  /** @type {(gain: {value: any, uncertainty: any}) => [string, any]} */
  const withError = (gain) => [change(gain)[0], isNumber(gain.value) && `± ${change(gain)[1]} ${unit}`];
  return h("div.tiles",
    tile("measured", "Measured", ...withError(measured), `${title}, ${total ? "in all" : "on average"}: `, h("b", verdict(measured, goal))),
    tile("realised", "The model claims", ...withError(realised), "Its own estimate"),
    tile("left", "Left on the table", change(left)[0], isNumber(left.value) && unit, "Advised, and not taken"),
    tile("followed", "Moves followed", share(moves.share_followed), null,
      `${moves.followed} of ${plural(moves.total - moves.withdrawn, "move")}; ${moves.declined} declined.`,
      moves.withdrawn > 0 && ` The advisor withdrew ${moves.withdrawn} more.`));
}

/**
 * @param {Api.Benefit} report
 * @param {Measure[]} measures
 */
function gainsPanel(report, measures) {
  const rows = measures.map(({ title, goal, of, isMoney }) => {
    const earned = of(report);
    const { total, unit, measured } = figures(earned, isMoney);
    const mean = (/** @type {any} */ value, /** @type {any} */ uncertainty) => amount({ value, uncertainty }, unitOfChange(earned.unit));
    const cells = [mean(earned.measured, earned.measured_uncertainty), total ? amount(measured, unit) : "", share(earned.measured_coverage),
      mean(earned.realised, earned.uncertainty), mean(earned.left, undefined)];
    return h("tr", h("th", { scope: "row" }, title, " ", h("b", verdict(measured, goal))), cells.map((cell) => h("td.number", cell)));
  });
  const headings = ["Measured, mean", "In all", "Time measured", "Claimed, mean", "Left, mean"].map((text) => h("th.number", text));
  return panel("benefit-gains", "Gain", null, h("div.wide", h("table", h("thead", h("tr", h("th"), headings)), h("tbody", rows))),
    h("p.method", "Measured: the meters, against how the plant ran with no advice followed, at the same load, weather and prices. ± is one standard error.",
      !report.exact && " The first and last hour are estimated from their hourly sums."));
}

/** @param {Api.Benefit} report */
function timePanel(report) {
  /** @type {[string, number][]} */
  const spans = [["Advice given", report.advised_s]];
  for (const [code, seconds] of Object.entries(report.withheld_s)) spans.push([`Withheld: ${words(code).toLowerCase()}`, seconds]);
  spans.push(["Not recorded", report.unrecorded_s]);
  const wholeS = (Date.parse(report.end) - Date.parse(report.start)) / 1000;
  const rows = spans.filter(([, seconds]) => seconds >= 1).map(([text, seconds]) =>
    h("tr", h("th", { scope: "row" }, text), h("td.number", lengthOfTime(seconds)), h("td.number", share(seconds / wholeS))));
  return panel("benefit-time", "Where the time went", null, h("table", h("tbody", rows)));
}

/** @param {Now} now */
function pricesPanel({ advice, layout }) {
  const rows = Object.entries(advice.prices).map(([name, { value, unit, source }]) =>
    h("tr", h("th", { scope: "row" }, label(layout, "prices", name)), h("td.number", withUnit(exact(value), unit)), h("td", SOURCES[source])));
  return rows.length > 0 && panel("benefit-prices", "Prices now", h("small", "Each hour counts at its own prices"), h("table", h("tbody", rows)));
}

/**
 * @param {Api.Benefit} report
 * @param {Measure[]} measures
 */
function chartPanel(report, measures) {
  const { title, of } = measures[charted] ?? measures[0];
  const parts = report.parts.map((part) => ({ ...of(part), from: Date.parse(part.start), to: Date.parse(part.end) }));
  const measured = parts.filter((part) => isNumber(part.measured));
  const claimed = parts.filter((part) => isNumber(part.realised));
  const choose = (/** @type {number} */ index) => {
    charted = index;
    redraw();
  };
  const tools = measures.length > 1 && h("div.tools", chooser("Show", Object.fromEntries(measures.map((measure, index) => [measure.title, index])), charted, choose));
  const unit = unitOfChange(of(report).unit);
  const heading = `${title}${unit && `, ${unit}`}`;
  if (!measured.length && !claimed.length) return panel("benefit-chart", heading, tools, h("p.empty", "The plant was not judged in this period."));
  const range = (/** @type {any} */ part) => [part.measured - part.measured_uncertainty, part.measured + part.measured_uncertainty];
  const y = valueScale([0, ...measured.flatMap(range), ...claimed.map((part) => part.realised)], CHART.height - 26, 6, { tickEvery: 45 });
  const x = timeScale(Date.parse(report.start), Date.parse(report.end), labelWidth(y), CHART.width - 24);
  /** @type {(part: any, from: number, to: number, value: number) => string} `from` and `to` are shares of the part's width. */
  const bar = (part, from, to, value) => {
    const at = (/** @type {number} */ fraction) => x(part.from + fraction * (part.to - part.from));
    return `M${at(from)} ${y(0)}H${at(to)}V${y(value)}H${at(from)}Z`;
  };
  const whiskers = measured.map((part) => `M${x(0.7 * part.from + 0.3 * part.to)} ${range(part).map((end) => y(end)).join("V")}`);
  return panel("benefit-chart", heading, tools,
    h("div.chart", canvas(CHART, axes(x, y),
      h("path.claimed", { d: claimed.map((part) => bar(part, 0.5, 0.9, part.realised)).join("") }),
      h("path.measured", { d: measured.map((part) => bar(part, 0.1, 0.5, part.measured)).join("") }),
      parts.length <= 100 && h("path.whisker", { d: whiskers.join("") }))),
    h("small.key", h("i.measured"), "Measured", h("i.claimed"), "Claimed by the model"));
}
