// Views describe their elements afresh, and `patch` changes only what differs, so that focus, scroll
// and typed text survive an update. Strings only ever become text nodes: nothing is parsed as HTML.

const SVG_TAGS = new Set(["svg", "g", "path", "line", "rect", "circle", "text"]);

/** h("td.number.quiet", {title}, ...children). Attributes and children that are null or false are left out. */
export function h(selector, ...children) {
  const [tag, ...classes] = selector.split(".");
  const element = SVG_TAGS.has(tag)
    ? document.createElementNS("http://www.w3.org/2000/svg", tag)
    : document.createElement(tag);
  const attributes = children[0]?.constructor === Object ? children.shift() : {};
  const names = [...classes, attributes.class].filter(Boolean).join(" ");
  element.handlers = {};
  for (const [name, value] of Object.entries({ ...attributes, class: names || null })) {
    if (name.startsWith("on")) element[name] = element.handlers[name] = value;
    else if (isShown(value)) setAttribute(element, name, value === true ? "" : value);
  }
  element.append(...children.flat(Infinity).filter(isShown));
  return element;
}

export function patch(parent, ...children) {
  const focused = document.activeElement;
  patchChildren(parent, [...h("div", children).childNodes]);
  if (focused?.id && !focused.isConnected) document.getElementById(focused.id)?.focus({ preventScroll: true });
}

/** Ask for the page to be drawn again. */
export function redraw() {
  document.dispatchEvent(new Event("redraw"));
}

export function panel(id, title, tools, ...body) {
  return h("section.panel", { id, "aria-label": title }, h("header", h("h2", { title }, title), tools), body);
}

/** A box that scrolls inside its panel, by keyboard too. */
export function scroller(name, ...body) {
  return h("div.scroll", { tabindex: 0, role: "group", "aria-label": name }, body);
}

/** A table that scrolls inside its panel. A heading is a text, or a `th` of its own. */
export function table(name, headings, rows) {
  const head = headings.map((heading) => (heading instanceof Node ? heading : h("th", heading)));
  return scroller(name, h("table", h("thead", h("tr", head)), h("tbody", rows)));
}

/** Buttons of which one is pressed. `options` maps each text to its value. */
export function chooser(name, options, chosen, choose) {
  const button = ([text, value]) =>
    h("button", { "aria-pressed": String(value === chosen), onclick: () => choose(value) }, text);
  return h("div.chooser", { role: "group", "aria-label": name }, Object.entries(options).map(button));
}

function isShown(value) {
  return value !== null && value !== undefined && value !== false;
}

function setAttribute(element, name, value) {
  // The content security policy forbids the style attribute, and allows the style object.
  if (name === "style") element.style.cssText = value;
  else element.setAttribute(name, value);
}

function patchChildren(parent, wanted) {
  wanted.forEach((fresh, index) => {
    const old = parent.childNodes[index];
    if (!old) parent.append(fresh);
    else if (old.nodeName !== fresh.nodeName || old.id !== fresh.id) old.replaceWith(fresh);
    else if (old.nodeType !== Node.TEXT_NODE) patchElement(old, fresh);
    else if (old.data !== fresh.data) old.data = fresh.data;
  });
  while (parent.childNodes.length > wanted.length) parent.lastChild.remove();
}

function patchElement(old, fresh) {
  for (const name of old.getAttributeNames()) if (!fresh.hasAttribute(name)) old.removeAttribute(name);
  for (const { name, value } of fresh.attributes) if (old.getAttribute(name) !== value) setAttribute(old, name, value);
  for (const name in old.handlers) old[name] = null;
  old.handlers = fresh.handlers;
  Object.assign(old, fresh.handlers);
  patchChildren(old, [...fresh.childNodes]);
}
