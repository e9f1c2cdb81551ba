// The drawing of the front.

import { axes, canvas, labelWidth, line, nearest, valueScale } from "./chart.js";
import { h } from "./dom.js";
import { label } from "./format.js";
import { shape } from "./symbols.js";

const MARGIN = { top: 28, right: 16, bottom: 48 };
const CAPTIONS = { regret: "No loss", target: "Target", next: "Next", now: "Now" };

/** `place` gives a point's position, `visible` the points in view, and `draw` the chart with one ringed. */
export function frontPlot(now, points, [across, up], size) {
  const values = (name) => valuesToHold(points, name);
  const y = valueScale(values(up), size.height - MARGIN.bottom, MARGIN.top);
  const x = valueScale(values(across), labelWidth(y), size.width - MARGIN.right, { tickEvery: 90 });
  const place = ({ objectives }) => [x(objectives[across]), y(objectives[up])];
  const inView = ([px, py]) => px >= x.from && px <= x.to && py >= y.to && py <= y.from;
  const visible = points.filter((point) => inView(place(point)));
  const ofKind = (...kinds) => kinds.flatMap((kind) => visible.filter((point) => point.kind === kind));
  const apart = (a, b) => Math.hypot(place(a)[0] - place(b)[0], place(a)[1] - place(b)[1]) > 16;
  // A next step or a no-loss point that lies on the target needs no mark of its own.
  const named = ofKind(...Object.keys(CAPTIONS)).filter((point) =>
    ["now", "target"].includes(point.kind) || ofKind("target").every((target) => apart(point, target)));
  const route = ofKind("now", "next", "target").map(place);
  const dot = (point, selector, r) => h(selector, { cx: place(point)[0], cy: place(point)[1], r });

  const draw = (ringed) => canvas(size,
    axes(x, y),
    h("text.title", { x: 0, y: 14 }, axisTitle(now, up, "↑", "↓")),
    h("text.title", { x: x.to, y: size.height - 6, "text-anchor": "end" }, axisTitle(now, across, "→", "←")),
    h("g.trail", h("path", { d: line(ofKind("trail", "now").map(place)) }), ofKind("trail").map((point) => dot(point, "circle", 2))),
    h("g.members", ofKind("front").map((point) => dot(point, "circle", 3))),
    h("path.route", { d: line(route) }),
    h("g", named.map((point) => shape(point.kind, { transform: `translate(${place(point)}) scale(1.25)` }))),
    h("g.captions", captions(named, [...visible.map(place), ...along(route)], place, inView)),
    trailKey(x),
    ringed && dot(ringed, "circle.ring", 14));
  return { place, visible, draw };
}

/** The trail may stretch an axis only so far: one upset would shrink the front to a speck. */
function valuesToHold(points, name) {
  const value = ({ objectives }) => objectives[name];
  const main = points.filter(({ kind }) => kind !== "trail").map(value);
  const [low, high] = [Math.min(...main), Math.max(...main)];
  return points.map(value).filter((held) => Math.abs(held - (low + high) / 2) <= 1.5 * (high - low));
}

function axisTitle({ advice, layout }, name, rising, falling) {
  const { unit, goal } = advice.objectives[name];
  return `${label(layout, "objectives", name)}${unit && `, ${unit}`}  (${goal === "maximize" ? rising : falling} better)`;
}

function trailKey(x) {
  return h("g.trail", { transform: `translate(${x.to - 112} 9)` },
    h("path", { d: "M0 0h24" }),
    [0, 12, 24].map((cx) => h("circle", { cx, r: 2 })),
    h("text", { x: 32, y: 5 }, "recent trail"));
}

function along(route) {
  const shares = Array.from({ length: 20 }, (_, index) => index / 20);
  return route.slice(1).flatMap((to, leg) =>
    shares.map((share) => route[leg].map((from, axis) => from + share * (to[axis] - from))));
}

/** Each caption takes the side of its point where it covers least. */
function captions(named, taken, place, inView) {
  const boxes = named.map((point) => [...place(point), 12]);
  return named.map((point) => {
    const [px, py] = place(point);
    const half = 4.8 * CAPTIONS[point.kind].length;
    const sides = [[-1, 0], [1, 0], [0, -1], [0, 1], [-0.8, -0.8], [0.8, 0.8], [0.8, -0.8], [-0.8, 0.8]];
    const spots = sides.map(([dx, dy]) => [px + dx * (half + 18), py + dy * 25]);
    const cover = ([sx, sy]) => {
      const hits = ([ox, oy, reach = 4]) => Math.abs(ox - sx) < half + reach && Math.abs(oy - sy) < 11 + Math.min(reach, 9);
      const outside = !inView([sx - half, sy - 8]) || !inView([sx + half, sy + 8]);
      return taken.filter(hits).length + 50 * boxes.filter(hits).length + 100 * outside;
    };
    const [x, y] = nearest(spots, cover);
    boxes.push([x, y, half]);
    return h("text", { x, y: y + 5, "text-anchor": "middle", class: point.kind }, CAPTIONS[point.kind]);
  });
}
