// One shape for each meaning, the same on bars, charts and headings. Nothing rests on colour alone.

import { h } from "./dom.js";

// Outlines about the origin, within 10 units of it.
const SHAPES = {
  now: "M-5 0a5 5 0 1 0 10 0a5 5 0 1 0-10 0Z",
  next: "M-5-6.5H5V2L0 7-5 2Z",
  target: "M0-9 9 0 0 9-9 0Z",
  regret: "M-4.5-4.5h9v9h-9Z",
  up: "M0-8 7 0H2.5V8h-5V0H-7Z",
  down: "M0 8 7 0H2.5V-8h-5V0H-7Z",
  move: "M9 0 1 7.5V3H-9v-6H1v-4.5Z",
  stay: "M-8.5 1-6-1.5l3.5 3.5 8.5-8.5L8.5-4-2.5 7Z",
  warning: "M0-9 10 8H-10ZM-1.1-3.5v6h2.2v-6ZM-1.1 4v2.2h2.2V4Z",
  fault: "M-4-9h8l5 5v8l-5 5h-8l-5-5v-8ZM-3-4.5-4.5-3-1.5 0-4.5 3-3 4.5 0 1.5 3 4.5 4.5 3 1.5 0 4.5-3 3-4.5 0-1.5Z",
  wait: "M-6-8H6v3L1.5 0 6 5v3H-6V5l4.5-5L-6-5Z",
  pause: "M-6-7h4.5v14H-6ZM1.5-7H6v14H1.5Z",
  test: "M-4-9h8v2H2.5v4L8 7l-1 2H-7l-1-2 5.5-10v-4H-4Z",
  set: "M-8-5H0v-3h4v3h4v2H4v3H0v-3h-8ZM-8 4h3V1h4v3h9v2h-9v3h-4V6h-3Z",
  decline: "M-5-7 0-2l5-5 2 2-5 5 5 5-2 2-5-5-5 5-2-2 5-5-5-5Z",
  lock: "M-6.5-1h2v-3a4.5 4.5 0 0 1 9 0v3h2v9h-13ZM-2.5-1h5v-3a2.5 2.5 0 0 0-5 0Z",
};

export function shape(name, attributes = {}) {
  return h(`path.shape.is-${name}`, { d: SHAPES[name], ...attributes });
}

export function symbol(name) {
  return h("svg.symbol", { viewBox: "-10 -10 20 20", "aria-hidden": "true" }, shape(name));
}

/** Something abnormal: a colour, a shape and words together. */
export function flag(kind, ...text) {
  return h(`span.flag.${kind}`, symbol(kind), h("span", text));
}

/** In place of what a query has not given: its error, or else `text` once it has answered. */
export function awaited(query, text) {
  return h("p.empty", query.error ? flag("warning", query.error) : query.data ? text : "Loading…");
}
