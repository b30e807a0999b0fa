// One fruit: its progress or its verdict, and the ways to put it right.

import {retake as retakeByHand} from "./add.js";
import {$, busy, button, fill, hint, make, notice, onSubmit, progress, refill} from "./dom.js";
import {forgetFault, optionsOf, showFault, sizeFields} from "./fields.js";
import {outlined} from "./looks.js";
import {downloads, figures, measurements, sides, view} from "./result.js";
import {retake as retakeOnRig} from "./rig.js";
import {ask, onState, refresh, state} from "./server.js";
import {STATUSES, stageWords, statusOf} from "./words.js";

const FIRST_RUN = "The first scan after installing takes about a minute longer.";

const screen = $("#fruit"), work = make("div.notice.waiting"), trouble = make("div.outcome", {role: "alert"});
let key, drawn, sizes;

export function showFruit(wanted) {
  [key, drawn, sizes] = [wanted, null, null];
  fill(screen, make("div.title", make("h1", {tabindex: -1}, card()?.id)));
  fill(trouble);
  update();
}

const card = () => state.fruit.find(fruit => fruit.key === key);
onState(() => screen.hidden || update());

async function update() {
  const fruit = card(), about = JSON.stringify(fruit ?? state.revision);
  if (fruit?.status === "waiting") showWork(fruit);
  if (about === drawn) return;
  drawn = about;
  const details = await ask("GET", `/api/fruit/${key}`).catch(error => ({error}));
  if (about !== drawn) return;
  if (!details.error) return draw(details);
  if (details.error.isOffline) drawn = null;
  else fill(screen, make("div.title", make("h1", {tabindex: -1}, "Not here")), notice("warn", null, details.error.message));
}

function showWork(fruit) {
  const isWorking = statusOf(fruit) === "working";
  const ahead = state.fruit.filter(one => one.status === "waiting").indexOf(fruit);
  refill(work, [isWorking && state.job, ahead, state.first_run], () => isWorking
    ? [make("b", busy(stageWords())), progress(state.job.share, "Done"), state.first_run && hint(FIRST_RUN)]
    : [make("b", ahead ? `In the queue, behind ${ahead} more` : "Next in the queue"), hint("You can go on with other fruit, or close this page.")]);
}

/** What is being typed stays, and so does the focus. */
function draw(fruit) {
  const focused = screen.contains(document.activeElement) && document.activeElement;
  const {result, status} = fruit, isIn = status !== "excluded";
  const tag = make(`p.tag.${status}`, status === "waiting" ? "In the queue" : STATUSES[status]);
  if (!sizes?.isEdited) sizes = sizesForm(fruit);
  const left = result ? [view(fruit), measurements(fruit)] : [firstPhotograph(fruit)];
  const right = [result && sides(fruit), isIn && sizes, fruit.has_photographs && downloads(fruit)];
  fill(screen,
    make("div.title", make("h1", {tabindex: -1}, fruit.id), tag, result?.simulated && make("p.tag", "Simulated"), make("p.buttons", actions(fruit))),
    trouble, verdict(fruit), result && figures(fruit),
    make("div.pair", [left, right].filter(column => column.some(Boolean)).map(column => make("div", column))));
  if (focused) (focused.isConnected ? focused : $("h1", screen)).focus({preventScroll: true});
}

function order(method, what) {
  return () => ask(method, `/api/fruit/${key}/${what}`).then(
    () => (fill(trouble), refresh()), error => fill(trouble, notice("bad", null, error.message)));
}

function actions({id, status, photographs, has_photographs, has_rig}) {
  if (status === "excluded") return button("Include it again", order("DELETE", "exclusion"));
  const take = (where, retake) => () => ((location.hash = `#/${where}`), retake.begin(id, has_photographs));
  return [
    photographs.length > 0 && make("a.button", {href: `#/mark/${key}`}, "Point out the fruit"),
    has_photographs
      ? button("Take it again", has_rig ? take("rig", retakeOnRig) : take("add", retakeByHand))
      : [button("Add its photographs", take("add", retakeByHand)), button("Put it on the rig", take("rig", retakeOnRig))],
    button("Exclude", order("POST", "exclusion")),
  ];
}

function verdict({status, result, failure, note, diagnosis, marked}) {
  const unmark = marked && button("Undo the pointing out", order("DELETE", "marks"));
  if (status === "waiting") return work;
  if (status === "missing") return notice("missing", "The sheet has a row for it, but it has no photographs yet");
  if (status === "excluded") return notice("excluded", "It is left out of the statistics", `${note}. Its files are kept.`);
  const why = diagnosis && make("a.button", {href: `/fruit/${key}/files/diagnosis.html`, target: "_blank"}, "See what was found");
  const buttons = (...some) => some.some(Boolean) && make("p.buttons", some);
  if (status === "failed") {
    return notice("bad", "It could not be measured", failure, buttons(why, button("Try again", order("POST", "attempt")), unmark));
  }
  if (status === "doubtful") return notice("warn", "Do not use these figures yet", result.warnings, buttons(why, unmark));
  const heading = result.metric ? "The solid agrees with the photographs" : "The shape is good, but it has no scale";
  return notice(result.metric ? "good" : "waiting", heading, result.warnings, unmark);
}

function firstPhotograph({photographs}) {
  if (!photographs.length) return null;
  const stage = make("div.stage", busy("Opening its first photograph"));
  ask("POST", `/api/fruit/${key}/photographs/0/look`).then(outlined, error => make("p", error.message)).then(shown => fill(stage, shown));
  return stage;
}

function sizesForm({given, has_rig}) {
  const form = make("form.card", {novalidate: true, input: () => (form.isEdited = true)},
    make("h2", "Sizes and mass"), make("div.fields", sizeFields({hasRig: has_rig, given})),
    make("div.outcome", {role: "status"}), make("button", "Save"));
  onSubmit(form, async () => {
    forgetFault(form);
    await ask("POST", `/api/fruit/${key}/options`, optionsOf(form));
    form.isEdited = false;
    await refresh();
  }, error => showFault(form, error));
  return form;
}
