// Operators' actions. The credential lives in this module alone, so a reload or a closed tab signs out.

import { request } from "./api.js";
import { h, patch, redraw } from "./dom.js";
import { poll } from "./feed.js";
import { flag } from "./symbols.js";

const SHIFT_MS = 12 * 3600 * 1000;
const TOAST_MS = 6000;

let operator = null;
let signOutTimer, toastTimer;

export function operatorName() {
  return operator?.name;
}

/** Resolves to whether somebody is signed in. */
export async function signIn() {
  return Boolean(operator) || ask("sign-in", async ({ user, password }) => {
    const bytes = new TextEncoder().encode(`${user.value.trim()}:${password.value}`);
    const credential = `Basic ${btoa(String.fromCharCode(...bytes))}`;
    const { name } = await request("sign-in", { body: {}, credential });
    operator = { name, credential };
    signOutTimer = setTimeout(signOut, SHIFT_MS);
    redraw();
  });
}

export function signOut() {
  operator = null;
  clearTimeout(signOutTimer);
  redraw();
}

export function prefer(objectives) {
  const what = objectives ? "Your trade-off" : "The configured trade-off";
  return act({ kind: "prefer", objectives }, `${what} applies from the next cycle.`);
}

/** Answers the move that was on the screen at the click, whatever has arrived since. */
export function respond(moveId, decision) {
  const declining = decision === "declined";
  const button = declining ? "Decline" : "Accept";
  return askAndAct({
    title: `${button} move ${moveId}`,
    text: declining ? "Your reason is logged. The decline shows under In force, and holds until it lapses or is ended, unless a limit needs the move." : "Your answer is logged. You still enter the values yourself.",
    button,
    fields: h("label", declining ? "Reason" : "Note (optional)", h("input", { name: "note", maxlength: 500, autocomplete: "off", required: declining })),
    action: ({ note }) => ({ kind: "respond", move_id: moveId, decision, note: note.value.trim() }),
  });
}

/** Shows a dialog of `fields`, and sends what `action` makes of them. It may throw an Error to show. */
export async function askAndAct({ title, text, button, fields, action }) {
  if (!(await signIn())) return;
  document.getElementById("ask-fields").replaceChildren(...h("div", h("h2", { id: "ask-title" }, title), h("p", text), fields).childNodes);
  document.querySelector("#ask [name=send]").textContent = button;
  await ask("ask", async (form) => {
    if (await signIn()) await send(action(form));
    else throw new Error("Sign in to act.");
  });
}

export async function act(action, confirmation) {
  if (!(await signIn())) return;
  await send(action).then(() => toast(confirmation), (error) => toast(flag("warning", error.message)));
}

async function send(action) {
  try {
    await request("actions", { body: action, credential: operator.credential });
  } catch (error) {
    if (error.status === 401 || error.status === 403) signOut();
    throw error;
  }
  await poll();
  redraw();
}

/** Shows a dialog until `submit` succeeds or it is cancelled. A failure keeps what was typed. */
function ask(id, submit) {
  const dialog = document.getElementById(id);
  const [form, message] = [dialog.querySelector("form"), dialog.querySelector(".error")];
  const { send: button, cancel } = form.elements;
  let done = false;
  cancel.onclick = () => dialog.close();
  form.onsubmit = async (event) => {
    event.preventDefault();
    button.disabled = true;
    try {
      await submit(form.elements);
      done = true;
      dialog.close();
    } catch (error) {
      patch(message, flag("warning", error.message));
    }
    button.disabled = false;
  };
  dialog.showModal();
  return new Promise((resolve) => {
    dialog.onclose = () => {
      form.reset();
      patch(message);
      resolve(done);
    };
  });
}

function toast(content) {
  const element = document.getElementById("toast");
  patch(element, h("span", content));
  clearTimeout(toastTimer);
  toastTimer = setTimeout(patch, TOAST_MS, element);
}
