// Drive the rig: a live picture, then id, mass, go.

import {$, button, fill, make, notice, onSubmit, refill} from "./dom.js";
import {clear, forgetFault, idField, idOf, optionsOf, retaking, showFault, sizeFields} from "./fields.js";
import {checkList, outlined} from "./looks.js";
import {ask, isTurning, onState, pause, refresh, state} from "./server.js";

const LOOK_MS = 350;  // between pictures, which leaves the processor to the fruit that is being modelled

const screen = $("#rig"), form = $("form", screen), turning = $("#turning");
let wasTurning = false, known = 0;

export const retake = retaking(form);

const order = name => ask("POST", `/api/rig/${name}`).then(refresh, error => showFault(form, error));
$("#stop").onclick = $("#stop-anywhere").onclick = () => order("stop");
$("#question button").onclick = () => order("turned");
addEventListener("keydown", event => event.key === "Escape" && isTurning() && order("stop"));

onSubmit(form, async () => {
  forgetFault(form);
  await ask("POST", "/api/rig/go", {id: idOf(form), options: optionsOf(form), again: retake.again});
  await refresh();
}, retake.failed);

onState(() => {
  const {simulator, gives_scale, fault, turn} = state.rig, isOn = isTurning();
  refill($(".fields", form), gives_scale, () => [idField(form), sizeFields({hasRig: gives_scale})]);
  $("#simulator").hidden = $("#about-simulator").hidden = !simulator;
  $("#stop-anywhere").hidden = turning.hidden = !isOn;
  form.hidden = isOn;
  if (fault && !isOn) {
    fill($("#live"), make("p", "There is no picture."));
    refill($("#live-checks"), fault, () => notice("bad", "The camera does not work", fault));
  }
  if (isOn) showProgress(turn);
  refill($("#last-turn"), turn && [turn.id, turn.phase, turn.notes, turn.fault], () => turn && lastTurn(turn));
  if (wasTurning && turn?.phase === "finished" && idOf(form) === turn.id) {
    clear(form);
    retake.done();
  }
  if (isOn !== wasTurning && !screen.hidden) {
    (isOn ? $("h2", turning) : $("[name=id]", form)).focus();
    if (!isOn) $("[name=id]", form).select();  // so that a hand scanner types over it
  }
  wasTurning = isOn;
});

function showProgress({id, done, total, phase, question}) {
  const words = phase === "stopping" ? "Stopping the table" : done ? `Photograph ${done} of ${total}` : "Starting the table";
  refill($("h2", turning), id, () => `Photographing ${id}`);
  refill($("[role=status]", turning), words, () => words);
  $("progress", turning).value = done / total;
  const isNew = question && $("#question").hidden;
  $("#question").hidden = !question;
  refill($("#question p"), question, () => question);
  if (isNew && !screen.hidden) $("#question button").focus();
}

function lastTurn({id, done, total, phase, notes, fault, kept_in}) {
  const noted = notes.map(note => notice("warn", null, note));
  if (phase === "finished") return [notice("good", `${id} is in the queue`, "Put the next fruit on the table."), noted];
  if (phase !== "stopped") return noted;
  const kept = done > 0 && [`${done} of ${total} photographs are kept in ${kept_in}.`, button("Go on with it", () => order("resume"))];
  return notice(fault ? "bad" : "warn", fault ? `${id} could not be photographed` : `${id} was stopped`, fault, ...(kept || []));
}

/** The camera works only while someone watches. */
export async function watchCamera() {
  for (;; await pause(LOOK_MS)) {
    if (screen.hidden || document.hidden) continue;
    const look = await ask("POST", "/api/rig/look", {known}).catch(() => ({}));
    if (!look.number) continue;
    known = look.number;
    await Object.assign(new Image(), {src: look.picture}).decode();  // or the picture would flicker
    fill($("#live"), outlined(look));
    refill($("#live-checks"), look.checks, () => checkList(look.checks));
  }
}
