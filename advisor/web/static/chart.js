// Scales and axes for the SVG charts. Sixteen units of a chart are one rem, whatever the screen.

import { h } from "./dom.js";
import { day, isNumber, minute, number, clock } from "./format.js";

const TIME_STEPS_S = [5, 15, 30, 60, 120, 300, 600, 900, 1800, 3600, 7200, 10800, 21600, 43200, 86400, 172800];

/** The size of a chart's box in chart units. Before the box exists, a guess. */
export function sizeOf(id) {
  const box = document.getElementById(id);
  const unit = parseFloat(getComputedStyle(document.documentElement).fontSize) / 16;
  return box?.clientWidth ? { width: box.clientWidth / unit, height: box.clientHeight / unit } : { width: 400, height: 200 };
}

/** Where a pointer event lies, in chart units. */
export function pointerAt(event, { width, height }) {
  const box = event.currentTarget.getBoundingClientRect();
  return [((event.clientX - box.left) * width) / box.width, ((event.clientY - box.top) * height) / box.height];
}

export function canvas({ width, height }, ...children) {
  return h("svg", { viewBox: `0 0 ${width} ${height}`, "aria-hidden": "true" }, children);
}

/** Maps values to the stretch `from`..`to`. Its ends are rounded, so that noise does not shift it. */
export function valueScale(values, from, to, { tickEvery = 70, leastSpan = 0 } = {}) {
  const known = values.filter(isNumber);
  const [least, most] = known.length ? [Math.min(...known), Math.max(...known)] : [0, 1];
  const span = Math.max(most - least, leastSpan, Math.abs(most) * 1e-3) || 1;
  const middle = (least + most) / 2;
  const step = roundStep((1.15 * span) / Math.max(2, Math.abs(to - from) / tickEvery));
  const low = Math.floor((2 * (middle - 0.55 * span)) / step) * (step / 2);
  const high = Math.ceil((2 * (middle + 0.55 * span)) / step) * (step / 2);
  const places = Math.min(20, Math.max(0, -Math.floor(Math.log10(step))));
  return scale(low, high, from, to, multiples(step, low, high).map((value) => [value, number(value, places)]));
}

/** The same for times in milliseconds, with ticks on round local times. */
export function timeScale(low, high, from, to) {
  const roughS = (high - low) / 1000 / Math.max(1, (to - from) / 100);
  const step = 1000 * (TIME_STEPS_S.find((seconds) => seconds >= roughS) ?? 86400 * Math.ceil(roughS / 86400));
  const offset = (time) => new Date(time).getTimezoneOffset() * 60000;
  const text = (time) => (step < 60000 ? clock(time) : step >= 86400000 || minute(time) === "00:00" ? day(time) : minute(time));
  const times = multiples(step, low - offset(low), high - offset(high)).map((local) => local + offset(local));
  return scale(low, high, from, to, times.map((time) => [time, text(time)]));
}

export function axes(x, y) {
  return h("g.axes",
    h("rect.field", { x: x.from, y: y.to, width: Math.max(0, x.to - x.from), height: Math.max(0, y.from - y.to) }),
    xTicks(x, y.to, y.from),
    y.ticks.map(([value, text]) => [
      h("line", { x1: x.from, x2: x.to, y1: y(value), y2: y(value) }),
      h("text", { x: x.from - 7, y: y(value) + 4.5, "text-anchor": "end" }, text),
    ]));
}

export function xTicks(x, top, bottom) {
  return x.ticks.map(([value, text]) => [
    h("line", { x1: x(value), x2: x(value), y1: top, y2: bottom }),
    h("text", { x: x(value), y: bottom + 18, "text-anchor": "middle" }, text),
  ]);
}

/** The room that a scale's labels need beside it. */
export function labelWidth(y) {
  return 14 + 8.5 * Math.max(3, ...y.ticks.map(([, text]) => text.length));
}

/** A path through [x, y] pairs, broken at each null. A lone point shows as a dot. */
export function line(points) {
  return points
    .map((point, index) => {
      const place = point?.map((value) => value.toFixed(1)).join(" ");
      return !point ? "" : points[index - 1] ? `L${place}` : `M${place}h0`;
    })
    .join("");
}

export function nearest(items, distance) {
  return items.reduce((best, item) => (best === undefined || distance(item) < distance(best) ? item : best), undefined);
}

function scale(low, high, from, to, ticks) {
  return Object.assign((value) => from + ((value - low) * (to - from)) / (high - low), { low, high, from, to, ticks });
}

function roundStep(rough) {
  const power = 10 ** Math.floor(Math.log10(rough));
  return power * [1, 2, 5, 10].find((factor) => factor * power * 1.3 >= rough);
}

function multiples(step, low, high) {
  const first = Math.ceil(low / step - 1e-9);
  return Array.from({ length: Math.floor(high / step + 1e-9) - first + 1 }, (_, index) => (first + index) * step);
}
