// Tag quality and model health.

import { h, panel, table } from "./dom.js";
import { exact, item, label, number, placesForSize, plural, signed, words } from "./format.js";
import { healthState, trainingVerdict } from "./looks.js";
import { flag } from "./symbols.js";

// The health states of NAMUR NE 107.
const MEANINGS = {
  normal: "Tags and model are in order.",
  maintenance_required: "Something needs an engineer's attention.",
  out_of_specification: "The plant is outside the conditions that the advisor can judge.",
  function_check: "The advisor is waiting before it can advise.",
  failure: "The advisor cannot give advice.",
  unknown: "There is no fresh word from the advisor.",
};

export function healthView(now) {
  return [tagsPanel(now), h("div.column", statePanel(now), balancesPanel(now), modelPanel(now))];
}

function nameCell(layout, table, name) {
  return h("th.description", { scope: "row", title: label(layout, table, name) }, label(layout, table, name));
}

function tagsPanel({ advice, layout, live }) {
  const tags = Object.entries(advice.tags);
  const isGood = ([, { quality }]) => quality === "good";
  const rows = [...tags.filter((tag) => !isGood(tag)), ...tags.filter(isGood)].map(([tag, { value, text, unit, quality }]) =>
    h("tr", { "data-name": tag }, nameCell(layout, "tags", tag), h("td.tag", { title: item(layout, "tags", tag).tag }, item(layout, "tags", tag).tag),
      h("td.number.description", text ?? number(value)), h("td.unit", unit),
      h("td.quality", quality === "good" || quality === "unknown" ? words(quality) : flag("warning", quality === "held" ? "Last good value" : words(quality)))));
  const count = live && tags.length > 0 && `${tags.filter(isGood).length} of ${plural(tags.length, "tag")} good`;
  return panel("tags", "Tag quality", h("small", count),
    rows.length
      ? table("Tags", ["Reading", h("th.tag", "Tag"), h("th.number", "Value"), h("th.unit", "Unit"), h("th.quality", "Quality")], rows)
      : h("p.empty", "No tag has been read."));
}

function statePanel({ advice, live }) {
  const facts = {
    Retraining: advice.retraining_due ? flag("warning", "Due") : "Not due",
    Cycle: advice.cycle,
    "Points tried": advice.evaluations.toLocaleString("en-GB"),
    "Points on the front": advice.front.length,
    Search: advice.evaluations ? (advice.warm_started ? "From the last front" : "From scratch") : "None",
  };
  return panel("state", "Advisor health", h("small", "NAMUR NE 107"),
    h("div.scroll",
      h("p.lead", h("b", healthState(advice.health)), " ", MEANINGS[advice.health]),
      advice.model_verdict && h("p", { id: "model-verdict" },
        advice.model_verdict.code === "not_ready" ? flag("warning", trainingVerdict(advice)) : trainingVerdict(advice)),
      h("ul", advice.reasons.concat(advice.notes).map(({ message }) => h("li", message))),
      live && h("dl", Object.entries(facts).map(([term, value]) => h("div", h("dt", term), h("dd", value))))));
}

function balancesPanel({ advice, layout }) {
  const rows = Object.entries(advice.balances).map(([name, { value, tolerance, open, suspects, unit }]) =>
    h("tr", { "data-name": name }, nameCell(layout, "balances", name),
      h("td.number", signed(value, placesForSize(10 * tolerance))), h("td.number", `± ${exact(tolerance)}`), h("td.unit", unit),
      h("td", open ? flag("warning", "Open", suspects.length > 0 && `: suspect ${suspects.map((tag) => label(layout, "tags", tag)).join(" or ")}`)
        : value === null ? "Not known" : "Adds up")));
  return rows.length > 0 && panel("balances", "Balances", h("small", "What must add up, if the instruments are right"),
    table("Balances", ["Balance", h("th.number", "Off by"), h("th.number", "Allowed"), h("th.unit", "Unit"), "State"], rows));
}

function modelPanel({ advice, layout }) {
  const rows = Object.entries(advice.outputs).map(([output, health]) => {
    const { measured, predicted, residual, bias, error, correction, unit } = health;
    const places = placesForSize(measured, predicted);
    return h("tr", { "data-name": output }, nameCell(layout, "tags", output),
      [number(measured, places), number(predicted, places), signed(residual, places), signed(bias, places), number(error, places)]
        .map((text) => h("td.number", text)),
      h("td.unit", unit),
      h("td.quality", correction === "paused" ? flag("warning", "Paused") : correction === "unmeasured" ? "No sensor" : words(correction)));
  });
  const headings = ["Output", ...["Measured", "Predicted", "Residual", "Bias", "± Error"].map((text) => h("th.number", text)),
    h("th.unit", "Unit"), h("th.quality", "Correction")];
  return panel("model", "Model against plant", h("small", "Predicted includes the bias. Residual is measured less predicted."),
    rows.length ? table("Outputs", headings, rows) : h("p.empty", "Nothing has been predicted."));
}
