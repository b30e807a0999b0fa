// The page's start, and which screen its address shows.

import "./add.js";
import {$, notice, refill} from "./dom.js";
import {showFruit} from "./fruit.js";
import {markCurrent} from "./list.js";
import {showMark} from "./mark.js";
import "./phone.js";
import {watchCamera} from "./rig.js";
import "./roll.js";
import {onState, refresh, state} from "./server.js";
import "./shot.js";

const SCREENS = ["add", "roll", "shot", "rig", "fruit", "mark", "list"];
const narrow = matchMedia("(width < 50rem)");

function route(event) {
  const [, asked, key] = location.hash.match(/^#\/(\w+)(?:\/(\w+))?$/) ?? [];
  const screen = SCREENS.includes(asked) && (asked !== "list" || narrow.matches) ? asked : "add";
  document.body.dataset.screen = screen;
  for (const section of document.querySelectorAll("main > section")) section.hidden = section.id !== screen;
  for (const tab of document.querySelectorAll("nav a")) tab.ariaCurrent = tab.dataset.for.split(" ").includes(screen) ? "page" : null;
  markCurrent(key);
  if (screen === "fruit") showFruit(key);
  if (screen === "mark") showMark(key);
  if (!event) return;
  for (const scrolled of [window, $("main")]) scrolled.scrollTo(0, 0);
  $(`#${screen} :is(h1, h2)`).focus({preventScroll: true});
}

if (location.search) history.replaceState(null, "", "/" + location.hash);  // the token is in a cookie by now
onState(() => refill($("#faults"), state.faults, () => state.faults.map(text => notice("bad", "The work is held up", text))));
await refresh();
route();
addEventListener("hashchange", route);
narrow.addEventListener("change", () => location.hash === "#/list" && route());
watchCamera();
