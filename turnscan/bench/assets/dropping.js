// Getting files: dropped, alone or as folders; chosen; or straight from a phone's camera.

import {$, button, counted, fill, hint, make, progress, size} from "./dom.js";

export const isVideo = file => file.type.startsWith("video/") || /\.(mov|mp4|m4v|avi|mkv|webm|mts)$/i.test(file.name);
export const isSheet = file => /\.(csv|tsv|txt|xlsx?)$/i.test(file.name);
export const isPhotograph = file => !isVideo(file) && !isSheet(file) && !/\.json$/i.test(file.name);

/** Open the browser's own chooser. */
export function choose({accept, multiple = false, capture = false}, take) {
  const input = make("input", {type: "file", accept, multiple, capture: capture && "environment", hidden: true});
  input.addEventListener("change", () => (take([...input.files]), input.remove()));
  input.addEventListener("cancel", () => input.remove());
  document.body.appendChild(input).click();  // Safari forgets one that is not in the document
}

/** `take` is given the files that are chosen with the zone's buttons, or dropped anywhere on the `target`. */
export function dropZone(zone, take, target = zone) {
  for (const chooser of zone.querySelectorAll("[data-choose]")) {
    const {choose: accept, many, capture} = chooser.dataset;
    chooser.onclick = () => choose({accept, multiple: many === "", capture: capture === ""}, take);
  }
  target.addEventListener("dragover", () => zone.classList.add("over"));
  target.addEventListener("dragleave", () => zone.classList.remove("over"));
  target.addEventListener("drop", async event => {
    zone.classList.remove("over");
    const items = [...event.dataTransfer.items].filter(item => item.kind === "file");
    const found = items.map(item => (item.webkitGetAsEntry()?.isDirectory ? filesOf(item.webkitGetAsEntry()) : item.getAsFile()));
    take((await Promise.all(found)).flat());
  });
}

/** Without hidden files, and without masks, which would be taken for photographs. */
async function filesOf(entry) {
  if (entry.name.startsWith(".") || (entry.isDirectory && entry.name.toLowerCase() === "masks")) return [];
  if (entry.isFile) return [await new Promise((resolve, reject) => entry.file(resolve, reject))];
  const reader = entry.createReader(), entries = [];
  for (let more; (more = await new Promise((resolve, reject) => reader.readEntries(resolve, reject))).length;) entries.push(...more);
  entries.sort((one, other) => one.name.localeCompare(other.name, "en", {numeric: true}));
  return (await Promise.all(entries.map(filesOf))).flat();
}

/** The files that a zone has gathered. `changed` hears of each change. */
export function tray(zone, changed = () => {}) {
  const held = {
    files: [],
    set(files) {
      held.files = files;
      zone.classList.toggle("filled", files.length > 0);
      $("[data-clear]", zone).hidden = !files.length;
      fill($(".chosen", zone), files.length > 0 && describe(files));
      changed(files);
    },
    add(files) {
      const isNew = file => !held.files.some(old => ["name", "size", "lastModified"].every(key => old[key] === file[key]));
      held.set([...held.files, ...files.filter(isNew)]);
    },
  };
  $("[data-clear]", zone).onclick = () => (held.set([]), $("button", zone).focus());
  return held;
}

function describe(files) {
  const bytes = size(files.reduce((sum, file) => sum + file.size, 0)), photographs = files.filter(isPhotograph).length;
  if (files.length === 1) return `${files[0].name}, ${bytes}`;
  return `${photographs ? counted(photographs, "photograph") : counted(files.length, "file")}, ${bytes}`;
}

/** Show an upload's progress in `where`. Gives the last two arguments of `upload`. */
export function watched(where) {
  const controller = new AbortController(), bar = progress(0, "Sent"), words = hint();
  words.ariaHidden = "true";
  fill(where, bar, make("div.buttons.pager", words, button("Cancel", () => controller.abort())));
  const tell = (done, total) => {
    bar.value = done / (total || 1);
    words.textContent = `Sent ${size(done)} of ${size(total)}`;
  };
  return [tell, controller.signal];
}

// A file that misses its zone must not replace the page.
for (const name of ["dragover", "drop"]) addEventListener(name, event => event.preventDefault());
