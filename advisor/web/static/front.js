// The Pareto front, and the choice of a point on it.

import { prefer } from "./actions.js";
import { Query } from "./api.js";
import { nearest, pointerAt, sizeOf } from "./chart.js";
import { h, panel, redraw } from "./dom.js";
import { frontPlot } from "./front-plot.js";
import { clamp, clock, isNumber, label, number, objectivePlaces, setpointPlaces } from "./format.js";

const TRAIL_CYCLES = 30;
const REACH = 36; // how near the pointer must come to a point, in chart units
const POLICIES = {
  knee: "the best balance",
  weights: "the configured weights",
  limit: "the best within configured limits",
  expression: "the best configured value",
  operator: "an operator's choice",
};

const trail = new Query();
let chosenAxes = [];
let pointer = null;
let picked = null; // kept by its kind and objective values, since each cycle brings a new front

export function frontPanel(now) {
  const { advice, layout } = now;
  const names = Object.keys(advice.objectives);
  if (!chosenAxes.length || !chosenAxes.every((name) => names.includes(name))) chosenAxes = names.slice(0, 2);
  const tools = names.length > 2 && h("div.tools", ["Across", "Up"].map((text, axis) => axisChooser(now, text, axis)));
  if (!advice.front.length) {
    return panel("front", "Trade-off", tools, h("p.empty", "The front is shown only while there is valid advice."));
  }
  trail.follow(`trend?span_s=${Math.min(TRAIL_CYCLES * layout.interval_s, 86400)}&points=${TRAIL_CYCLES}`, advice.cycle);
  const size = sizeOf("front-chart");
  const points = pointsOf(advice);
  const plot = frontPlot(now, points, chosenAxes, size);
  const pinned = picked && closestTo(picked, points, advice);
  const pointed = pointer && pointAt(pointer, plot);
  const shown = pointed ?? pinned ?? points.find(({ kind }) => kind === "target") ?? points[0];
  const chart = h("div.chart", {
    id: "front-chart",
    tabindex: 0,
    role: "application",
    "aria-label": "Pareto front. Left and right arrows go along it; up and down go to now, next and target.",
    onpointermove: (event) => point(pointerAt(event, size)),
    onpointerleave: () => point(null),
    onclick: (event) => pick(pointAt(pointerAt(event, size), plot)),
    onkeydown: (event) => onKey(event, shown, points, now),
  }, plot.draw(pointed ?? pinned));
  return panel("front", "Trade-off", tools || h("small", "The dots are the Pareto front: the best that can be had"),
    h("div.split", chart, readout(now, shown, shown === pinned)));
}

function point(place) {
  pointer = place;
  redraw();
}

function pick(chosen) {
  picked = chosen ?? null;
  point(null);
}

/** Everything that can be pointed at. The front comes last, in order across the chart. */
function pointsOf(advice) {
  const at = (entry, step) => {
    const values = (table) => Object.fromEntries(Object.entries(table).map(([name, steps]) => [name, steps[step]]));
    return { setpoints: values(entry.setpoints), objectives: values(entry.objectives) };
  };
  const earlier = (trail.data ?? []).filter(({ cycle }) => cycle < advice.cycle);
  const across = (member) => member.objectives[chosenAxes[0]];
  const front = [...advice.front].sort((a, b) => across(a) - across(b));
  return [
    { kind: "now", title: "Now", ...at(advice, "current") },
    advice.status === "move" && { kind: "next", title: "Next", ...at(advice, "next") },
    { kind: "target", title: "Target", ...at(advice, "target") },
    advice.no_regret && { kind: "regret", title: "Nothing worse than now", ...advice.no_regret },
    ...earlier.map((entry) => ({ kind: "trail", title: `Plant at ${clock(entry.time)}`, ...at(entry, "current") })),
    ...front.map((member, index) => ({ kind: "front", title: `Point ${index + 1} of ${front.length}`, ...member })),
  ].filter((found) => found && chosenAxes.every((name) => isNumber(found.objectives[name])));
}

function pointAt([x, y], plot) {
  // The named points lie on top of others, so they win a near tie.
  const distance = (candidate) => {
    const [px, py] = plot.place(candidate);
    return Math.hypot(px - x, py - y) - (["front", "trail"].includes(candidate.kind) ? 0 : 5);
  };
  const found = nearest(plot.visible, distance);
  return found && distance(found) < REACH ? found : undefined;
}

function closestTo(wanted, points, advice, kind = wanted.kind) {
  const spans = Object.keys(advice.objectives).map((name) => {
    const values = advice.front.map((member) => member.objectives[name]);
    return [name, Math.max(...values) - Math.min(...values) || 1];
  });
  return nearest(points.filter((candidate) => candidate.kind === kind), ({ objectives }) =>
    Math.hypot(...spans.map(([name, span]) => (objectives[name] - wanted.objectives[name]) / span)));
}

function onKey(event, shown, points, { advice, layout }) {
  const front = points.filter(({ kind }) => kind === "front");
  const named = points.filter(({ kind }) => kind !== "front" && kind !== "trail");
  const along = (by) =>
    pick(front[clamp(front.indexOf(closestTo(shown, points, advice, "front")) + by, 0, front.length - 1)]);
  const among = (by) => pick(named.at((named.indexOf(shown) + by) % named.length));
  const action = {
    ArrowLeft: () => along(-1),
    ArrowRight: () => along(1),
    PageDown: () => along(-10),
    PageUp: () => along(10),
    Home: () => along(-Infinity),
    End: () => along(Infinity),
    ArrowUp: () => among(-1),
    ArrowDown: () => among(1),
    Escape: () => pick(null),
    Enter: () => layout.actions && canAim(shown) && aim(shown),
  }[event.key];
  if (!action) return;
  event.preventDefault();
  action();
}

function canAim({ kind }) {
  return kind === "front" || kind === "regret";
}

async function aim({ objectives }) {
  await prefer(objectives);
  document.getElementById("front-chart")?.focus();
  pick(null);
}

function readout(now, shown, isPinned) {
  const { advice, layout } = now;
  const row = (table, name, value, places, unit) => {
    const text = label(layout, table, name);
    return h("tr", { "data-name": name }, h("th", { title: text }, text), h("td.number", number(value, places)), h("td.unit", unit));
  };
  const objectives = Object.entries(advice.objectives).map(([name, { unit }]) =>
    row("objectives", name, shown.objectives[name], objectivePlaces(advice, name), unit));
  const setpoints = Object.entries(advice.setpoints).map(([name, setpoint]) =>
    row("tags", name, shown.setpoints[name], setpointPlaces(setpoint), setpoint.unit));
  return h("aside", { id: "readout" },
    h("h3", { "aria-live": "polite" }, shown.title),
    h("div.scroll", h("table", h("tbody.objectives", objectives), h("tbody", setpoints))),
    h("footer", choice(now, shown, isPinned)));
}

function choice({ advice, choices, layout }, shown, isPinned) {
  if (layout.actions && isPinned && canAim(shown)) {
    return h("button.primary", { id: "aim", onclick: () => aim(shown) }, "Make this the target");
  }
  const policy = POLICIES[advice.policy];
  return [
    h("small", policy && `The target is ${policy}. `, layout.actions ? "Click a dot to choose another." : "Point at a dot to read it."),
    layout.actions && choices.trade_off && h("button", { id: "unaim", onclick: () => prefer(null) }, "Back to configured"),
  ];
}

function axisChooser({ advice, layout }, text, axis) {
  const choose = ({ target: { value } }) => {
    if (chosenAxes[1 - axis] === value) chosenAxes.reverse();
    chosenAxes[axis] = value;
    document.getElementById(`axis-${1 - axis}`).value = chosenAxes[1 - axis];
    redraw();
  };
  const options = Object.keys(advice.objectives).map((name) =>
    h("option", { value: name, selected: name === chosenAxes[axis] }, label(layout, "objectives", name)));
  return h("label", `${text} `, h("select", { id: `axis-${axis}`, onchange: choose }, options));
}
