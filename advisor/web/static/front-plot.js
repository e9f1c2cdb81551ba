// The drawing of the front.

import { axes, canvas, labelWidth, line, nearest, valueScale } from "./chart.js";
import { h } from "./dom.js";
import { label } from "./format.js";
import { shape } from "./symbols.js";

const MARGIN = { top: 28, right: 16, bottom: 48 };
const CAPTIONS = { target: "Target", now: "Now", next: "Next", regret: "No loss" };

/** `place` gives a point's position, `visible` the points in view, and `draw` the chart with one ringed. */
export function frontPlot(now, points, [across, up], size) {
  // The trail does not stretch the axes: one upset would shrink the front to a speck.
  const values = (name) => points.filter(({ kind }) => kind !== "trail").map(({ objectives }) => objectives[name]);
  const y = valueScale(values(up), size.height - MARGIN.bottom, MARGIN.top);
  const x = valueScale(values(across), labelWidth(y), size.width - MARGIN.right, { tickEvery: 90 });
  const place = ({ objectives }) => [x(objectives[across]), y(objectives[up])];
  const inView = ([px, py]) => px >= x.from && px <= x.to && py >= y.to && py <= y.from;
  const visible = points.filter((point) => inView(place(point)));
  const ofKind = (...kinds) => kinds.flatMap((kind) => visible.filter((point) => point.kind === kind));
  const dot = (point, selector, r) => h(selector, { cx: place(point)[0], cy: place(point)[1], r });

  const draw = (ringed) => canvas(size,
    axes(x, y),
    h("text.title", { x: 0, y: 14 }, axisTitle(now, up, "↑", "↓")),
    h("text.title", { x: x.to, y: size.height - 6, "text-anchor": "end" }, axisTitle(now, across, "→", "←")),
    h("g.trail", h("path", { d: line(ofKind("trail", "now").map(place)) }), ofKind("trail").map((point) => dot(point, "circle", 2))),
    h("g.members", ofKind("front").map((point) => dot(point, "circle", 3))),
    h("path.route", { d: line(ofKind("now", "next", "target").map(place)) }),
    h("g", ofKind("regret", "target", "next", "now").map((point) =>
      shape(point.kind, { transform: `translate(${place(point)}) scale(1.25)` }))),
    h("g.captions", captions(ofKind(...Object.keys(CAPTIONS)), visible.map(place), place, inView)),
    trailKey(x, size),
    ringed && dot(ringed, "circle.ring", 14));
  return { place, visible, draw };
}

function axisTitle({ advice, layout }, name, rising, falling) {
  const { unit, goal } = advice.objectives[name];
  return `${label(layout, "objectives", name)}${unit && `, ${unit}`}  (${goal === "maximize" ? rising : falling} better)`;
}

function trailKey(x, { height }) {
  return x.to - x.from > 440 && h("g.trail",
    h("path", { d: `M${x.from} ${height - 11}h24` }),
    [0, 12, 24].map((along) => h("circle", { cx: x.from + along, cy: height - 11, r: 2 })),
    h("text", { x: x.from + 32, y: height - 6 }, "recent path"));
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
