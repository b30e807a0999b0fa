// Add one fruit. Its first photograph is checked while the id is typed.

import {$, busy, fill, make, notice, onSubmit} from "./dom.js";
import {dropZone, isPhotograph, tray, watched} from "./dropping.js";
import {clear, forgetFault, idField, idOf, optionsOf, retaking, sizeFields} from "./fields.js";
import {checkList, outlined} from "./looks.js";
import {fault, refresh, sendFile, upload} from "./server.js";

const form = $("#add form"), zone = $(".drop", form), preview = $(".preview", zone), outcome = $(".outcome", form);
const chosen = tray(zone, files => lookAt(files.find(isPhotograph)));
let shown;

export const retake = retaking(form);

fill($(".fields", form), idField(form), sizeFields());
dropZone(zone, files => {
  chosen.add(files);
  $(".notice.good", outcome)?.remove();
  if (matchMedia("(pointer: fine)").matches) $(idOf(form) ? "[name=widest_mm]" : "[name=id]", form).focus();
}, $("#add"));

async function lookAt(file) {
  if (file === shown) return;
  const show = (picture, checks) => {
    preview.hidden = !picture;
    $(".invitation", zone).hidden = Boolean(picture);
    fill(preview, picture);
    fill($(".first-look", form), checks);
  };
  shown = file;
  show(file && busy("Looking at the first photograph"));
  if (!file) return;
  const look = await sendFile("/api/shot", file).catch(error => ({error}));
  if (file !== shown) return;
  if (look.error) show(null, notice("warn", null, look.error.message));
  else show(outlined(look), checkList(look.checks));
}

onSubmit(form, async () => {
  const id = idOf(form), {files} = chosen;
  forgetFault(form);
  if (!files.length) throw fault("Choose the fruit's photographs, or a video, first.");
  const {key, notes} = await upload(files, "fruit", {id, options: optionsOf(form), again: retake.again}, ...watched(outcome));
  chosen.set(chosen.files.filter(file => !files.includes(file)));
  if (idOf(form) === id) clear(form);
  retake.done();
  await refresh();
  const link = make("a", {href: `#/fruit/${key}`}, "Watch it");
  fill(outcome, notice("good", `${id} is in the queue`, make("p", "Go on to the next fruit. ", link), notes));
  $("[data-choose]", zone).focus({preventScroll: true});
}, retake.failed);
