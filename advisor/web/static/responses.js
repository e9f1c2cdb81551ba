// The step responses as a matrix: a row for each output, a column for each input, and one time axis for all.

import { axes, canvas, line, sizeOf, valueScale } from "./chart.js";
import { chooser, h, panel, redraw, scroller } from "./dom.js";
import { change, item, label, lengthOfTime } from "./format.js";

const BAND_ERRORS = 2; // standard errors each way
const SETTLED_SHARE = 0.05; // of a response's peak: it has settled once it stays so near its final value
const SPANS_S = [10, 20, 60, 120, 240, 600, 1200, 2400, 3600, 7200, 14400, 28800, 43200, 86400, 172800, 345600];
const CELL = { width: 100, height: 40 };

/** @type {number | null} */
let chosenSpanS = null;
/** @type {{output: string, input: string} | null} */
let enlarged = null;

/** @param {Api.Learning} learning */
export function hasResponses({ outputs }) {
  return Object.values(outputs).some(({ responses }) => Object.keys(responses).length > 0);
}

/**
 * @param {import("./feed.js").Now} now
 * @param {Api.Learning} learning
 */
export function responsePanels({ advice, layout }, { outputs }, tools) {
  const rows = Object.entries(outputs);
  const inputs = [...Object.keys(advice.setpoints), ...layout.loads].filter((input) => rows.some(([, { responses }]) => input in responses));
  const spans = spansFor(rows.flatMap(([, { responses }]) => Object.values(responses)));
  const spanS = spans.find((seconds) => seconds === chosenSpanS) ?? spans[0];
  const spanChooser = chooser("Time axis", Object.fromEntries(spans.map((seconds) => [lengthOfTime(seconds), seconds])), spanS, (seconds) => {
    chosenSpanS = seconds;
    redraw();
  });
  const heading = (input) => h("th", { scope: "col", title: label(layout, "tags", input) }, h("span", label(layout, "tags", input)),
    h("small", `+1 ${item(layout, "tags", input).unit}`, layout.loads.includes(input) && " · measured"));
  const row = ([output, { responses, measured, unit }]) => h("tr",
    h("th", { scope: "row" }, label(layout, "tags", output), h("small", unit, !measured && " · no sensor")),
    inputs.map((input) => h("td", responses[input] && cell(layout, { output, input }, responses[input], spanS))));
  const matrix = h("table", { style: `--columns:${inputs.length}` },
    h("thead", h("tr", h("td"), inputs.map(heading))),
    h("tbody", rows.map(row)),
    h("tfoot", h("tr", h("td"), inputs.map(() => h("td", h("small", h("span", "0"), h("span", lengthOfTime(spanS))))))));
  const shown = enlarged && outputs[enlarged.output]?.responses[enlarged.input];
  return h("div.column",
    panel("responses", "Step responses", [h("small.grow", "Click one to enlarge it"), spanChooser, tools], scroller("Step responses", matrix),
      h("footer", h("small", "An output's change after a step of one unit, each on its own scale, with the settled value ± one standard error. ",
        `The band spans ${BAND_ERRORS} each way. Grey: no clear effect.`))),
    enlarged && shown && enlargement(layout, enlarged, shown, spanS));
}

/** @param {Api.StepResponse} response */
function isClear({ values, uncertainty }) {
  return values.some((value, at) => Math.abs(value) > BAND_ERRORS * uncertainty[at]);
}

/** @param {Api.StepResponse} response */
function settlingS({ times_s: times, values }) {
  const near = SETTLED_SHARE * Math.max(...values.map(Math.abs));
  return times[values.findLastIndex((value) => Math.abs(value - values[values.length - 1]) > near) + 1];
}

/** The shortest round span in which all clear responses settle, and two shorter ones for the quick responses. */
function spansFor(responses) {
  const clear = responses.filter(isClear);
  const slowestS = Math.max(...(clear.length ? clear : responses).map(settlingS));
  const longest = SPANS_S.filter((seconds) => seconds < slowestS).length;
  return [SPANS_S[longest] ?? 86400 * Math.ceil(slowestS / 86400), SPANS_S[longest - 2], SPANS_S[longest - 4]].filter(Boolean);
}

/**
 * The response from 0 to `spanS`, as points of {time, value, low, high}. Its last value holds from then on.
 * @param {Api.StepResponse} response
 */
function within({ times_s: times, values, uncertainty }, spanS) {
  const point = (time, value, error) => ({ time, value, low: value - BAND_ERRORS * error, high: value + BAND_ERRORS * error });
  const points = times.filter((time) => time < spanS).map((time, at) => point(time, values[at], uncertainty[at]));
  const [before, after] = [Math.max(points.length - 1, 0), Math.min(points.length, times.length - 1)];
  const part = after > before ? (spanS - times[before]) / (times[after] - times[before]) : 0;
  const atEnd = (series) => series[before] + part * (series[after] - series[before]);
  return [...points, point(spanS, atEnd(values), atEnd(uncertainty))];
}

function extent(points) {
  return [Math.min(0, ...points.map(({ low }) => low)), Math.max(0, ...points.map(({ high }) => high))];
}

function curves(points, x, y) {
  const along = (key) => points.map((point) => [x(point.time), y(point[key])]);
  return [
    h("path.spread", { d: `${line([...along("high"), ...along("low").reverse()])}Z` }),
    h("path.zero", { d: line([[x(0), y(0)], [x(points.at(-1).time), y(0)]]) }),
    h("path.curve", { d: line(along("value")) }),
  ];
}

/** @param {Api.StepResponse} response */
function settledValue({ values, uncertainty }) {
  const [value, spread] = change({ value: values.at(-1), uncertainty: uncertainty.at(-1) });
  return `${value} ±\u00a0${spread}`;
}

function cell(layout, pair, response, spanS) {
  const points = within(response, spanS);
  const [low, high] = extent(points);
  const x = (time) => (CELL.width * time) / spanS;
  const y = (value) => (high > low ? 2 + ((CELL.height - 4) * (high - value)) / (high - low) : CELL.height / 2);
  const isEnlarged = enlarged?.output === pair.output && enlarged?.input === pair.input;
  return h("button.response", {
    class: !isClear(response) && "unclear",
    "data-name": `${pair.output} ${pair.input}`,
    "aria-label": `${titleOf(layout, pair)}: settles at ${settledValue(response)}`,
    "aria-expanded": String(isEnlarged),
    onclick: () => enlarge(isEnlarged ? null : pair),
  },
  h("svg", { viewBox: `0 0 ${CELL.width} ${CELL.height}`, preserveAspectRatio: "none", "aria-hidden": "true" }, curves(points, x, y)),
  h("small", settledValue(response)));
}

function enlarge(pair) {
  enlarged = pair;
  redraw();
}

function titleOf(layout, { output, input }) {
  return `${label(layout, "tags", output)} after a step in ${label(layout, "tags", input)}`;
}

function enlargement(layout, pair, response, spanS) {
  const [size, points] = [sizeOf("response-chart"), within(response, spanS)];
  const [from, to] = [80, size.width - 40];
  const ticks = [0, 1, 2, 3, 4].map((quarter) => (quarter * spanS) / 4).map((time) => [time, time ? lengthOfTime(time) : "0"]);
  const x = Object.assign((time) => from + ((to - from) * time) / spanS, { from, to, ticks });
  const y = valueScale(extent(points), size.height - 26, 8, { tickEvery: 40 });
  const unit = `${item(layout, "tags", pair.output).unit} per ${item(layout, "tags", pair.input).unit || "1"}`;
  return panel("response", titleOf(layout, pair),
    [h("small.grow", `Settles at ${settledValue(response)} ${unit}`), h("button", { onclick: () => enlarge(null) }, "Close")],
    h("div.chart.response", { id: "response-chart" }, canvas(size, axes(x, y), curves(points, x, y))));
}
