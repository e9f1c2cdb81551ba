// What the next shift must know.

import { Query } from "./api.js";
import { h, panel } from "./dom.js";
import { plural } from "./format.js";
import { actionList, movesTable } from "./history.js";
import { healthState } from "./looks.js";
import { orderList, ordersOf } from "./orders.js";
import { Period } from "./period.js";
import { awaited, flag } from "./symbols.js";

const period = new Period("handover", { "8 h": 8, "12 h": 12, "24 h": 24 }, 12);
const handover = new Query();

export function handoverView(now) {
  period.follow(handover, "handover", now, now.version);
  const report = now.state === "lost" ? null : handover.data;
  const heading = period.heading("Shift handover", now, report);
  if (!report) return [heading, panel("handover-moves", "Moves", null, awaited(handover, "The advisor does not answer."))];
  const { faults, moves, actions } = report;
  const orders = ordersOf(now, report.choices);
  const count = (test) => moves.filter(({ outcome }) => outcome && test(outcome)).length;
  const tally = `${plural(moves.length, "move")}: ${count(({ followed }) => followed === "yes")} made, ` +
    `${count(({ followed }) => followed === "partly")} partly, ${count(({ ended }) => ended === "declined")} declined`;
  const none = (text) => h("p.none", text);
  return [heading, h("div.report.scroll",
    panel("handover-faults", "Open faults", h("p", "Health: ", healthState(report.health)),
      faults.length ? h("ul", faults.map(({ message }) => h("li.flagged", flag("warning", message)))) : none("None.")),
    panel("handover-orders", "In force", null, orders.length ? orderList(now, orders) : none("No pause, lock, changed limit or changed price.")),
    panel("handover-moves", "Moves", h("small", tally), moves.length ? movesTable(now, [...moves].reverse()) : none("None was advised.")),
    panel("handover-actions", "Operator actions", null, actions.length ? actionList([...actions].reverse()) : none("None.")))];
}
