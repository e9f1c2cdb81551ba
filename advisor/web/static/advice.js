// The first screen.

import { bindingSide, breach, constraintBar, constraintPlaces } from "./bars.js";
import { h, panel, table } from "./dom.js";
import { number, rowName } from "./format.js";
import { frontPanel } from "./front.js";
import { setpointsPanel, stepHeadings } from "./setpoints.js";
import { flag } from "./symbols.js";

export function adviceView(now) {
  return [
    h("div.column", setpointsPanel(now), constraintsPanel(now)),
    h("div.column", frontPanel(now), explanationPanel(now)),
  ];
}

function constraintsPanel({ advice, layout }) {
  const rows = Object.entries(advice.constraints).map(([name, constraint]) => {
    const { current, next, target, unit } = constraint;
    const places = constraintPlaces(constraint);
    const side = bindingSide(constraint);
    return h("tr", { "data-name": name },
      rowName(layout, "constraints", name),
      h("td.step", breach(constraint, current, places) ?? (side && h("span.binding", `Binds at ${side === "low" ? "min" : "max"}`))),
      [current, next, target].map((value) => h("td.number", number(value, places))),
      h("td.unit", unit),
      h("td.range", constraintBar(constraint)));
  });
  const headings = [h("th.name", "Constraint"), h("th.step", "State"), ...stepHeadings(), h("th.unit", "Unit"), h("th.range", "Limits")];
  const hint = Object.values(advice.constraints).some(({ binding }) => binding) && "A limit that binds holds the target back";
  return rows.length > 0 && panel("constraints", "Constraints", h("small", hint), table("Constraints", headings, rows));
}

function explanationPanel({ advice, state, waiting }) {
  const said = new Set(advice.reasons.concat(advice.notes).map(({ message }) => message));
  const items = [
    ...advice.reasons.map(({ message }) => (waiting ? h("li", message) : h("li.flagged", flag("warning", message)))),
    ...advice.notes.map(({ message }) => h("li.note", message)),
    ...advice.explanation.filter((sentence) => !said.has(sentence)).map((sentence) => h("li", sentence)),
    state === "withheld" && h("li", "Advice resumes by itself once the cause has cleared."),
    (state === "lost" || state === "expired") && [
      h("li", "The plant is not affected: the advisor never moves it."),
      h("li", "This display recovers by itself. If it does not, ask a control engineer to check the advisor."),
    ],
  ];
  return panel("explanation", "Why", null, h("div.scroll", { tabindex: 0, role: "group", "aria-label": "Explanation" }, h("ul", items)));
}
