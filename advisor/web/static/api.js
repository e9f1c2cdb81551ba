// Requests to the daemon.

import { redraw } from "./dom.js";

/**
 * GET, or POST where there is a `body`. A failure throws an Error whose message can be shown.
 * @param {string} path
 * @param {{body?: object, credential?: string, timeoutMs?: number}} [options]
 */
export async function request(path, { body, credential, timeoutMs = 20000 } = {}) {
  const headers = { ...(body && { "Content-Type": "application/json" }), ...(credential && { Authorization: credential }) };
  let response, answer;
  try {
    response = await fetch(`api/${path}`, {
      method: body ? "POST" : "GET",
      body: body && JSON.stringify(body),
      headers,
      // Keeps the browser from opening its own password prompt.
      credentials: credential ? "omit" : "same-origin",
      signal: AbortSignal.timeout(timeoutMs),
    });
    answer = await response.json();
  } catch {
    throw new Error(response?.status >= 400 ? `The advisor answered with error ${response.status}.` : "The advisor does not answer.");
  }
  if (!response.ok) throw Object.assign(new Error(answer.detail), { status: response.status });
  return answer;
}

/** The answer to a request that a view repeats as things change. One is under way at a time. */
export class Query {
  data = null;
  error = null;
  #subject = null;
  #version = null;
  #busy = false;

  /** Call on every draw. A new `version` refreshes the data; a new `subject` also voids it. */
  follow(path, version, body, subject = JSON.stringify([path, body])) {
    if (subject !== this.#subject) [this.data, this.error, this.#subject, this.#version] = [null, null, subject, null];
    if (version !== this.#version && !this.#busy) this.#load(path, version, body);
    return this;
  }

  async #load(path, version, body) {
    const subject = this.#subject;
    [this.#busy, this.#version] = [true, version];
    const [data, error] = await request(path, { body }).then((data) => [data, null], (error) => [null, error]);
    this.#busy = false;
    if (subject === this.#subject) {
      [this.data, this.error] = [data, error?.message ?? null];
      if (error && error.status !== 422) setTimeout(() => this.#retry(), 3000);
    }
    redraw();
  }

  #retry() {
    this.#version = null;
    redraw();
  }
}
