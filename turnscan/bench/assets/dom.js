// Making elements. Text is only ever added as text, so no id or file name can become markup.

const SVG = "http://www.w3.org/2000/svg";
const DRAWN = ["svg", "use", "image", "path"];

export const $ = (selector, within = document) => within.querySelector(selector);

/** An element from "tag.class.class", perhaps its attributes and listeners, and its children. */
export function make(description, ...children) {
  const [tag, ...classes] = description.split(".");
  const element = DRAWN.includes(tag) ? document.createElementNS(SVG, tag) : document.createElement(tag);
  if (classes.length) element.classList.add(...classes);
  for (const [name, value] of Object.entries(children[0]?.constructor === Object ? children.shift() : {})) {
    if (typeof value === "function") element.addEventListener(name, value);
    else if (value !== false && value != null) element.setAttribute(name, value);
  }
  return fill(element, ...children);
}

/** Replace its children. Those that are false or empty are left out. */
export function fill(element, ...children) {
  element.replaceChildren(...children.flat(Infinity).filter(Boolean));
  return element;
}

/** As `fill`, but only if `about` has changed, so that the focus and a screen reader are left in peace. */
export function refill(element, about, children) {
  const text = JSON.stringify(about);
  if (element.about !== text) fill(element, children());
  element.about = text;
}

export const icon = name => make("svg", {"aria-hidden": true}, make("use", {href: `#i-${name}`}));
export const busy = text => make("p.busy", text);
export const hint = (...text) => make("p.hint", ...text);
export const button = (text, click) => make("button", {type: "button", click}, text);
export const progress = (share, label) => make("progress", {value: share, "aria-label": label});

/** The tone is good, warn, bad or waiting. */
export function notice(tone, heading, ...parts) {
  const lines = parts.flat().map(part => (part && typeof part === "string" ? make("p", part) : part));
  return make(`div.notice.${tone}`, heading && make("p", make("b", heading)), lines);
}

export const number = (value, places = 0) =>
  value.toLocaleString("en", {minimumFractionDigits: places, maximumFractionDigits: places});
export const counted = (count, noun) => `${number(count)} ${noun}${count === 1 ? "" : "s"}`;

export function size(bytes) {
  if (bytes >= 1e9) return `${number(bytes / 1e9, 1)} GB`;
  return bytes >= 1e6 ? `${number(bytes / 1e6, 1)} MB` : `${number(Math.ceil(bytes / 1e3))} kB`;
}

/** Run a form's work on submit, once at a time. What it throws goes to `failed`. */
export function onSubmit(form, work, failed) {
  const submit = $("button:not([type=button])", form);
  form.addEventListener("submit", async event => {
    event.preventDefault();
    if (submit.ariaDisabled) return;
    submit.ariaDisabled = "true";
    await work().catch(failed);
    submit.ariaDisabled = null;
  });
}
