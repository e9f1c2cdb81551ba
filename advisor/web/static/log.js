// Past advice and what became of it, beside the operators' actions.

import { Query } from "./api.js";
import { chooser, h, panel, redraw, table } from "./dom.js";
import { NO_VALUE, difference, label, moment, objectivePlaces, placesForSize, setpointPlaces, signed, words } from "./format.js";
import { isMoving } from "./setpoints.js";
import { flag } from "./symbols.js";

const PAGE = 50;

const entries = new Query();
const actions = new Query();
let onlyMoves = true;
let pageStarts = []; // the `before_cycle` of each page that has been turned to

export function logView(now) {
  const before = pageStarts.length ? `&before_cycle=${pageStarts.at(-1)}` : "";
  entries.follow(`log?limit=${PAGE}&only_moves=${onlyMoves}${before}`, now.version);
  actions.follow("actions", now.version);
  return [advicePanel(now), actionsPanel()];
}

function turnTo(starts, moves = onlyMoves) {
  [pageStarts, onlyMoves] = [starts, moves];
  document.querySelector("#advice-log .scroll")?.scrollTo(0, 0);
  redraw();
}

function advicePanel(now) {
  const rows = entries.data ?? [];
  const tools = h("div.tools",
    chooser("Show", { "Moves only": true, "All cycles": false }, onlyMoves, (moves) => turnTo([], moves)),
    h("button", { disabled: !pageStarts.length, onclick: () => turnTo(pageStarts.slice(0, -1)) }, "Newer"),
    h("button", { disabled: entries.data?.length < PAGE, onclick: () => rows.length && turnTo([...pageStarts, rows.at(-1).cycle]) }, "Older"),
    h("a.button", { href: `api/log.csv?only_moves=${onlyMoves}`, download: true }, "Export CSV"));
  const gains = Object.entries(now.advice.objectives).map(([name, { unit }]) => {
    const text = `${label(now.layout, "objectives", name)}${unit && `, ${unit}`}`;
    return h("th.gains", { title: text }, h("span", text), h("div", h("span", "predicted"), h("span", "realised")));
  });
  const headings = [h("th.time", "Time"), h("th.status", "Advice"), "Steps or reason", h("th.response", "Answer"), h("th.followed", "Followed"), ...gains];
  return panel("advice-log", "Advice log", tools,
    rows.length ? table("Advice log", headings, rows.map((entry) => adviceRow(now, entry))) : nothing(entries, onlyMoves ? "No move is logged here." : "No cycle is logged here."));
}

function adviceRow(now, entry) {
  const { response, outcome } = entry;
  const gain = (name) => {
    const steps = entry.objectives[name] ?? {};
    const places = now.live && now.advice.front.length ? objectivePlaces(now.advice, name) : placesForSize(steps.current);
    const predicted = outcome?.predicted[name] ?? (entry.status === "move" ? difference(steps.next, steps.current, 12) : null);
    return h("td.gains.number", entry.status === "move" &&
      h("div", h("span", signed(predicted, places)), h("span", signed(outcome?.realised[name], places))));
  };
  return h("tr", { "data-cycle": entry.cycle, class: outcome && outcome.followed !== "no" && "was-followed" },
    h("td.time", { title: `Cycle ${entry.cycle}` }, moment(entry.time)),
    h("td.status", h(entry.status === "move" ? "b" : "span", words(entry.status))),
    h("td.detail", entry.status === "move" ? steps(now, entry) : entry.reasons.map(({ message }) => message).join(" ")),
    h("td.response", response && [`${words(response.decision)} by ${response.by}`, h("small", { title: response.note }, response.note)]),
    h("td.followed", entry.status === "move" && (outcome ? words(outcome.followed) : NO_VALUE)),
    Object.keys(now.advice.objectives).map(gain));
}

function steps({ advice }, entry) {
  return Object.entries(entry.setpoints).filter(([, setpoint]) => isMoving(setpoint)).map(([name, setpoint]) => {
    const places = setpointPlaces({ ...advice.setpoints[name], ...setpoint });
    return [h("span.move", `${name} `, h("b", signed(difference(setpoint.next, setpoint.current, places), places))), " "];
  });
}

function actionsPanel() {
  const items = (actions.data ?? []).map(({ time, by, via, summary }) =>
    h("li", h("small", `${moment(time)} · ${by} · ${via === "opcua" ? "OPC UA" : "HTTP"}`), summary));
  return panel("action-log", "Operator actions", null,
    items.length ? h("div.scroll", { tabindex: 0, role: "group", "aria-label": "Actions" }, h("ul", items)) : nothing(actions, "Nobody has acted yet."));
}

function nothing(query, text) {
  return h("p.empty", query.error ? flag("warning", query.error) : query.data ? text : "Loading…");
}
