// Objectives, constraints, load and setpoints over time, with the moves and one cursor through them all.

import { Query } from "./api.js";
import { constraintPlaces } from "./bars.js";
import { axes, canvas, line, nearest, pointerAt, sizeOf, timeScale, valueScale, xTicks } from "./chart.js";
import { chooser, h, panel, redraw, scroller } from "./dom.js";
import { clamp, isNumber, item, label, moment, number, objectivePlaces, placesForSize, setpointPlaces, words } from "./format.js";
import { stepInWords } from "./move.js";
import { awaited } from "./symbols.js";

const SPANS_S = { Shift: 8 * 3600, Day: 86400, Week: 7 * 86400 };
const LEFT = 54;
const RIGHT = 14;

const history = new Query();
const moves = new Query();
let spanS = SPANS_S.Shift;
let cursorTime = null;

export function trendsView(now) {
  const { advice, layout } = now;
  // A long history changes little in a cycle, and costs the daemon more to read.
  const refreshMs = (history.data?.length ?? 0) < 200 ? 1 : spanS;
  history.follow(`trend?span_s=${spanS}`, `${now.live} ${Math.floor(Date.parse(advice.time) / refreshMs)}`);
  const since = new Date(now.timeMs - 1000 * spanS).toISOString();
  moves.follow(`moves?from=${since}`, `${now.live} ${advice.move?.id} ${advice.move?.state}`, undefined, spanS);
  const tools = chooser("Span", SPANS_S, spanS, (chosen) => {
    spanS = chosen;
    redraw();
  });
  if (!history.data?.length) return panel("trend-advice", "Advice", tools, awaited(history, "Nothing is recorded in this span yet."));
  const series = seriesOf(history.data, now);
  const group = (id, title, charts) => charts.length > 0 &&
    panel(`trend-${id}`, title, null, scroller(title, h("div.charts", charts.map((drawn) => chart(series, id, drawn)))));
  const named = (table, name) => ({ name, title: label(layout, table, name), unit: item(layout, table, name).unit });
  const stepsIn = (table, name) => (entry) => entry[table][name] ?? {};
  const key = h("small.key", h("i.plant"), "Plant", h("i.aim"), "Target", h("i.limit"), "Limit", h("i.made"), "Move entered", h("i.withheld"), "Withheld");
  return [
    panel("trend-advice", "Advice", [summary(now, series), key, tools], statusStrip(series)),
    h("div.groups",
      group("objectives", "Objectives", Object.keys(advice.objectives).map((name) =>
        ({ ...named("objectives", name), of: stepsIn("objectives", name), places: objectivePlaces(advice, name) }))),
      group("constraints", "Constraints", Object.entries(advice.constraints).map(([name, constraint]) =>
        ({ ...named("constraints", name), of: stepsIn("constraints", name), places: constraintPlaces(constraint), limits: [constraint.min, constraint.max].filter(isNumber) }))),
      group("loads", "Load and conditions", layout.loads.map((name) => ({ ...named("tags", name), of: (entry) => ({ current: entry.inputs[name] }) }))),
      group("setpoints", "Setpoints", Object.entries(advice.setpoints).map(([name, setpoint]) =>
        ({ ...named("tags", name), of: stepsIn("setpoints", name), places: setpointPlaces(setpoint), leastSpan: (setpoint.max - setpoint.min) / 10 })))),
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
  const made = (moves.data ?? []).map((move) => ({ ...move, at: Date.parse(move.entered_at) })).filter(({ at }) => at >= start && at <= end);
  return { entries, made, start, end, cursor, shown: cursor ?? entries.at(-1) };
}

function summary(now, { made, cursor, shown, start, end }) {
  const move = cursor && nearest(made, ({ at }) => Math.abs(at - cursor.at));
  if (move && Math.abs(move.at - cursor.at) < (end - start) / 100) {
    const steps = move.steps.filter(({ entered }) => entered).map((step) => stepInWords(now, step));
    return h("small.grow", { id: "trend-readout" }, h("b", `${moment(move.at)} ${move.purpose === "test" ? "Test" : "Move"} ${move.id}`), `: ${steps.join("; ")}`);
  }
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
    h("g.axes", h("rect.field", { x: x.from, y: 0, width: x.to - x.from, height: 62 }), xTicks(x, 0, 62), lanes),
    marks(series, x, 0, 62));
}

function bands({ entries }, status, x, top, height) {
  const edge = (time) => clamp(x(time), x.from, x.to - 1);
  return entries
    .filter((entry) => entry.status === status)
    .map(({ at, until }) => `M${edge(at)} ${top}H${edge(until) + 1}v${height}H${edge(at)}Z`)
    .join("");
}

function marks({ made }, x, top, bottom) {
  return h("path.made", { d: made.map(({ at }) => `M${x(at).toFixed(1)} ${bottom}V${top + 6}l-3-6h6l-3 6`).join("") });
}

function chart(series, group, { name, title, unit, of, places, limits = [], leastSpan = 0 }) {
  const id = `trend-${group}-${name}`;
  const size = sizeOf(id);
  const values = series.entries.map(of).flatMap(({ current, target }) => [current, target]).filter(isNumber);
  // Of two limits, one that is far away would flatten the trace.
  const held = nearest(limits, (limit) => Math.abs(limit - values.at(-1)));
  const x = timeScale(series.start, series.end, LEFT, size.width - RIGHT);
  const y = valueScale([...values, held], size.height - 24, 6, { tickEvery: 35, leastSpan });
  const trace = (step) => line(series.entries.flatMap((entry) => [
    isNumber(of(entry)[step]) ? [x(entry.at), y(of(entry)[step])] : null,
    ...(entry.joined ? [] : [null]),
  ]));
  const digits = group === "objectives" || places === undefined ? Math.max(places ?? 0, placesForSize(...values)) : places;
  return h("figure",
    h("figcaption", h("span", { title }, title), h("small", h("b", number(of(series.shown).current, digits)), ` ${unit}`)),
    frame(id, title, series, x, size, [y.to, y.from],
      axes(x, y),
      h("path.shade", { d: bands(series, "withheld", x, y.to, y.from - y.to) }),
      marks(series, x, y.to, y.from),
      h("path.trace.limit", { d: limits.filter((limit) => limit >= y.low && limit <= y.high).map((limit) => `M${x.from} ${y(limit)}H${x.to}`).join("") }),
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
