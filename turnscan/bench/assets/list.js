// The queue and the results. The list is one stop for Tab, and the arrow keys move within it.

import {$, fill, make, number, progress, refill} from "./dom.js";
import {onState, state} from "./server.js";
import {STATUSES, cubicCentimetres, stageWords, statusOf, thumbnailOf} from "./words.js";

const SEARCH_FROM = 9;  // fruit: fewer are seen at a glance
const LINES = {waiting: "In the queue", failed: "See why", missing: "No photographs yet", excluded: "Not in the statistics"};

const list = $("#rows"), search = $("#search"), rows = new Map(), statuses = new Map();
let only = null, current = null, drawn;

export function markCurrent(key) {
  current = key;
  draw();
}

onState(draw);
search.addEventListener("input", draw);
list.addEventListener("keydown", event => {
  const row = event.target.closest("li");
  const next = {ArrowDown: row?.nextSibling, ArrowUp: row?.previousSibling, Home: list.firstChild, End: list.lastChild}[event.key];
  if (!next) return;
  event.preventDefault();
  tabTo(next.firstChild);
  next.firstChild.focus();
});

function draw() {
  const about = JSON.stringify([state.revision, state.job, only, current, search.value]);
  if (about === drawn || !state.revision) return;
  drawn = about;
  const {fruit} = state, wanted = search.value.trim().toLowerCase();
  drawCounts(fruit);
  const shown = fruit.filter(one => (!only || one.status === only) && one.id.toLowerCase().includes(wanted));
  const focused = list.contains(document.activeElement) && document.activeElement;
  place(shown.map(row));
  if (focused) focused.focus({preventScroll: true});
  tabTo(focused?.isConnected ? focused : $("[aria-current]", list) ?? $("a", list));
  search.hidden = fruit.length < SEARCH_FROM && !wanted;
  $("#table").hidden = !fruit.length;
  fill($("#no-rows"), !shown.length && (fruit.length ? "No fruit has such an id." : "No fruit yet. Each one that you add appears here, with its verdict."));
  fill($("#folder"), `Everything is kept in ${state.folder}`);
  refill($("#awaited"), state.revision, () => fruit.filter(one => one.status === "missing").map(one => make("option", {value: one.id})));
  fruit.forEach(announce);
}

/** Only the rows that are out of place move. */
function place(items) {
  const kept = new Set(items);
  for (const item of [...list.children]) if (!kept.has(item)) item.remove();
  let next = list.firstChild;
  for (const item of items) {
    if (item === next) next = next.nextSibling;
    else list.insertBefore(item, next);
  }
}

function tabTo(link) {
  $("[tabindex='0']", list)?.setAttribute("tabindex", -1);
  link?.setAttribute("tabindex", 0);
}

function drawCounts(fruit) {
  const counts = Object.keys(STATUSES).map(status => [status, fruit.filter(one => one.status === status).length]).filter(([, count]) => count);
  const hadFocus = $("#counts").contains(document.activeElement) && document.activeElement.value;
  if (!counts.some(([status]) => status === only)) only = null;
  refill($("#counts"), [counts, only], () => counts.map(([status, count]) => make(`button.tag.${status}`, {
    value: status, "aria-pressed": String(status === only), click: () => ((only = status === only ? null : status), draw()),
  }, `${number(count)} ${status === "waiting" ? "in the queue" : STATUSES[status].toLowerCase()}`)));
  if (hadFocus) $(`#counts [value=${hadFocus}]`)?.focus();
  fill($("#queued"), String(Object.fromEntries(counts).waiting ?? ""));
}

function row(fruit) {
  if (!rows.has(fruit.key)) {
    const picture = make("img", {alt: "", loading: "lazy"});
    rows.set(fruit.key, make("li", make("a", {href: `#/fruit/${fruit.key}`, tabindex: -1}, picture, make("div"), make("span.tag"))));
  }
  const item = rows.get(fruit.key), link = item.firstChild, [picture, text, tag] = link.children;
  const status = statusOf(fruit), isWorking = status === "working", words = isWorking ? stageWords() : line(fruit);
  link.ariaCurrent = fruit.key === current ? "page" : null;
  refill(text, [fruit.id, fruit.version, status, words, isWorking && state.job.share], () => {
    link.className = status;
    picture.src = thumbnailOf(fruit);
    fill(tag, STATUSES[status]).hidden = isWorking;
    return [make("b", fruit.id), make("span.hint", words), isWorking && progress(state.job.share, "Done")];
  });
  return item;
}

function line({status, figures, given}) {
  if (LINES[status]) return LINES[status];
  if (!figures.volume_mm3) return "No scale yet";
  return `${cubicCentimetres(figures.volume_mm3)} cm³` + (given.mass_g ? ` · ${given.mass_g} g` : "");
}

/** Tell a screen reader of a verdict as it comes. */
function announce({key, id, status}) {
  if (statuses.get(key) === "waiting" && status !== "waiting") fill($("#spoken"), `${id}: ${STATUSES[status]}`);
  statuses.set(key, status);
}
