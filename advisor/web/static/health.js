// Tag quality and model health.

import { h, panel, table } from "./dom.js";
import { description, number, placesForSize, plural, signed, words } from "./format.js";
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

export function healthState(health) {
  if (["normal", "function_check", "unknown"].includes(health)) return words(health);
  return flag(health === "failure" ? "fault" : "warning", words(health));
}

export function healthView(now) {
  return [tagsPanel(now), h("div.column", statePanel(now), modelPanel(now))];
}

function tagCell(layout, tag) {
  return h("th.tag", { scope: "row", title: `${tag}\n${description(layout, "tags", tag)}`.trim() }, tag);
}

function tagsPanel({ advice, layout, live }) {
  const tags = Object.entries(advice.tags);
  const isGood = ([, { quality }]) => quality === "good";
  const rows = [...tags.filter((tag) => !isGood(tag)), ...tags.filter(isGood)].map(([tag, { value, unit, quality }]) =>
    h("tr", { "data-name": tag }, tagCell(layout, tag), h("td.description", description(layout, "tags", tag)),
      h("td.number", number(value)), h("td.unit", unit),
      h("td.quality", quality === "good" || quality === "unknown" ? words(quality) : flag("warning", quality === "held" ? "Last good value" : words(quality)))));
  const count = live && tags.length > 0 && `${tags.filter(isGood).length} of ${plural(tags.length, "tag")} good`;
  return panel("tags", "Tag quality", h("small", count),
    rows.length
      ? table("Tags", [h("th.tag", "Tag"), "Description", h("th.number", "Value"), h("th.unit", "Unit"), h("th.quality", "Quality")], rows)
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
      h("ul", advice.reasons.concat(advice.notes).map(({ message }) => h("li", message))),
      live && h("dl", Object.entries(facts).map(([term, value]) => h("div", h("dt", term), h("dd", value))))));
}

function modelPanel({ advice, layout }) {
  const rows = Object.entries(advice.outputs).map(([output, health]) => {
    const { measured, predicted, residual, bias, error, correction, unit } = health;
    const places = placesForSize(measured, predicted);
    return h("tr", { "data-name": output }, tagCell(layout, output),
      [number(measured, places), number(predicted, places), signed(residual, places), signed(bias, places), number(error, places)]
        .map((text) => h("td.number", text)),
      h("td.unit", unit),
      h("td.quality", correction === "paused" ? flag("warning", "Paused") : correction === "unmeasured" ? "No sensor" : words(correction)));
  });
  const headings = [h("th.tag", "Output"), ...["Measured", "Predicted", "Residual", "Bias", "± Error"].map((text) => h("th.number", text)),
    h("th.unit", "Unit"), h("th.quality", "Correction")];
  return panel("model", "Model against plant", h("small", "Predicted includes the bias. Residual is measured less predicted."),
    rows.length ? table("Outputs", headings, rows) : h("p.empty", "Nothing has been predicted."));
}
