// The strip at the top of every view: what to do, what it brings, and how old that is.

import { respond } from "./actions.js";
import { h } from "./dom.js";
import { clock, description, difference, duration, judgement, label, number, objectivePlaces, plural, signed } from "./format.js";
import { isMoving } from "./setpoints.js";
import { flag, symbol } from "./symbols.js";

const LOOKS = {
  move: ["move", "Move"],
  stay: ["stay", "Stay"],
  withheld: ["warning", "Withheld"],
  expired: ["fault", "Expired"],
  lost: ["fault", "No contact"],
  connecting: ["wait", "Connecting"],
};

export function verdictWord(state) {
  return LOOKS[state][1];
}

export function verdict(now) {
  const [icon, word] = LOOKS[now.state];
  const given = now.state === "move" || now.state === "stay";
  return [
    h("div.say", { role: "status" }, h("h1", symbol(now.waiting ? "wait" : icon), word), h("p.why", why(now))),
    h("div.gains", given && Object.keys(now.advice.objectives).map((name) => gain(now, name))),
    h("div.answer", now.state === "move" && answer(now)),
    h("div.age", age(now)),
  ];
}

function why({ state, advice }) {
  switch (state) {
    case "move": {
      const count = plural(Object.values(advice.setpoints).filter(isMoving).length, "setpoint");
      const recovering = advice.notes.some(({ code }) => code === "recovering");
      return [`Change ${count}`, recovering && h("small.own-line", flag("warning", "To get back inside a limit"))];
    }
    case "stay":
      return "No move is worth making";
    case "withheld": {
      const [first, ...more] = advice.reasons;
      return [first?.message, more.length > 0 && h("small", ` and ${more.length} more`)];
    }
    case "expired":
      return "The advisor has stopped renewing its advice. Do not act on earlier numbers.";
    case "lost":
      return "The advisor does not answer. Do not act on earlier numbers.";
    default:
      return "";
  }
}

function gain({ state, advice, layout }, name) {
  const { current, next, target, unit, goal } = advice.objectives[name];
  const places = objectivePlaces(advice, name);
  const change = difference(target, current, places);
  const lines = state === "move"
    ? [
      h("p", h("strong", signed(change, places)), ` ${unit === "%" ? "points" : unit} `, h("b", judgement(change, goal))),
      h("small", `${number(current, places)} → ${number(target, places)}${unit === "%" ? " %" : ""} at target · this step ${signed(difference(next, current, places), places)}`),
    ]
    : [h("p", h("strong", number(current, places)), ` ${unit}`), h("small", "now")];
  return h("div.gain", { "data-name": name }, h("h3", { title: description(layout, "objectives", name) }, label(layout, "objectives", name)), lines);
}

function answer({ advice, choices, layout }) {
  const response = [choices.response, advice.response].find((given) => given?.target_id === advice.target_id);
  const button = (decision, text) =>
    h("button", { id: decision, "aria-pressed": String(response?.decision === decision), onclick: () => respond(advice.target_id, decision) }, text);
  const said = response &&
    `${response.decision === "accepted" ? "Accepted" : "Declined"} by ${response.by}${response.note && `: ${response.note}`}`;
  return [
    layout.actions && h("div", button("accepted", "Accept"), button("declined", "Decline")),
    said && h("small", { title: said }, said),
  ];
}

function age({ state, advice, ageS, quietS }) {
  if (state === "lost") return [h("h3", "Silent for"), h("p", h("strong", duration(quietS))), h("small", "trying again")];
  if (!advice?.cycle) return null;
  return [
    h("h3", state === "withheld" ? "Checked" : "Advice age"),
    h("p", h("strong", duration(ageS)), state === "withheld" && " ago"),
    h("small", { id: "cycle", "data-cycle": advice.cycle }, `at ${clock(advice.time)}`),
  ];
}
