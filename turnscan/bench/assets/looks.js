// A photograph that the bench has looked at.

import {icon, make} from "./dom.js";

export function outlined({picture, width, height, outline}) {
  const label = outline ? "The photograph, with the outline that was found" : "The photograph";
  return make("svg.photograph", {viewBox: `0 0 ${width} ${height}`, role: "img", "aria-label": label},
    make("image", {href: picture, width, height}), make("path", {d: outline}));
}

export function checkList(checks) {
  return make("ul.checks", checks.map(({ok, word, advice}) =>
    make(ok ? "li.good" : "li.bad", icon(ok ? "ok" : "wrong"), word, advice && make("span.hint", advice))));
}
