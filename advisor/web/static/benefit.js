// What the advice earned in a period.

import { Query } from "./api.js";
import { axes, canvas, labelWidth, timeScale, valueScale } from "./chart.js";
import { chooser, h, panel, redraw } from "./dom.js";
import { amount, change, exact, isNumber, judgement, label, lengthOfTime, plural, share, unitOfChange, withUnit, words } from "./format.js";
import { Period } from "./period.js";
import { awaited } from "./symbols.js";

// Fixed, so that the chart prints as it shows.
const CHART = { width: 960, height: 230 };
const SOURCES = { config: "The config", plant: "A plant tag", operator: "An operator" };

const period = new Period("benefit", { Shift: 8, Day: 24, Week: 168, Month: 720, Year: 8760 }, 24);
const benefit = new Query();
let charted = 0;

export function benefitView(now) {
  const report = period.follow(benefit, "benefit", now).data;
  const download = h("a.button", { href: `api/benefit.csv?${period.parameters(now)}`, download: true }, "Export CSV");
  const heading = period.heading("Benefit", now, report, download);
  if (!report) return [heading, panel("benefit-gains", "Gain", null, awaited(benefit))];
  const measures = measuresOf(now, report);
  return [heading, h("div.report.scroll", tiles(report, measures[0]), chartPanel(report, measures), timePanel(report), gainsPanel(report, measures), pricesPanel(now))];
}

/** Money first, where there is any. `of` picks the measure out of a period. */
function measuresOf({ advice, layout }, report) {
  const objectives = Object.keys(report.objectives).map((name) =>
    ({ title: label(layout, "objectives", name), goal: advice.objectives[name]?.goal, of: (part) => part.objectives[name] }));
  return report.money ? [{ title: layout.money?.title, goal: "maximize", isMoney: true, of: (part) => part.money }, ...objectives] : objectives;
}

/** A total means something only for a rate, such as kg/h. Anything else is given as its mean. */
function figures(earned, isMoney) {
  const total = isMoney || earned.unit.endsWith("/h");
  const pick = (key) => (isNumber(earned.realised) ? earned[total ? `${key}_total` : key] : null);
  return {
    total,
    unit: total ? earned.total_unit : unitOfChange(earned.unit),
    realised: { value: pick("realised"), uncertainty: pick("uncertainty") },
    left: { value: pick("left") },
  };
}

function tiles(report, { title, of, isMoney }) {
  const { total, unit, realised, left } = figures(of(report), isMoney);
  const { moves } = report;
  const [value, spread] = change(realised);
  const what = `${title}, ${total ? "in all" : "on average"}`;
  const tile = (id, heading, figure, rest, detail) => h("div.tile", { id }, h("h3", heading), h("p", h("strong", figure), " ", h("span", rest)), h("small", detail));
  return h("div.tiles",
    tile("realised", "Gain realised", value, isNumber(realised.value) && `± ${spread} ${unit}`, what),
    tile("left", "Left on the table", change(left)[0], isNumber(left.value) && unit, "Advised, and not taken"),
    tile("followed", "Moves followed", share(moves.share_followed), null,
      `${moves.followed} of ${plural(moves.total, "move")}; ${moves.partly} partly, ${moves.declined} declined`),
    tile("withheld", "Advice withheld", lengthOfTime(withheldS(report)), null, `of ${lengthOfTime(withheldS(report) + report.advised_s)} running`));
}

function withheldS(report) {
  return Object.values(report.withheld_s).reduce((sum, seconds) => sum + seconds, 0);
}

function gainsPanel(report, measures) {
  const rows = measures.map(({ title, goal, of, isMoney }) => {
    const earned = of(report);
    const { total, unit, realised } = figures(earned, isMoney);
    const cells = [amount({ value: earned.realised, uncertainty: earned.uncertainty }, unitOfChange(earned.unit)),
      total ? amount(realised, unit) : "", amount({ value: earned.left }, unitOfChange(earned.unit)), share(earned.coverage)];
    return h("tr", h("th", { scope: "row" }, title, " ", h("b", judgement(realised.value, goal, realised.uncertainty))), cells.map((cell) => h("td.number", cell)));
  });
  const headings = ["Realised, mean", "Realised, in all", "Left, mean", "Time judged"].map((text) => h("th.number", text));
  return panel("benefit-gains", "Gain", null, h("table", h("thead", h("tr", h("th"), headings)), h("tbody", rows)),
    h("p.method", "Against the setpoints that the plant would have kept with no advice followed, at the same load and other measured inputs. ± is one standard error.",
      !report.exact && " The first and last hour are estimated from their hourly sums."));
}

function timePanel(report) {
  const spans = [["Advice given", report.advised_s],
    ...Object.entries(report.withheld_s).map(([code, seconds]) => [`Withheld: ${words(code).toLowerCase()}`, seconds]),
    ["Not recorded", report.unrecorded_s]].filter(([, seconds]) => seconds >= 1);
  const wholeS = (Date.parse(report.end) - Date.parse(report.start)) / 1000;
  const rows = spans.map(([text, seconds]) =>
    h("tr", h("th", { scope: "row" }, text), h("td.number", lengthOfTime(seconds)), h("td.number", share(seconds / wholeS))));
  return panel("benefit-time", "Where the time went", null, h("table", h("tbody", rows)));
}

function pricesPanel({ advice, layout }) {
  const rows = Object.entries(advice.prices).map(([name, { value, unit, source }]) =>
    h("tr", h("th", { scope: "row" }, label(layout, "prices", name)), h("td.number", withUnit(exact(value), unit)), h("td", SOURCES[source])));
  return rows.length > 0 && panel("benefit-prices", "Prices now", h("small", "Each hour counts at its own prices"), h("table", h("tbody", rows)));
}

function chartPanel(report, measures) {
  const { title, of } = measures[charted] ?? measures[0];
  const parts = report.parts.map((part) => ({ ...of(part), from: Date.parse(part.start), to: Date.parse(part.end) })).filter(({ realised }) => isNumber(realised));
  const choose = (index) => {
    charted = index;
    redraw();
  };
  const tools = measures.length > 1 && h("div.tools", chooser("Show", Object.fromEntries(measures.map((measure, index) => [measure.title, index])), charted, choose));
  const unit = unitOfChange(of(report).unit);
  const heading = `${title}${unit && `, ${unit}`}`;
  if (!parts.length) return panel("benefit-chart", heading, tools, h("p.empty", "The plant was not judged in this period."));
  const ends = parts.flatMap(({ realised, uncertainty, left }) => [realised - uncertainty, realised + uncertainty, realised + left]);
  const y = valueScale([0, ...ends], CHART.height - 26, 6, { tickEvery: 45 });
  const x = timeScale(Date.parse(report.start), Date.parse(report.end), labelWidth(y), CHART.width - 24);
  const bars = (ends) => parts.map((part) => {
    const [left, right, [low, high]] = [x(part.from), x(part.to), ends(part)];
    const gap = (right - left) / 10;
    return `M${left + gap} ${y(low)}H${right - gap}V${y(high)}H${left + gap}Z`;
  }).join("");
  const whiskers = parts.map(({ from, to, realised, uncertainty }) => `M${x((from + to) / 2)} ${y(realised - uncertainty)}V${y(realised + uncertainty)}`);
  return panel("benefit-chart", heading, tools,
    h("div.chart", canvas(CHART, axes(x, y),
      h("path.left", { d: bars(({ realised, left }) => [realised, realised + left]) }),
      h("path.realised", { d: bars(({ realised }) => [0, realised]) }),
      parts.length <= 100 && h("path.whisker", { d: whiskers.join("") }))),
    h("small.key", h("i.realised"), "Gain realised", h("i.left"), "Left on the table"));
}
