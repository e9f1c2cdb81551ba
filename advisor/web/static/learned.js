// What has been learned of the plant: its step responses, or each slope beside the model's.

import { askAndAct } from "./actions.js";
import { Query } from "./api.js";
import { chooser, h, panel, redraw, scroller, table } from "./dom.js";
import { change, clamp, duration, isNumber, item, label, moment, plural } from "./format.js";
import { hasResponses, responsePanels } from "./responses.js";
import { awaited } from "./symbols.js";

// A difference is clear when it exceeds this many standard errors, and is worth a look when, over the
// setpoint's range, it comes to this share of the output's largest effect.
const CLEAR_ERRORS = 2;
const LEAST_SHARE = 0.03;
const MOST_LISTED = 100;
const LARGEST_LISTED = 15;

const learning = new Query();
let showsResponses = true;
/** @type {string | null} */
let chosen = null; // an output; null for the clear differences of them all

export function learnedView(now) {
  const { layout, live } = now;
  if (live) learning.follow("learning", now.version);
  const data = /** @type {Api.Learning | null} */ (live ? learning.data : null);
  const tools = h("div.tools",
    data && hasResponses(data) && chooser("Show", { "Step responses": true, Slopes: false }, showsResponses, show),
    layout.actions && h("button", { id: "reset-learning", disabled: !live, onclick: reset }, "Reset what was learned"));
  if (data && hasResponses(data) && showsResponses) return responsePanels(now, data, tools);
  const outputs = Object.entries(data?.outputs ?? {}).map(([name, output]) => ({ ...output, name, rows: rowsOf(now, name, output) }));
  if (!data || !outputs.length) {
    const none = "Slopes are shown once the plant's present inputs are known.";
    return panel("slopes", "Learned slopes", tools, live ? awaited(learning, none) : h("p.empty", none));
  }
  const shown = outputs.find(({ name }) => name === chosen);
  const byGap = outputs.flatMap(({ rows }) => rows.filter(({ known }) => known)).sort((a, b) => b.gap - a.gap);
  const clear = byGap.filter(({ differs }) => differs);
  const rows = shown?.rows ?? (clear.length ? clear.slice(0, MOST_LISTED) : byGap.slice(0, LARGEST_LISTED));
  const title = clear.length ? "Slopes that clearly differ from the model" : "No slope clearly differs. These are furthest apart";
  const since = data.since ? `From measurements since ${moment(data.since)}` : "Nothing has been learned yet";
  return [
    panel("learned-outputs", "Outputs", h("small", "slopes that differ"), scroller("Outputs",
      choice(null, "All that clearly differ", clear.length, !shown),
      outputs.map((output) => choice(output.name, label(layout, "tags", output.name),
        output.measured ? output.rows.filter(({ differs }) => differs).length || "" : "no sensor", output === shown)))),
    panel("slopes", shown ? label(layout, "tags", shown.name) : title,
      [h("small.grow", since, shown && ` · responds in about ${duration(shown.time_constant_s)}`), tools],
      table("Slopes", headings(), rows.map((row) => slopeRow(layout, row))),
      h("footer", h("small", `A slope is an output's change for one unit of a setpoint, at the present point. ± is one standard error; the band spans ${CLEAR_ERRORS} each way.`,
        !shown && clear.length > rows.length && ` These are the largest ${rows.length} of ${plural(clear.length, "difference")}.`))),
  ];
}

function show(responses) {
  showsResponses = responses;
  redraw();
}

function choice(name, text, count, pressed) {
  const onclick = () => {
    chosen = name;
    redraw();
  };
  return h("button", { "aria-pressed": String(pressed), title: text, "data-name": name, onclick }, h("span", text), h("b", count));
}

/** Slopes have different units, so they are compared by their effect over each setpoint's range. */
function rowsOf({ advice }, output, { slopes }) {
  const rows = Object.entries(slopes).filter(([setpoint]) => setpoint in advice.setpoints).map(([setpoint, slope]) =>
    ({ ...slope, output, setpoint, span: advice.setpoints[setpoint].max - advice.setpoints[setpoint].min }));
  const largest = Math.max(...rows.map(({ model, learned, span }) => span * Math.max(Math.abs(model), Math.abs(learned)))) || 1;
  return rows.map((row) => {
    const known = [row.model, row.learned, row.uncertainty].every(isNumber);
    const apart = Math.abs(row.learned - row.model);
    const gap = (apart * row.span) / largest;
    return { ...row, known, gap, scale: row.span / largest, differs: known && apart > CLEAR_ERRORS * row.uncertainty && gap > LEAST_SHARE };
  });
}

function headings() {
  return ["Output", "Setpoint", h("th.number", "Model"), h("th.number", "Learned"), h("th.spread"), h("th.per", "Unit"),
    h("th.range", h("i.model"), "Model", h("i.learned"), "Learned"), h("th.finding", "Difference")];
}

function slopeRow(layout, row) {
  const name = (tag) => h("td", label(layout, "tags", tag));
  const [learned, spread, model] = change({ value: row.learned, uncertainty: row.uncertainty }, row.model);
  const unit = `${item(layout, "tags", row.output).unit} per ${item(layout, "tags", row.setpoint).unit || "1"}`;
  return h("tr", { "data-name": `${row.output} ${row.setpoint}`, class: row.differs && "differs" },
    name(row.output), name(row.setpoint), h("td.number", model), h("td.number.learned", learned), h("td.spread", `± ${spread}`),
    h("td.per.description", { title: unit }, unit), h("td.range", row.known && slopeBar(row)), h("td.finding", row.differs && h("span", finding(row))));
}

function finding({ model, learned, uncertainty }) {
  if (model * learned < 0) return Math.abs(learned) > CLEAR_ERRORS * uncertainty ? "Opposite" : "Zero or opposite";
  return Math.abs(learned) > Math.abs(model) ? "Steeper" : "Flatter";
}

function slopeBar({ model, learned, uncertainty, scale }) {
  const at = (slope) => clamp(50 + 42 * slope * scale, 0, 100);
  const [low, high] = [-1, 1].map((side) => at(learned + side * CLEAR_ERRORS * uncertainty));
  return h("div.slope", { "aria-hidden": "true" }, h("i.zero"), h("i.band", { style: `left:${low}%;width:${high - low}%` }),
    h("i.model", { style: `left:${at(model)}%` }), h("i.learned", { style: `left:${at(learned)}%` }));
}

function reset() {
  return askAndAct({
    title: "Reset what was learned",
    text: "The advisor forgets all that it has learned of the plant, and starts again from the model. This cannot be undone.",
    button: "Reset",
    fields: h("label", "Reason", h("input", { name: "note", maxlength: 500, autocomplete: "off", required: true })),
    action: ({ note }) => ({ kind: "reset_learning", note: note.value.trim() }),
  });
}
