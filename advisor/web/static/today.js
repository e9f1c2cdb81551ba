// What holds today, and the dialogs that change it: a pause, no tests, locks, limits, bounds and prices.

import { act, askAndAct } from "./actions.js";
import { h, panel, scroller } from "./dom.js";
import { balanceInWords, exact, isNumber, item, label, parseNumber, withUnit } from "./format.js";
import { labButton, labNotices } from "./lab.js";
import { trainingVerdict } from "./looks.js";
import { orderList, ordersOf } from "./orders.js";
import { flag } from "./symbols.js";

const HOURS = { "1 hour": 1, "2 hours": 2, "4 hours": 4, "8 hours": 8, "12 hours": 12, "1 day": 24, "3 days": 72, "1 week": 168 };
const USUAL_HOURS = 8;
const NOTICES = ["order_ending", "order_ended", "choices_lost", "not_earning", "impossible_prediction"];

export function isNotice({ code }) {
  return NOTICES.includes(code);
}

export function todayPanel(now) {
  const { advice, choices, layout, live } = now;
  const orders = now.state === "lost" ? [] : ordersOf(now, choices);
  const notices = [
    ...(advice.model_verdict?.code === "not_ready" ? [trainingVerdict(advice)] : []),
    ...Object.entries(advice.balances).filter(([, { open }]) => open).map(([name, balance]) => balanceInWords(layout, name, balance)),
    ...labNotices(now),
    ...advice.notes.filter(isNotice).map(({ message }) => message),
  ];
  const end = ({ key, verb, what, end: action }) => layout.actions &&
    h("button.slight", { id: `end-${key}`, "aria-label": `${verb}: ${what}`, onclick: () => act(action, "It ends from the next cycle.") }, verb);
  const tools = layout.actions && h("div.tools",
    labButton(now),
    adjustablePrices(now).length > 0 && h("button", { id: "set-price", disabled: !live, onclick: () => setPrice(now) }, "Set a price"),
    layout.tests && !choices.no_tests && h("button", { id: "no-tests", disabled: !live, onclick: stopTests }, "No tests"),
    !choices.pause && h("button", { id: "pause", disabled: !live, onclick: pause }, "Pause advice"));
  const none = now.state === "lost" ? "Not known" : "No pause, lock or changed limit";
  return panel("today", "In force", [h("small.grow", orders.length ? `${orders.length} set by operators` : none), tools],
    orders.length + notices.length > 0 &&
      scroller("Orders in force", h("ul.notices", notices.map((text) => h("li.flagged", flag("warning", text)))), orderList(now, orders, end)));
}

function pause() {
  return askAndAct({
    title: "Pause the advice",
    text: "No move is advised until the pause ends.",
    button: "Pause",
    fields: termFields({ mayBeOpen: true }),
    action: (form) => ({ kind: "pause", ...terms(form) }),
  });
}

function stopTests() {
  return askAndAct({
    title: "No tests this shift",
    text: "No move is advised only in order to learn. Moves for gain, and back inside a limit, go on.",
    button: "Stop tests",
    fields: termFields({ mayBeOpen: true }),
    action: (form) => ({ kind: "tests", allowed: false, ...terms(form) }),
  });
}

export function lock(setpoint, text) {
  return askAndAct({
    title: `Lock ${text}`,
    text: "No move is advised for it, and the other setpoints are chosen around it.",
    button: "Lock",
    fields: termFields({ mayBeOpen: true }),
    action: (form) => ({ kind: "lock", setpoint, locked: true, ...terms(form) }),
  });
}

/** A constraint's limit or a setpoint's bounds. A side that nobody has changed stays the config's. */
export function setSides({ advice, choices, layout }, kind, name) {
  const [table, key, entry, order] = kind === "limit"
    ? ["constraints", "constraint", advice.constraints[name], choices.limits[name]]
    : ["tags", "setpoint", advice.setpoints[name], choices.bounds[name]];
  const { unit, adjustable } = item(layout, table, name);
  const sides = [["min", "Minimum"], ["max", "Maximum"]].filter(([side]) => isNumber(entry[side]));
  return askAndAct({
    title: `Set the ${kind} of ${label(layout, table, name)}`,
    text: `You may set ${range(adjustable, unit)}. The usual ${kind === "limit" ? "limit returns" : "bounds return"} when the time is up.`,
    button: "Set",
    fields: [sides.map(([side, text]) => numberField(side, unit ? `${text}, ${unit}` : text, order?.[side] ?? entry[side])), termFields()],
    action: (form) => {
      const given = sides.map(([side, text]) => [side, typedNumber(form[side], text)])
        .filter(([side, value]) => value !== entry[side] || isNumber(order?.[side]));
      if (!given.length) throw new Error("Nothing is changed. Type a new value.");
      return { kind, [key]: name, ...Object.fromEntries(given), ...terms(form) };
    },
  });
}

function setPrice(now) {
  const { advice, layout } = now;
  const options = adjustablePrices(now).map((name) => h("option", { value: name }, label(layout, "prices", name)));
  const hint = (name) => {
    const { unit, adjustable } = item(layout, "prices", name);
    return `${advice.prices[name] ? `It is ${withUnit(exact(advice.prices[name].value), unit)} now. ` : ""}You may set ${range(adjustable, unit)}.`;
  };
  const allowed = h("p", hint(options[0].value));
  const onchange = ({ target }) => allowed.replaceChildren(hint(target.value));
  return askAndAct({
    title: "Set a price",
    text: "The usual price returns when the time is up.",
    button: "Set",
    fields: [h("label", "Price", h("select", { name: "price", onchange }, options)), allowed, numberField("amount", "New value"), termFields()],
    action: (form) => ({ kind: "price", price: form.price.value, value: typedNumber(form.amount, "New value"), ...terms(form) }),
  });
}

function adjustablePrices({ layout }) {
  return Object.keys(layout.items.prices).filter((name) => layout.items.prices[name].adjustable);
}

function range([low, high], unit) {
  return `from ${exact(low)} to ${withUnit(exact(high), unit)}`;
}

function numberField(name, text, value) {
  return h("label", text, h("input", { name, value, inputmode: "decimal", autocomplete: "off", maxlength: 24, required: true }));
}

function typedNumber({ value }, text) {
  const typed = parseNumber(value);
  if (!isNumber(typed)) throw new Error(`${text}: type a number, with a point for decimals.`);
  return typed;
}

function termFields({ mayBeOpen = false } = {}) {
  const options = Object.entries(HOURS).map(([text, hours]) => h("option", { value: hours * 3600, selected: hours === USUAL_HOURS }, text));
  return [
    h("label", "For how long", h("select", { name: "term" }, options, mayBeOpen && h("option", { value: "" }, "Until further notice"))),
    h("label", "Reason", h("input", { name: "note", maxlength: 500, autocomplete: "off", required: true })),
  ];
}

function terms({ term, note }) {
  return { for_s: Number(term.value) || null, note: note.value.trim() };
}
