// The form for laboratory results: a new one, or the correction, confirmation or withdrawal of an earlier one.

import { askAndAct } from "./actions.js";
import { h } from "./dom.js";
import { exact, isNumber, item, label, moment, number, parseNumber, withUnit } from "./format.js";

/** @typedef {import("./feed.js").Now} Now */

/** @param {Now} now */
export function labButton(now) {
  const text = Object.keys(now.choices.lab_questions).length ? "Check lab result" : "Lab result";
  return now.layout.labs.length > 0 && h("button", { id: "lab", disabled: !now.live, onclick: () => enterResult(now) }, text);
}

/** @param {Now} now */
export function labNotices({ choices, layout }) {
  return Object.values(choices.lab_questions).map((asked) =>
    `${inWords(layout, asked)} is far from the expected ${number(asked.expected)}. It is not used until it is confirmed or corrected.`);
}

/**
 * @param {Now["layout"]} layout
 * @param {Api.LabResult} result
 */
function inWords(layout, { output, value, sampled_at }) {
  return `${label(layout, "tags", output)} of ${moment(sampled_at)}: ${withUnit(exact(value), item(layout, "tags", output).unit)}`;
}

/** @param {Now} now */
function enterResult({ choices, layout, timeMs }) {
  const questioned = Object.values(choices.lab_questions);
  const listed = choices.lab_results.filter(({ value, output, sampled_at }) =>
    isNumber(value) && choices.lab_questions[output]?.sampled_at !== sampled_at);
  const earlier = [...questioned, ...listed.reverse()];
  const outputs = layout.labs.map((name) => {
    const { unit } = item(layout, "tags", name);
    return h("option", { value: name }, [label(layout, "tags", name), unit].filter(Boolean).join(", "));
  });
  const sample = h("select", { name: "sample" }, h("option", { value: "" }, "A new sample"),
    earlier.map((result, index) => h("option", { value: index, selected: index === 0 && questioned.length > 0 }, inWords(layout, result))));
  const amount = h("input", { name: "amount", inputmode: "decimal", autocomplete: "off", maxlength: 24 });
  const rest = h("div", { style: "display: contents" });
  const showChosen = () => {
    const chosen = earlier[sample.value];
    amount.value = chosen ? String(chosen.value) : "";
    rest.replaceChildren(...(chosen ? [h("p", "Send the same value to confirm it, another to correct it, or none to withdraw it.")] : [
      h("label", "What was measured", h("select", { name: "output" }, outputs)),
      h("label", "Day of the sample", h("input", { name: "day", type: "date", value: localDay(timeMs), required: true })),
      h("label", "Time of the sample", h("input", { name: "time", type: "time", required: true })),
    ]));
  };
  sample.onchange = showChosen;
  showChosen();
  return askAndAct({
    title: "Laboratory result",
    text: "Give the time at which the sample was drawn, not the time of the result.",
    button: "Send",
    fields: [h("label", "Sample", sample), rest, h("label", "Result", amount),
      h("label", "Note (optional)", h("input", { name: "note", maxlength: 500, autocomplete: "off" }))],
    action: (/** @type {Record<string, HTMLInputElement>} */ form) => labAction(form, earlier[sample.value]),
  });
}

/**
 * @param {Record<string, HTMLInputElement>} form
 * @param {Api.LabResult | undefined} chosen
 */
function labAction({ output, day, time, amount, note }, chosen) {
  const isWithdrawn = chosen && !amount.value.trim();
  const value = isWithdrawn ? null : parseNumber(amount.value);
  if (!isWithdrawn && !isNumber(value)) throw new Error("Result: type a number, with a point for decimals.");
  return {
    kind: "lab",
    output: chosen?.output ?? output.value,
    sampled_at: chosen?.sampled_at ?? new Date(`${day.value}T${time.value}`).toISOString(),
    value,
    note: note.value.trim(),
  };
}

/**
 * As a date field takes it, in the browser's zone.
 * @param {number} timeMs
 */
function localDay(timeMs) {
  return new Date(timeMs - new Date(timeMs).getTimezoneOffset() * 60000).toISOString().slice(0, 10);
}
