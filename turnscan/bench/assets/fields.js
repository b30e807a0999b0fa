// The fields of a fruit: its id, its sizes and its mass.

import {$, busy, button, fill, hint, icon, make, notice} from "./dom.js";
import {choose} from "./dropping.js";
import {sendFile, state} from "./server.js";

const FIELDS = {
  widest_mm: ["Greatest width", "mm"],
  mass_g: ["Mass", "g"],
  length_mm: ["Length, along the stem", "mm"],
  width_mm: ["Width, across it", "mm"],
  thickness_mm: ["Thickness", "mm"],
  height_mm: ["Height, as it stands", "mm"],
  support_mm: ["Height of a stand", "mm"],
  mat: ["Name of a printed mat"],
};
const AS_IT_STOOD = ["widest_mm", "height_mm"];  // these can only set a scale, which a rig has

function field(name, value) {
  const [words, unit] = FIELDS[name];
  const input = make("input", {name, value, autocomplete: "off", inputmode: unit && "decimal", spellcheck: "false"});
  return make("label.field", words, make("span", input, unit && make("i", unit)));
}

/** The usual ones first, and the others folded away unless one is `given`. */
export function sizeFields({hasRig = false, given = {}} = {}) {
  const names = Object.keys(FIELDS).filter(name => name in given || !(hasRig && AS_IT_STOOD.includes(name)));
  const usual = names.filter(name => ["widest_mm", "mass_g"].includes(name)), others = names.filter(name => !usual.includes(name));
  const [first, rest] = [usual, others].map(some => some.map(name => field(name, given[name])));
  if (first.length === 1) first[0].classList.add("wide");
  if (rest.length % 2) rest.at(-1).classList.add("wide");
  const open = others.some(name => name in given);
  return [first, make("details", {open}, make("summary", "Other sizes, or a mat"), make("div", rest))];
}

/** A hand scanner types the id and then Enter, which here moves on to the next field. */
export function idField(form) {
  const input = make("input", {
    name: "id", list: "awaited", autocomplete: "off", autocapitalize: "off", spellcheck: "false", enterkeyhint: "next",
    "aria-label": "Id", placeholder: "Type or scan it",
    input: () => showSheet(form),
    keydown: event => event.key === "Enter" && (event.preventDefault(), $("input:not([name=id])", form).focus()),
  });
  const readLabel = async ([file]) => {
    fill($(".outcome", form), busy("Reading the label"));
    try {
      setId(form, (await sendFile("/api/label", file)).id);
      fill($(".outcome", form));
    } catch (error) {
      showFault(form, error);
    }
  };
  const scan = button([icon("code"), "Label"], () => choose({accept: "image/*", capture: true}, readLabel));
  scan.title = "Read the id from a photograph of its label";
  return make("div.field.wide", make("span", {"aria-hidden": true}, "Id"), make("span", input, scan));
}

export function setId(form, id) {
  $("[name=id]", form).value = id;
  showSheet(form);
}

/** What the sheet has for this id holds unless it is typed over. */
function showSheet(form) {
  const given = state.fruit.find(fruit => fruit.id === idOf(form))?.given ?? {};
  for (const input of sizeInputs(form)) input.placeholder = given[input.name] ?? "";
}

const sizeInputs = form => [...form.querySelectorAll("input")].filter(input => input.name in FIELDS);
export const idOf = form => $("[name=id]", form).value.trim();
export const optionsOf = form => Object.fromEntries(sizeInputs(form).map(input => [input.name, input.value]));

/** For the next fruit. The mat and the stand stay on the table. */
export function clear(form) {
  for (const input of sizeInputs(form)) if (!["mat", "support_mm"].includes(input.name)) input.value = "";
  setId(form, "");
}

export function forgetFault(form) {
  for (const input of form.querySelectorAll("[aria-invalid]")) input.ariaInvalid = null;
  fill($(".outcome", form));
}

export function showFault(form, error) {
  forgetFault(form);
  fill($(".outcome", form), notice(error.isCancelled ? "waiting" : "bad", null, error.message));
  const input = error.field && $(`[name=${error.field}]`, form);
  if (!input) return;
  input.closest("details")?.setAttribute("open", "");
  input.ariaInvalid = "true";
  input.focus();
}

/** For a form that makes a new take. An id that has photographs needs the person's word, which `again` then has. */
export function retaking(form) {
  let allowed = null;
  const KEPT = "The earlier take and its result are kept.";
  return {
    get again() { return allowed === idOf(form); },
    done() { allowed = null; },
    begin(id, hasPhotographs) {
      allowed = hasPhotographs ? id : null;
      setId(form, id);
      fill($(".outcome", form), hasPhotographs && notice("waiting", `Taking ${id} again`, KEPT));
    },
    failed(error) {
      if (error.field !== "again") return showFault(form, error);
      const id = idOf(form), confirm = button("Take it again", () => ((allowed = id), form.requestSubmit()));
      fill($(".outcome", form), notice("warn", error.message, hint(`Give another id, or take it again. ${KEPT}`), confirm));
      $("[name=id]", form).select();
    },
  };
}
