// Enters setpoints on a rehearsal's stand-in plant. Only a rehearsal's pages load this, or have its route.

import { request } from "./api.js";
import { h, patch } from "./dom.js";
import { present } from "./feed.js";
import { label } from "./format.js";

const TICK_MS = 250;

const banner = /** @type {HTMLElement} */ (document.getElementById("rehearsal"));
const tools = h("div.tools");
const dialog = /** @type {HTMLDialogElement} */ (h("dialog", { id: "rehearsal-entry", "aria-label": "Enter setpoints" }));
let refusal = "";

/** @returns {Record<string, number>} the steps of the move on offer that are yet to be entered */
function advised() {
  const { advice } = present();
  const move = advice?.status === "withheld" ? null : advice?.move;
  const steps = move && move.state !== "settling" ? move.steps.filter(({ entered }) => !entered) : [];
  return Object.fromEntries(steps.map(({ setpoint, after }) => [setpoint, after]));
}

/** @param {Record<string, number>} setpoints */
function enter(setpoints) {
  return request("rehearsal", { body: { setpoints } });
}

/** @param {() => Promise<unknown>} work */
async function showingRefusal(work) {
  refusal = await work().then(() => "", (error) => error.message);
  draw();
}

/**
 * @param {string} name
 * @param {number} value
 */
function field(name, value) {
  const { layout } = present();
  const [title, unit] = layout ? [label(layout, "tags", name), layout.items.tags[name].unit] : [name, ""];
  const next = advised()[name];
  return h("label", h("span", unit ? `${title} (${unit})` : title, next !== undefined && h("small", `Advised: ${next}`)),
    h("input", { name, type: "number", step: "any", required: true, value: String(Number(value.toPrecision(7))) }));
}

async function openDialog() {
  /** @type {{entered: Record<string, number>}} */
  const { entered } = await request("rehearsal");
  const message = h("p.error", { role: "alert" });
  /** @param {SubmitEvent} event */
  const onsubmit = (event) => {
    event.preventDefault();
    const changed = [...dialog.querySelectorAll("input")].filter((input) => input.value !== input.defaultValue);
    enter(Object.fromEntries(changed.map((input) => [input.name, input.valueAsNumber])))
      .then(() => dialog.close(), (error) => patch(message, error.message));
  };
  dialog.replaceChildren(h("form", { onsubmit },
    h("h2", "Enter setpoints on the stand-in"),
    h("p", "On the real plant you enter them in the control system."),
    Object.entries(entered).map(([name, value]) => field(name, value)),
    message,
    h("footer", h("button", { type: "button", onclick: () => dialog.close() }, "Cancel"), h("button.primary", "Enter"))));
  dialog.showModal();
}

function draw() {
  const move = advised();
  patch(tools,
    h("span", { role: "alert" }, refusal),
    h("button", { disabled: Object.keys(move).length === 0, onclick: () => showingRefusal(() => enter(move)) }, "Enter the advised move"),
    h("button", { onclick: () => showingRefusal(openDialog) }, "Enter setpoints…"));
}

// The compact view may be framed by another page, so it never acts.
if (!document.documentElement.classList.contains("compact")) {
  banner.append(tools);
  document.body.append(dialog);
  setInterval(draw, TICK_MS);
}
