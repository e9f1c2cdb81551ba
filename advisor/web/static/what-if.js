// Typed setpoints and what the model predicts for them. Nothing here changes the plant or the advice.

import { Query } from "./api.js";
import { besideLimits, breach, constraintBar, setpointBar } from "./bars.js";
import { h, panel, redraw, table } from "./dom.js";
import {
  difference, isNumber, judgement, label, number, objectivePlaces, parseNumber, placesForSize, rowName, setpointPlaces, signed,
} from "./format.js";
import { flag, symbol } from "./symbols.js";

const PAUSE_MS = 300;

const prediction = new Query();
const typed = new Map();
let typing = null;

export function whatIfView(now) {
  const names = Object.keys(now.advice.setpoints);
  const given = names.filter((name) => typed.get(name)?.trim()).map((name) => [name, parseNumber(typed.get(name))]);
  const unreadable = given.filter(([, value]) => !isNumber(value)).map(([name]) => name);
  const canAsk = now.live && !unreadable.length;
  if (canAsk && !typing) prediction.follow("what-if", now.version, { setpoints: Object.fromEntries(given) });
  const result = canAsk ? prediction.data : null;
  return [
    h("div.column", trialPanel(now, unreadable), limitsPanel(now, result)),
    h("div.column", resultPanel(now, result, unreadable), outputsPanel(now, result)),
  ];
}

function onType(name, text) {
  typed.set(name, text);
  clearTimeout(typing);
  typing = setTimeout(() => {
    typing = null;
    redraw();
  }, PAUSE_MS);
  redraw();
}

function fill({ setpoints }, step) {
  for (const [name, setpoint] of Object.entries(setpoints)) {
    const differs = step && isNumber(setpoint[step]) && setpoint[step] !== setpoint.current;
    typed.set(name, differs ? setpoint[step].toFixed(setpointPlaces(setpoint)) : "");
    document.getElementById(`try-${name}`).value = typed.get(name);
  }
  redraw();
}

function trialPanel({ advice, layout }, unreadable) {
  const rows = Object.entries(advice.setpoints).map(([name, setpoint]) => {
    const places = setpointPlaces(setpoint);
    const input = h("input", {
      id: `try-${name}`,
      value: typed.get(name),
      inputmode: "decimal",
      autocomplete: "off",
      maxlength: 24,
      placeholder: "as now",
      "aria-label": label(layout, "tags", name),
      "aria-invalid": String(unreadable.includes(name)),
      oninput: ({ target }) => onType(name, target.value),
    });
    return h("tr", rowName(layout, "tags", name), h("td.number.now", number(setpoint.current, places)), h("td.try", input),
      h("td.unit", setpoint.unit), h("td.range", setpointBar({ ...setpoint, next: null, target: parseNumber(typed.get(name)) })));
  });
  const given = advice.status !== "withheld";
  const tools = h("div.tools",
    h("button", { disabled: !given, onclick: () => fill(advice, "next") }, "Copy the move"),
    h("button", { disabled: !given, onclick: () => fill(advice, "target") }, "Copy target"),
    h("button", { onclick: () => fill(advice, null) }, "Clear"));
  return panel("trial", "Try setpoints", [h("small.grow", "This changes nothing on the plant"), tools],
    table("Setpoints to try", [h("th.name", "Setpoint"), ...twoHeadings(), h("th.unit", "Unit"), h("th.range", "Range")], rows));
}

function twoHeadings() {
  return [h("th.number", symbol("now"), " Now"), h("th.number.try", symbol("target"), " What if")];
}

function resultPanel(now, result, unreadable) {
  const { advice, layout } = now;
  const objectives = Object.entries(advice.objectives).map(([name, { unit, goal }]) => {
    const { current, predicted } = result?.objectives[name] ?? {};
    const places = Math.max(placesForSize(current), objectivePlaces(advice, name));
    const change = difference(predicted, current, places);
    return h("div.gain", { "data-name": name }, h("h3", label(layout, "objectives", name)),
      h("p", h("strong", number(predicted, places)), ` ${unit}`),
      h("small", isNumber(change) ? [h("b", `${signed(change, places)} ${judgement(change, goal)}`), ` · now ${number(current, places)}`] : "\u00a0"));
  });
  return panel("prediction", "Prediction", null,
    h("div.gains", { class: typing && "pending" }, objectives),
    h("div.scroll", h("ul", { id: "broken", "aria-live": "polite" }, findings(now, result, unreadable).map((finding) => h("li.flagged", finding)))));
}

function findings({ live, layout }, result, unreadable) {
  if (!live) return [flag("warning", "No prediction without fresh readings from the advisor.")];
  if (unreadable.length) {
    return unreadable.map((name) => flag("warning", `${label(layout, "tags", name)}: type a number, with a point for decimals.`));
  }
  if (prediction.error) return [flag("warning", prediction.error)];
  if (!result || typing) return ["Predicting…"];
  return result.broken.length ? result.broken.map(({ message }) => flag("warning", message)) : [[symbol("stay"), " No limit is broken."]];
}

function limitsPanel({ advice, layout }, result) {
  const rows = Object.entries(advice.constraints).map(([name, { min, max, unit }]) => {
    const { current, predicted } = result?.constraints[name] ?? {};
    return h("tr", { "data-name": name }, rowName(layout, "constraints", name), h("td.number.now", besideLimits({ min, max }, current)),
      h("td.number.try", besideLimits({ min, max }, predicted)), h("td.unit", unit),
      h("td.range", constraintBar({ min, max, current, target: predicted })), h("td.state", breach({ min, max }, predicted)));
  });
  return rows.length > 0 && panel("trial-limits", "Constraints", null,
    table("Constraints", [h("th.name", "Constraint"), ...twoHeadings(), h("th.unit", "Unit"), h("th.range", "Limits"), h("th.state", "State")], rows));
}

function outputsPanel({ advice, layout }, result) {
  const rows = Object.entries(result?.outputs ?? advice.outputs).map(([name, { unit }]) => {
    const { current, predicted } = result?.outputs[name] ?? {};
    const places = placesForSize(current ?? predicted);
    const text = label(layout, "tags", name);
    return h("tr", { "data-name": name }, h("th.description", { scope: "row", title: text }, text),
      [number(current, places), number(predicted, places), signed(difference(predicted, current, places), places)].map((cell) => h("td.number", cell)),
      h("td.unit", unit));
  });
  return panel("trial-outputs", "Outputs", null,
    table("Outputs", ["Output", ...["Now", "What if", "Change"].map((text) => h("th.number", text)), h("th.unit", "Unit")], rows));
}
