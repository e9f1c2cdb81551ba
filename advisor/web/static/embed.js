// The compact view, for a frame in a site's HMI. It imports nothing that can act.

import { h, patch } from "./dom.js";
import { keepPolling, present } from "./feed.js";
import { duration, plural } from "./format.js";
import { healthState } from "./looks.js";
import { checklist, taskOf } from "./move.js";
import { ordersOf } from "./orders.js";
import { lastMove } from "./outcome.js";
import { saying } from "./verdict.js";

const TICK_MS = 500;

function draw() {
  const now = present();
  const task = now.advice && taskOf(now);
  document.body.dataset.tone = now.look.tone;
  patch(document.getElementById("verdict"), saying(now));
  patch(document.querySelector("main"), task ? [h("p.purpose", task.why), checklist(now, task)] : now.advice?.last_move && [h("h2", "Last move"), lastMove(now)]);
  patch(document.querySelector("footer"), h("b", now.layout?.name), now.live && facts(now));
}

function facts(now) {
  const orders = ordersOf(now, now.choices).length;
  return [
    h("span", "Health: ", healthState(now.advice.health)),
    orders > 0 && h("span", `${plural(orders, "order")} in force`),
    h("span", `${duration(now.ageS)} old`),
  ];
}

document.addEventListener("visibilitychange", draw);
setInterval(draw, TICK_MS);
keepPolling(draw);
