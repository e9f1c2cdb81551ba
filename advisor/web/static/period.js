// The period of a report: the last so many hours, or two typed times.

import { chooser, h, redraw } from "./dom.js";
import { fullTime } from "./format.js";

const REFRESH_MS = 60000;

export class Period {
  #id;
  #spans;
  #hours;
  #typed = null;

  /** `spans` maps each button's text to its hours. */
  constructor(id, spans, hours) {
    [this.#id, this.#spans, this.#hours] = [id, spans, hours];
  }

  /** Keeps `query` on this period. The last hours end at the daemon's present, not the browser's. */
  follow(query, route, now, version = Math.floor(now.timeMs / REFRESH_MS)) {
    return query.follow(`${route}?${this.parameters(now)}`, `${now.live} ${version}`, undefined, JSON.stringify([this.#hours, this.#typed]));
  }

  parameters({ timeMs }) {
    const [from, to] = this.#typed ?? [timeMs - this.#hours * 3600000];
    return `from=${new Date(from).toISOString()}${to ? `&to=${new Date(to).toISOString()}` : ""}`;
  }

  /** The heading of a report, which is all that is printed of the controls. */
  heading(title, { layout }, report, ...tools) {
    const field = (side, text) => h("label", `${text} `, h("input", { id: `${this.#id}-${side}`, type: "datetime-local", min: "1971-01-01T00:00", max: "2999-01-01T00:00", onchange: () => this.#read() }));
    return h("header.report-heading",
      h("div.grow", h("h2", `${title}: ${layout.name}`), h("p.period", report ? `${fullTime(report.start)} to ${fullTime(report.end)}` : "\u00a0")),
      h("div.tools", chooser("Period", this.#spans, this.#typed ? null : this.#hours, (hours) => this.#choose(hours)),
        field("from", "From"), field("to", "to"), tools, h("button", { onclick: () => print() }, "Print")));
  }

  #fields() {
    return ["from", "to"].map((side) => document.getElementById(`${this.#id}-${side}`));
  }

  #choose(hours) {
    for (const field of this.#fields()) field.value = "";
    [this.#hours, this.#typed] = [hours, null];
    redraw();
  }

  #read() {
    const [from, to] = this.#fields().map((field) => field.validity.valid && Date.parse(field.value));
    this.#typed = from ? [from, to] : null;
    redraw();
  }
}
