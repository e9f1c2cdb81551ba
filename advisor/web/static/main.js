// Wires the feed to the views. The address's fragment names the view.

import { operatorName, signIn, signOut } from "./actions.js";
import { adviceView } from "./advice.js";
import { aheadView } from "./ahead.js";
import { benefitView } from "./benefit.js";
import { h, patch, redraw } from "./dom.js";
import { keepPolling, present } from "./feed.js";
import { frontPanel } from "./front.js";
import { handoverView } from "./handover.js";
import { healthView } from "./health.js";
import { learnedView } from "./learned.js";
import { logView } from "./log.js";
import { healthState } from "./looks.js";
import { trendsView } from "./trends.js";
import { verdict } from "./verdict.js";
import { whatIfView } from "./what-if.js";

const VIEWS = [
  { id: "advice", title: "Advice", draw: adviceView },
  { id: "trends", title: "Trends", draw: trendsView },
  { id: "log", title: "Log", draw: logView },
  { id: "health", title: "Health", draw: healthView },
  { id: "what-if", title: "What if", draw: whatIfView },
  { id: "learned", title: "Learned", draw: learnedView },
  { id: "benefit", title: "Benefit", draw: benefitView },
  { id: "handover", title: "Handover", draw: handoverView },
  { id: "trade-off", title: "Trade-off", draw: frontPanel, applies: ({ advice }) => Object.keys(advice?.objectives ?? {}).length > 1 },
  { id: "ahead", title: "Ahead", draw: aheadView },
].map((view, index) => ({ ...view, key: String((index + 1) % 10) }));
const TICK_MS = 250;

// Charts are drawn to the size of their boxes, which is known only once those are laid out.
const chartBoxes = new ResizeObserver(redraw);
let watchedCharts = [];
let drawnVersion = null;
let frame = null;

function drawVerdict(now) {
  document.body.dataset.tone = now.look.tone;
  document.title = `${now.look.word} · ${now.layout?.name ?? "advisor"}`;
  patch(document.getElementById("verdict"), verdict(now));
}

function drawAll() {
  const now = present();
  const views = VIEWS.filter(({ applies }) => applies?.(now) ?? true);
  const view = views.find(({ id }) => location.hash === `#/${id}`) ?? views[0];
  drawnVersion = now.version;
  drawVerdict(now);
  patch(document.getElementById("top"), topBar(now, views, view));
  for (const { id } of VIEWS) document.getElementById(id).hidden = id !== view.id;
  if (now.advice) patch(document.getElementById(view.id), view.draw(now));
  watchCharts();
}

function watchCharts() {
  const charts = [...document.querySelectorAll(".chart")];
  for (const chart of watchedCharts) if (!chart.isConnected) chartBoxes.unobserve(chart);
  for (const chart of charts) if (!watchedCharts.includes(chart)) chartBoxes.observe(chart);
  watchedCharts = charts;
}

function topBar({ layout, advice }, views, shown) {
  const tab = (view) =>
    h("a", { href: `#/${view.id}`, "aria-current": view === shown && "page" }, h("kbd", { "aria-hidden": "true" }, view.key), view.title);
  return [
    h("p.plant", { title: layout?.name }, h("b", layout?.name)),
    h("nav", views.map(tab)),
    h("p.health", advice && ["Health: ", healthState(advice.health)]),
    h("p.who", layout && account(layout)),
  ];
}

function account({ actions }) {
  if (!actions) return "View only";
  const name = operatorName();
  return [h("span", name), h("button", { id: "account", onclick: name ? signOut : signIn }, name ? "Sign out" : "Sign in")];
}

function tick() {
  const now = present();
  if (now.version === drawnVersion) drawVerdict(now);
  else drawAll();
}

document.addEventListener("redraw", () => {
  cancelAnimationFrame(frame);
  frame = requestAnimationFrame(drawAll);
});
document.addEventListener("keydown", ({ key, target, ctrlKey, altKey, metaKey }) => {
  const view = VIEWS.find((each) => each.key === key);
  if (view && !ctrlKey && !altKey && !metaKey && !target.closest("input, select, dialog")) location.hash = `#/${view.id}`;
});
document.addEventListener("visibilitychange", tick);
window.addEventListener("hashchange", drawAll);
setInterval(tick, TICK_MS);
keepPolling(tick);
