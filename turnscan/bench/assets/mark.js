// Point out the fruit on one photograph: click on it, or paint over the outline that was found.

import {$, busy, fill, notice, onSubmit} from "./dom.js";
import {showFault} from "./fields.js";
import {ask, refresh} from "./server.js";

const STEP = 0.02, FINE_STEP = 0.004;  // of the picture's width, for each press of an arrow key
const BRUSH = 0.012;  // of its longest side, for each step of the brush's size
const ARROWS = {ArrowLeft: [-1, 0], ArrowRight: [1, 0], ArrowUp: [0, -1], ArrowDown: [0, 1]};
const OUTLINE = getComputedStyle(document.body).getPropertyValue("--outline"), SHADE = "#0008";

const canvas = $("#mark canvas"), form = $("#mark form"), outcome = $(".outcome", form), picture = new Image();
const [mask, layer] = [0, 1].map(() => document.createElement("canvas"));  // the mask is white on the fruit, and else clear
let fruit, number, latest, cursor = null, isDown = false;
let change = null;  // "paint", or the place that was clicked

const tool = () => form.elements.tool.value;
const brushPx = () => form.elements.brush.value * BRUSH * Math.max(canvas.width, canvas.height);
const path = what => `/api/fruit/${fruit.key}/photographs/${number}/${what}`;
const within = (value, most) => Math.min(Math.max(value, 0), most);

export async function showMark(key) {
  $("#leave-mark").href = `#/fruit/${key}`;
  canvas.hidden = true;
  form.reset();
  showTool();
  try {
    fruit = await ask("GET", `/api/fruit/${key}`);
  } catch (error) {
    return showFault(form, error);
  }
  fill($("#mark h1"), `Point out ${fruit.id}`);
  open(0);
}

function open(wanted) {
  const count = fruit.photographs.length;
  number = count && (wanted + count) % count;
  fill($("#which-photograph"), `${fruit.photographs[number]}, ${number + 1} of ${count}`);
  look(null);
}

/** Show the outline that a click at these shares of the picture gives, or else the one that holds now. */
async function look(at) {
  const asked = (latest = Symbol());
  setChange(null);
  fill(outcome, busy(at ? "Finding its outline" : "Opening the photograph"));
  const found = await ask("POST", path("look"), at ? {at} : {}).catch(error => ({error}));
  if (asked !== latest) return;
  if (found.error) return showFault(form, found.error);
  picture.src = found.picture;
  await picture.decode();
  for (const each of [canvas, mask, layer]) [each.width, each.height] = [found.width, found.height];
  const pen = Object.assign(mask.getContext("2d"), {fillStyle: "#fff", strokeStyle: "#fff"}), outline = new Path2D(found.outline);
  pen.fill(outline, "evenodd");
  pen.stroke(outline);  // it runs through the middle of the outermost pixels
  canvas.hidden = false;
  fill(outcome, at && !found.outline && notice("warn", null, "Nothing was found there. Click nearer to its middle, or paint it."));
  setChange(found.outline && at);
  draw();
}

function setChange(made) {
  change = made || null;
  $(".primary", form).disabled = !change;
}

/** Press the tool at the cursor. A brush comes `from` its last place. */
function press(from = cursor) {
  if (tool() === "click") return look([cursor[0] / canvas.width, cursor[1] / canvas.height]);
  const pen = Object.assign(mask.getContext("2d"), {lineWidth: brushPx(), lineCap: "round"});
  pen.globalCompositeOperation = tool() === "erase" ? "destination-out" : "source-over";
  pen.beginPath();
  pen.moveTo(...from);
  pen.lineTo(cursor[0] + 0.01, cursor[1]);  // a line of no length is not drawn
  pen.stroke();
  latest = null;
  fill(outcome);
  setChange("paint");
  draw();
}

function moveTo(x, y) {
  const from = cursor;
  cursor = [within(x, canvas.width), within(y, canvas.height)];
  if (isDown) press(from ?? cursor);
  else draw();
}

/** All but the fruit is shaded, and a rim runs round it. */
function draw() {
  if (canvas.hidden || !picture.complete) return;
  const pen = canvas.getContext("2d"), over = layer.getContext("2d"), {width, height} = canvas;
  const px = width / (canvas.clientWidth || width), as = (globalCompositeOperation, fillStyle) => Object.assign(over, {globalCompositeOperation, fillStyle});
  over.clearRect(0, 0, width, height);
  for (const [x, y] of Object.values(ARROWS)) as("source-over").drawImage(mask, 2 * px * x, 2 * px * y);
  as("source-in", OUTLINE).fillRect(0, 0, width, height);
  as("destination-over", SHADE).fillRect(0, 0, width, height);
  as("destination-out").drawImage(mask, 0, 0);
  pen.drawImage(picture, 0, 0);
  pen.drawImage(layer, 0, 0);
  if (!cursor) return;
  const [x, y] = cursor, arm = 8 * px, sight = new Path2D(`M${x - arm} ${y}h${2 * arm}M${x} ${y - arm}v${2 * arm}`);
  if (tool() !== "click") (sight.moveTo(x + brushPx() / 2, y), sight.arc(x, y, brushPx() / 2, 0, 2 * Math.PI));
  for (const [strokeStyle, thick] of [["#000", 3], ["#fff", 1.5]]) Object.assign(pen, {strokeStyle, lineWidth: thick * px}).stroke(sight);
}

function showTool() {
  isDown = false;
  $("#brush").hidden = tool() === "click";
  canvas.classList.toggle("brushing", tool() !== "click");
  draw();
}

function follow(event) {
  const box = canvas.getBoundingClientRect();
  moveTo(((event.clientX - box.left) / box.width) * canvas.width, ((event.clientY - box.top) / box.height) * canvas.height);
}

canvas.onpointermove = follow;
canvas.onclick = event => tool() === "click" && (follow(event), press());
canvas.onpointerdown = event => {
  if (tool() === "click") return;
  canvas.setPointerCapture(event.pointerId);
  [cursor, isDown] = [null, true];
  follow(event);
};
canvas.onpointerup = canvas.onpointercancel = canvas.onblur = () => (isDown = false);
canvas.onfocus = () => cursor || moveTo(canvas.width / 2, canvas.height / 2);
canvas.onkeydown = event => {
  const step = (event.shiftKey ? FINE_STEP : STEP) * canvas.width, arrow = ARROWS[event.key];
  if (arrow) moveTo(cursor[0] + step * arrow[0], cursor[1] + step * arrow[1]);
  else if (![" ", "Enter"].includes(event.key)) return;
  else if (tool() === "click" || (isDown = !isDown)) press();
  event.preventDefault();
};
form.onchange = showTool;
$("#earlier-photograph").onclick = () => open(number - 1);
$("#later-photograph").onclick = () => open(number + 1);
$("#start-over").onclick = () => look(null);

onSubmit(form, async () => {
  if (change === "paint") await ask("POST", path("paint"), await new Promise(done => mask.toBlob(done)));
  else await ask("POST", path("click"), {at: change});
  await refresh();
  location.hash = `#/fruit/${fruit.key}`;
}, error => showFault(form, error));
