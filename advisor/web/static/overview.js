// Several units on one page, each in the place that the config gives it.

import { request } from "./api.js";
import { h, patch } from "./dom.js";
import { amount, duration, isNumber, plural, share, unitOfChange } from "./format.js";
import { healthState, look, lookOf } from "./looks.js";
import { flag, symbol } from "./symbols.js";

const POLL_MS = 1000;
const LOST_AFTER_MS = 4000;

/** @type {any} */
let latest = null;
let askedAt = performance.now();

async function keepPolling() {
  const began = performance.now();
  const answer = await request("overview", { timeoutMs: LOST_AFTER_MS }).catch(() => null);
  if (answer && latest && answer.release !== latest.release) location.reload();
  if (answer) [latest, askedAt] = [answer, began];
  setTimeout(keepPolling, POLL_MS);
  draw();
}

function draw() {
  const lost = performance.now() - askedAt > LOST_AFTER_MS;
  const units = (latest?.units ?? []).map((unit) =>
    lost ? { ...unit, summary: null, fault: null, look: look("lost") } : { ...unit, look: lookOfUnit(unit) });
  document.title = `${latest?.name ?? "advisor"} overview`;
  patch(document.getElementById("top"),
    h("p.plant.grow", h("b", latest?.name), " overview"),
    lost ? flag("fault", "The overview does not answer. Nothing is known of the units.") : totals(units));
  patch(document.getElementById("units"), units.map(tile));
}

function lookOfUnit({ summary, fault }) {
  if (!summary) return look(fault ? "down" : "connecting");
  return lookOf({ ...summary, move: { state: summary.move_state, purpose: summary.move_purpose } });
}

function totals(units) {
  const count = (tone) => units.filter((unit) => unit.look.tone === tone).length;
  const money = units.map(({ summary }) => summary?.benefit?.money).filter((earned) => isNumber(earned?.measured_total));
  const earned = [...new Set(money.map(({ total_unit: unit }) => unit))].map((unit) => {
    const alike = money.filter(({ total_unit: other }) => other === unit);
    const sum = alike.reduce((total, { measured_total: value }) => total + value, 0);
    const uncertainty = Math.hypot(...alike.map(({ measured_uncertainty_total: value }) => value));
    return h("p", "Measured in 24 h: ", h("b", amount({ value: sum, uncertainty }, unit)), ` from ${plural(alike.length, "unit")}`);
  });
  return [
    count("fault") > 0 && flag("fault", `${count("fault")} down`),
    count("warning") > 0 && flag("warning", `${count("warning")} withheld`),
    h("p", `${count("act")} of ${units.length} with a move to enter`),
    earned,
  ];
}

function tile({ name, label, link, summary, fault, silent_s: silentS, look: { icon, word, tone } }) {
  const lines = summary
    ? [health(summary), benefit(summary)]
    : [fault, fault && (isNumber(silentS) ? `Silent for ${duration(silentS)}` : "Never heard from")];
  const title = [label, summary?.reason?.message, fault].filter(Boolean).join("\n");
  return h("a.tile", { href: link, target: "_top", title, "data-name": name, "data-tone": tone },
    h("header", h("h2", label), h("b.word", symbol(icon), word)),
    lines.map((line) => h("p", line)));
}

function health({ health: state, reason }) {
  if (!reason) return ["Health: ", healthState(state)];
  return [state !== "function_check" && [healthState(state), " "], reason.message];
}

/** In money where the unit has prices, else the mean gain in its first objective. The meters go before the model. */
function benefit({ benefit: day, labels }) {
  const [name, first] = Object.entries(day?.objectives ?? {})[0] ?? [];
  const { money } = day ?? {};
  const objective = labels[name ?? ""] ?? "";
  const figures = [
    [money?.measured_total, money?.measured_uncertainty_total, money?.total_unit, "measured in 24 h"],
    [first?.measured, first?.measured_uncertainty, unitOfChange(first?.unit), `${objective}, measured`],
    [money?.realised_total, money?.uncertainty_total, money?.total_unit, "in 24 h, by the model"],
    [first?.realised, first?.uncertainty, unitOfChange(first?.unit), `${objective}, by the model`],
  ];
  const [value, uncertainty, unit, source] = figures.find(([figure]) => isNumber(figure)) ?? [];
  if (!source) return "No benefit is recorded";
  const followed = isNumber(day.moves.share_followed) && h("small", ` · ${share(day.moves.share_followed)} followed`);
  return [h("b", amount({ value, uncertainty }, unit)), ` ${source}`, followed];
}

document.addEventListener("visibilitychange", draw);
setInterval(draw, POLL_MS / 2);
keepPolling();
