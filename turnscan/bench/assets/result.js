// The parts of a fruit's screen that show its result.

import {hint, icon, make, number, progress, size} from "./dom.js";
import {cubicCentimetres} from "./words.js";

const HALF = 0.5, MOST = 0.75;  // of a side: with less it counts as not seen, and as seen in part
const millimetres = mm => number(mm, mm < 10 ? 2 : 1);
const FIGURES = {
  volume_mm3: ["Volume", "cm³", cubicCentimetres],
  length_mm: ["Length", "mm", millimetres],
  width_mm: ["Width", "mm", millimetres],
  thickness_mm: ["Thickness", "mm", millimetres],
  density_kg_m3: ["Density", "kg/m³", number],
};
const FILES = {"report.html": "Report with pictures", "model.step": "STEP solid", "model.stl": "STL mesh", "model.glb": "GLB, with its skin"};
const percent = share => `${Math.round(100 * share)}%`;

export function figures({figures, result}) {
  return result.metric && make("dl.card.figures", Object.entries(figures).map(([key, value]) => {
    const [name, unit, written] = FIGURES[key], interval = result.intervals[key];
    const places = written(value).split(".")[1]?.length ?? 0, scale = key === "volume_mm3" ? 1000 : 1;
    const within = interval ? `± ${number(Math.ceil((interval / scale) * 10 ** places) / 10 ** places, places)} ` : "";
    return make("div", make("dt", name), make("dd", make("b", written(value)), ` ${within}${unit}`));
  }));
}

export function view({key, version, files}) {
  const title = "3D view. The arrow keys turn it";
  return "report.html" in files && make("iframe", {title, src: `/fruit/${key}/view?${version}`, sandbox: "allow-scripts"});
}

export function sides({result: {seen_share, seen_by_side}}) {
  const shares = Object.entries(seen_by_side ?? {}), list = new Intl.ListFormat("en-GB");
  const between = (least, most) => list.format(shares.filter(([, share]) => least <= share && share < most).map(([side]) => `the ${side}`));
  const [unseen, partly] = [between(0, HALF), between(HALF, MOST)];
  const words = [unseen && `Not seen: ${unseen}.`, partly && `Seen in part: ${partly}.`].join(" ").trim();
  return make("div.card",
    make("h2", `${percent(seen_share)} of the skin was seen`),
    shares.length > 0 && make("div.sides", shares.map(([side, share]) =>
      [make("span", side[0].toUpperCase() + side.slice(1)), progress(share, `Seen of the ${side}`), make("span", percent(share))])),
    hint(words, words && " ", "Under “Seen”, the 3D view shows in orange what was filled in."));
}

export function measurements({result, cells}) {
  const rows = [...result.rows, ...Object.entries(cells)];
  return make("div.card.measurements", make("h2", "Measurements"),
    make("table", rows.map(([name, value]) => make("tr", make("th", {scope: "row"}, name), make("td", value)))),
    hint(`${result.subject} ${result.legend}`));
}

export function downloads({key, files, photographs, earlier}) {
  const item = name => make("li",
    make("a", {href: `/fruit/${key}/files/${encodeURIComponent(name)}`, target: name.endsWith(".html") && "_blank"}, FILES[name] ?? name),
    make("span.hint", size(files[name])));
  const usual = Object.keys(FILES).filter(name => name in files), others = Object.keys(files).filter(name => !FILES[name]);
  return make("div.card", make("h2", "Files"),
    usual.length > 0 && make("ul.downloads", usual.map(item)),
    others.length > 0 && make("details", make("summary", "The other files"), make("ul.downloads", others.map(item))),
    make("a.button", {href: `/fruit/${key}/archive`, download: ""}, icon("down"), usual.length || !photographs.length ? "All, as a zip" : "Its photographs, as a zip"),
    earlier.length > 0 && hint(`Earlier takes are kept in ${earlier.join(", ")}.`));
}
