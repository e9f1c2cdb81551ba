// Objectives, setpoints and the advice over time, with one cursor through all the charts.

import { Query } from "./api.js";
import { axes, canvas, line, nearest, pointerAt, sizeOf, timeScale, valueScale, xTicks } from "./chart.js";
import { chooser, h, panel, redraw } from "./dom.js";
import { clamp, isNumber, label, moment, number, objectivePlaces, placesForSize, setpointPlaces, words } from "./format.js";
import { flag } from "./symbols.js";

const SPANS_S = { Shift: 8 * 3600, Day: 86400, Week: 7 * 86400 };
const LEFT = 58;
const RIGHT = 14;

const history = new Query();
let spanS = SPANS_S.Shift;
let cursorTime = null;

export function trendsView(now) {
  const { advice, layout } = now;
  // A long history changes little in a cycle, and costs the daemon more to read.
  const refreshMs = (history.data?.length ?? 0) < 200 ? 1 : spanS;
  history.follow(`trend?span_s=${spanS}`, `${now.live} ${Math.floor(Date.parse(advice.time) / refreshMs)}`);
  const tools = chooser("Span", SPANS_S, spanS, (chosen) => {
    spanS = chosen;
    redraw();
  });
  if (!history.data?.length) {
    const text = history.error ? flag("warning", history.error) : history.data ? "Nothing is recorded in this span yet." : "Loading…";
    return panel("trend-advice", "Advice", tools, h("p.empty", text));
  }
  const series = seriesOf(history.data, now);
  const objectives = Object.keys(advice.objectives).map((name) =>
    chart(series, "objectives", name, label(layout, "objectives", name), objectivePlaces(advice, name), 0));
  const setpoints = Object.entries(advice.setpoints).map(([name, { min, max }]) =>
    chart(series, "setpoints", name, label(layout, "tags", name), setpointPlaces({ min, max }), (max - min) / 10));
  const key = h("small.key", h("i.plant"), "Plant", h("i.aim"), "Target", h("i.withheld"), "Withheld");
  return [
    panel("trend-advice", "Advice", [summary(series), tools], statusStrip(series)),
    panel("trend-objectives", "Objectives", key, h("div.charts", objectives)),
    panel("trend-setpoints", "Setpoints", key.cloneNode(true), h("div.charts.scroll", setpoints)),
  ];
}

/** The entries with the stretch of time that each stands for. Where the daemon was off, there is a gap. */
function seriesOf(data, { advice, layout }) {
  const times = data.map(({ time }) => Date.parse(time));
  const gaps = times.slice(1).map((time, index) => time - times[index]).sort((a, b) => a - b);
  const usual = Math.max(gaps[gaps.length >> 1] ?? 0, 1000 * layout.interval_s);
  const end = Math.max(times.at(-1), Date.parse(advice.time));
  const entries = data.map((entry, index) => {
    const [at, following] = [times[index], times[index + 1] ?? end];
    const joined = following - at <= 3 * usual;
    return { ...entry, at, joined, until: joined ? following : at + usual };
  });
  // A history shorter than the span is stretched to fill the chart.
  const start = Math.min(times[0], end - 60000);
  const cursor = cursorTime === null ? undefined : nearest(entries, ({ at }) => Math.abs(at - cursorTime));
  return { entries, start, end, cursor, shown: cursor ?? entries.at(-1) };
}

function summary({ shown, start, end }) {
  const short = end - start < 950 * spanS && ` · recorded since ${moment(start)}`;
  const why = shown.reasons[0] ? `: ${shown.reasons[0].message}` : "";
  return h("small.grow", { id: "trend-readout" }, h("b", `${moment(shown.at)} ${words(shown.status)}`), why || short);
}

function statusStrip(series) {
  const size = sizeOf("trend-status");
  const x = timeScale(series.start, series.end, 90, size.width - RIGHT);
  const lanes = ["move", "stay", "withheld"].map((status, lane) => [
    h("text", { x: x.from - 8, y: 16 + 20 * lane, "text-anchor": "end" }, words(status)),
    h(`path.band.${status}`, { d: bands(series, status, x, 4 + 20 * lane, 14) }),
  ]);
  return frame("trend-status", "Advice", series, x, size, [0, 62],
    h("g.axes", h("rect.field", { x: x.from, y: 0, width: x.to - x.from, height: 62 }), xTicks(x, 0, 62), lanes));
}

function bands({ entries }, status, x, top, height) {
  const edge = (time) => clamp(x(time), x.from, x.to - 1);
  return entries
    .filter((entry) => entry.status === status)
    .map(({ at, until }) => `M${edge(at)} ${top}H${edge(until) + 1}v${height}H${edge(at)}Z`)
    .join("");
}

function chart(series, table, name, title, places, leastSpan) {
  const id = `trend-${table}-${name}`;
  const size = sizeOf(id);
  const value = (entry, step) => entry[table][name]?.[step];
  const values = series.entries.flatMap((entry) => [value(entry, "current"), value(entry, "target")]);
  const x = timeScale(series.start, series.end, LEFT, size.width - RIGHT);
  const y = valueScale(values, size.height - 24, 6, { tickEvery: 45, leastSpan });
  const trace = (step) => line(series.entries.flatMap((entry) => [
    isNumber(value(entry, step)) ? [x(entry.at), y(value(entry, step))] : null,
    ...(entry.joined ? [] : [null]),
  ]));
  const digits = table === "objectives" ? Math.max(places, placesForSize(...values)) : places;
  const [current, target] = ["current", "target"].map((step) => number(value(series.shown, step), digits));
  return h("figure",
    h("figcaption", h("span", { title }, title), h("small", h("b", current), ` → ${target} ${value(series.shown, "unit") ?? ""}`)),
    frame(id, title, series, x, size, [y.to, y.from],
      axes(x, y),
      h("path.shade", { d: bands(series, "withheld", x, y.to, y.from - y.to) }),
      h("path.trace.aim", { d: trace("target") }),
      h("path.trace.plant", { d: trace("current") })));
}

function frame(id, title, { entries, cursor, shown }, x, size, [y1, y2], ...drawing) {
  const moveTo = (time) => {
    cursorTime = time;
    redraw();
  };
  const onkeydown = (event) => {
    const by = { ArrowLeft: -1, ArrowRight: 1, PageDown: -20, PageUp: 20, Home: -Infinity, End: Infinity }[event.key];
    if (!by) return;
    event.preventDefault();
    moveTo(entries[clamp(entries.indexOf(shown) + by, 0, entries.length - 1)].at);
  };
  return h("div.chart", {
    id,
    tabindex: 0,
    role: "application",
    "aria-label": `Trend of ${title}. Left and right arrows move the cursor.`,
    onpointermove: (event) => moveTo(x.low + ((pointerAt(event, size)[0] - x.from) * (x.high - x.low)) / (x.to - x.from)),
    onpointerleave: () => moveTo(null),
    onblur: () => moveTo(null),
    onkeydown,
  }, canvas(size, drawing, cursor && h("line.cursor", { x1: x(cursor.at), x2: x(cursor.at), y1, y2 })));
}
