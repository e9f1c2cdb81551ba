// Operators' orders in force: what, who, why and until when.

import { h } from "./dom.js";
import { exact, isNumber, item, label, shortly, withUnit } from "./format.js";
import { symbol } from "./symbols.js";

/**
 * Each with `end`, the action that ends it, and `verb`, the word for that.
 * @param {{layout: Api.Layout}} now
 * @param {Api.Choices} choices
 */
export function ordersOf({ layout }, { pause, no_tests: noTests, locked, locks, limits, bounds, prices, declines }) {
  const adjusted = (kind, table, orders, terms) => Object.entries(orders).map(([name, order]) => ({
    ...order,
    key: `${kind}-${name}`,
    icon: "set",
    what: `${label(layout, table, name)}: ${withUnit(terms(order), item(layout, table, name).unit)}`,
    verb: "End",
    end: { kind: "end", order: kind, name },
  }));
  return [
    ...(pause ? [{ ...pause, key: "pause", icon: "pause", what: "Advice is paused", verb: "Resume", end: { kind: "pause", paused: false } }] : []),
    ...(noTests ? [{ ...noTests, key: "tests", icon: "test", what: "No tests", verb: "Allow", end: { kind: "tests", allowed: true } }] : []),
    ...adjusted("limit", "constraints", limits, sides),
    ...adjusted("bounds", "tags", bounds, sides),
    ...adjusted("price", "prices", prices, ({ value }) => exact(value)),
    ...[...locked].sort().map((name) => ({
      ...locks[name],
      key: `lock-${name}`,
      icon: "lock",
      what: `${label(layout, "tags", name)} is locked`,
      verb: "Unlock",
      end: { kind: "lock", setpoint: name, locked: false },
    })),
    ...Object.entries(declines).map(([name, decline]) => ({
      ...decline,
      key: `decline-${name}`,
      icon: "decline",
      what: `Declined: ${decline.direction === "up" ? "raising" : "lowering"} ${label(layout, "tags", name)}`,
      verb: "End",
      end: { kind: "end", order: "decline", name },
    })),
  ];
}

function sides({ min, max }) {
  return [isNumber(min) && `min ${exact(min)}`, isNumber(max) && `max ${exact(max)}`].filter(Boolean).join(", ");
}

/** `tool` gives what stands at the end of an order's line. */
export function orderList({ timeMs }, orders, tool = (_order) => null) {
  const until = (time) => (time ? `until ${shortly(time, timeMs)}` : "until further notice");
  return h("ul.orders", orders.map((order) =>
    h("li", { "data-order": order.key }, symbol(order.icon),
      h("p", h("b", order.what), " ", h("span", until(order.until), order.by && ` · ${order.by}`, order.note && `: ${order.note}`)),
      tool(order))));
}
