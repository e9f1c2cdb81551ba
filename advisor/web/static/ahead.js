// The hours ahead: the forecast, the limits, and the moves to expect. No value to enter is ever shown here.

import { besideLimits } from "./bars.js";
import { axes, canvas, labelWidth, line, nearest, sizeOf, timeScale, valueScale } from "./chart.js";
import { limitTerm } from "./constraints.js";
import { h, panel, scroller } from "./dom.js";
import { enteredValue, isNumber, item, label, listed, number, placesForSize, shortly, words } from "./format.js";

/** @typedef {import("./feed.js").Now} Now */

const CAUTION = "An outlook, not an instruction";
const BAND_ERRORS = 2; // standard errors each way
const ROUGHLY_MS = 10 * 60 * 1000;
const MOST_ON_FIRST_SCREEN = 3;

/** @param {Now} now */
export function aheadPanel(now) {
  const { outlook, plan } = now.advice;
  const more = plan.length - MOST_ON_FIRST_SCREEN;
  return outlook && panel("expected", "Hours ahead", [h("small.grow", CAUTION), h("a", { href: "#/ahead" }, more > 0 ? `Forecast, and ${more} more` : "Forecast")],
    scroller("Moves to expect", expectedMoves(now, outlook, MOST_ON_FIRST_SCREEN)));
}

/** @param {Now} now */
export function aheadView(now) {
  const { advice, layout } = now;
  const { outlook } = advice;
  if (!outlook) return panel("ahead-moves", "Hours ahead", null, h("p.empty", "There is no outlook at present."));
  const frame = { times: outlook.times.map(Date.parse), moves: advice.plan.map(({ time }) => Date.parse(time)) };
  const named = (table, name) => ({ name, title: label(layout, table, name), unit: item(layout, table, name).unit });
  const forecasts = (table, entries) => Object.entries(entries).map(([name, expected]) => chart(frame, table, { ...named(table, name), ...expected }));
  const limits = Object.entries(outlook.constraints).map(([name, values]) =>
    chart(frame, "constraints", { ...named("constraints", name), values, limits: advice.constraints[name], term: limitTerm(layout, name) }));
  const group = (id, title, key, charts) => charts.length > 0 && panel(id, title, h("small.key", key), scroller(title, h("div.charts", charts)));
  return [
    panel("ahead-moves", "Moves to expect", h("small.grow", `${CAUTION}. Enter only what the checklist shows.`),
      scroller("Moves to expect", expectedMoves(now, outlook))),
    h("div.groups",
      group("ahead-forecast", "Forecast", [h("i.spread"), `${BAND_ERRORS} standard errors each way`, h("i.planned"), "Move expected"],
        [...forecasts("tags", outlook.inputs), ...forecasts("prices", outlook.prices)]),
      group("ahead-limits", "Constraints, if the moves are made", [h("i.limit"), "Limit"], limits)),
  ];
}

/**
 * @param {Now} now
 * @param {Api.Outlook} outlook
 */
function expectedMoves({ advice, layout, timeMs }, { times }, most = Infinity) {
  if (!advice.plan.length) return h("p.none", `No ${advice.move ? "further " : ""}move is expected before ${shortly(times.at(-1), timeMs)}.`);
  const values = Object.fromEntries(Object.entries(advice.setpoints).map(([name, setpoint]) => [name, enteredValue(setpoint)]));
  for (const { setpoint, after } of advice.move?.steps ?? []) values[setpoint] = after;
  return h("ol.expected", advice.plan.slice(0, most).map(({ time, setpoints, why }, index) => {
    const turned = (isUp) => Object.keys(setpoints).filter((name) => setpoints[name] > values[name] === isUp).map((name) => label(layout, "tags", name));
    const what = Object.entries({ raise: turned(true), lower: turned(false) }).filter(([, names]) => names.length).map(([verb, names]) => `${verb} ${listed(names)}`);
    Object.assign(values, setpoints);
    return h("li", h("i", index + 1), h("p", `${words(roughly(Date.parse(time), timeMs))}, ${what.join("; ")}. `, h("span", why)));
  }));
}

function roughly(time, nowMs) {
  return time - nowMs < ROUGHLY_MS ? "soon" : `about ${shortly(Math.round(time / ROUGHLY_MS) * ROUGHLY_MS, nowMs)}`;
}

function chart({ times, moves }, table, series) {
  const { name, title, unit, values, uncertainty, limits, term } = series;
  const id = `ahead-${table}-${name}`;
  const size = sizeOf(id);
  const known = values.filter(isNumber);
  const [low, high] = [-BAND_ERRORS, BAND_ERRORS].map((errors) => uncertainty?.map((error, at) => values[at] + errors * error) ?? []);
  const sides = [limits?.min, limits?.max].filter(isNumber);
  // Of two limits, one that is far away would flatten the trace.
  const closest = nearest(sides, (side) => Math.min(...known.map((value) => Math.abs(value - side))));
  const y = valueScale([...known, ...low, ...high, closest], size.height - 24, 20, { tickEvery: 35 });
  const x = timeScale(times[0], times.at(-1), Math.max(54, labelWidth(y)), size.width - 22);
  const along = (series) => series.map((value, at) => (isNumber(value) ? [x(times[at]), y(value)] : null));
  // A constraint's value at the time of a move is the one after it, and must not seem to change before.
  const course = along(values).flatMap((point, at, all) => (limits && point && all[at - 1] && moves.includes(times[at]) ? [[point[0], all[at - 1][1]], point] : [point]));
  const text = (value) => (limits ? besideLimits(limits, value) : number(value, placesForSize(...known)));
  const range = known.length > 0 && [...new Set([Math.min(...known), Math.max(...known)].map(text))].join(" to ");
  return h("figure", { "data-name": name },
    h("figcaption", h("span", title, term && h("small", ` ${term}`)), h("small", h("b", range), ` ${unit}`)),
    h("div.chart", { id }, canvas(size,
      axes(x, y),
      uncertainty && h("path.spread", { d: `${line([...along(high), ...along(low).reverse()])}Z` }),
      moves.map((time, index) => time >= x.low && time <= x.high &&
        h("g.planned", h("line", { x1: x(time), x2: x(time), y1: y.to, y2: y.from }), h("text", { x: x(time), y: y.to - 5, "text-anchor": "middle" }, index + 1))),
      h("path.trace.limit", { d: sides.filter((side) => side >= y.low && side <= y.high).map((side) => `M${x.from} ${y(side)}H${x.to}`).join("") }),
      h("path.trace.plant", { d: line(course) }))));
}
