// Add a whole roll, a sheet, or both.

import {$, busy, counted, fill, make, notice, onSubmit, progress, refill} from "./dom.js";
import {dropZone, isSheet, tray, watched} from "./dropping.js";
import {showFault} from "./fields.js";
import {fault, onState, refresh, sendFile, state, upload} from "./server.js";

const form = $("#roll form"), outcome = $(".outcome", form);
const zones = [$("#roll-photographs"), $("#roll-sheet")], [photographs, sheet] = zones.map(zone => tray(zone));

for (const zone of zones) {
  dropZone(zone, files => {
    photographs.add(files.filter(file => !isSheet(file)));
    if (files.some(isSheet)) sheet.set([files.find(isSheet)]);
  });
}

onSubmit(form, async () => {
  const told = [];
  if (!photographs.files.length && !sheet.files.length) throw fault("Choose a roll or a sheet first.");
  if (sheet.files.length) {  // first, so that no fruit is measured without its size
    fill(outcome, busy("Reading the sheet"));
    const {rows, notes} = await sendFile("/api/sheet", sheet.files[0]);
    told.push(notice("good", `${counted(rows, "row")} of the sheet ${rows === 1 ? "was" : "were"} added`, notes));
    sheet.set([]);
  }
  if (photographs.files.length) {
    const {notes} = await upload(photographs.files, "roll", {}, ...watched(outcome));
    if (notes.length) told.push(notice("warn", null, notes));
    photographs.set([]);
  }
  fill(outcome, told);
  await refresh();
}, error => showFault(form, error));

onState(() => {
  const {roll, job} = state, share = job && !job.key ? job.share : null;
  refill($("#last-roll"), [roll, share], () => roll && lastRoll(roll, share));
});

function lastRoll({number, summary, warnings, failed, has_contact_sheet}, share) {
  if (!summary) {
    const words = share === null ? "It is next. You can close this page." : "Its labels are being read.";
    return notice("waiting", `Roll ${number} is in the queue`, words, share !== null && progress(share, "Read"));
  }
  if (failed) return notice("bad", `Roll ${number} could not be cut`, summary);
  const link = make("a", {href: `/rolls/${number}`, target: "_blank"}, "See how it was cut");
  return notice(warnings.length ? "warn" : "good", `Roll ${number}: ${summary}`, warnings, has_contact_sheet && link);
}
