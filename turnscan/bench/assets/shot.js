// Check a test shot.

import {$, busy, fill, hint, make, notice} from "./dom.js";
import {dropZone} from "./dropping.js";
import {checkList, outlined} from "./looks.js";
import {sendFile} from "./server.js";

const zone = $("#shot .drop"), preview = $(".preview", zone), outcome = $("#shot .outcome");
let latest;

function show(picture, ...findings) {
  zone.classList.toggle("filled", Boolean(picture));
  preview.hidden = !picture;
  $(".invitation", zone).hidden = Boolean(picture);
  fill(preview, picture);
  fill(outcome, findings);
}

dropZone(zone, async ([file]) => {
  if (!(latest = file)) return;
  show(busy("Looking for the fruit"), hint(`Checking ${file.name}`));
  const look = await sendFile("/api/shot", file).catch(error => ({error}));
  if (file !== latest) return;
  if (look.error) return show(null, notice("bad", "That could not be checked", look.error.message));
  const isFine = look.checks.every(check => check.ok);
  show(outlined(look), make("h2", isFine ? "This set-up will do" : "Change this, and try again"), checkList(look.checks),
    look.outline && hint("See that the outline hugs the fruit. If it does not, try a background of another colour."),
    isFine && make("a.button", {href: "#/add"}, "Add a fruit"));
}, $("#shot"));
