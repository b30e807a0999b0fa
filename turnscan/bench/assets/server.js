// Talking to the bench, and its state as last heard.

import {number, size} from "./dom.js";

const POLL_MS = 1000, BUSY_POLL_MS = 400;
const RETRIES = 4, RETRY_MS = 1500;  // of one file, since a phone's Wi-Fi drops out now and then
const NO_ANSWER = "The bench does not answer. See that it is running, and that you are in its network.";

export const state = {fruit: [], faults: [], rig: {}, revision: ""};
const listeners = [];
let timer, asked = 0, heard = 0, sending = 0;

export const fault = (text, details) => Object.assign(new Error(text), details);
export const pause = ms => new Promise(resume => setTimeout(resume, ms));
export const onState = listener => listeners.push(listener);

/** The body is a file, or an object to send as JSON. `sent` hears how many bytes have gone. */
export function ask(method, path, body, {sent, signal} = {}) {
  return new Promise((resolve, reject) => {
    const request = new XMLHttpRequest(), abort = () => request.abort();
    request.open(method, path);
    if (sent) request.upload.onprogress = event => sent(event.loaded);
    request.onerror = () => reject(fault(NO_ANSWER, {isOffline: true}));
    request.onabort = () => reject(fault("It was not sent.", {isCancelled: true}));
    request.onloadend = () => signal?.removeEventListener("abort", abort);
    request.onload = () => {
      const isJson = request.getResponseHeader("content-type") === "application/json";
      const answer = isJson ? JSON.parse(request.response) : {error: request.response};
      if (request.status < 400) resolve(answer);
      else reject(fault(answer.error, {field: answer.field}));
    };
    signal?.addEventListener("abort", abort);
    request.send(body instanceof Blob ? body : body && JSON.stringify(body));
    if (signal?.aborted) abort();
  });
}

export const sendFile = (path, file) => ask("POST", `${path}?name=${encodeURIComponent(file.name)}`, file);

/** Send files as one "fruit" or "roll". Nothing counts unless all arrive. `tell` hears the bytes done, and their total. */
export async function upload(files, as, details, tell, signal) {
  const total = files.reduce((sum, file) => sum + file.size, 0), {limits} = state;
  const large = files.find(file => file.size > limits.bytes);
  if (large) throw fault(`${large.name} has ${size(large.size)}, and the limit is ${size(limits.bytes)}.`);
  if (files.length > limits.files) throw fault(`Send at most ${number(limits.files)} files at a time.`);
  const path = "/api/uploads/" + (await ask("POST", "/api/uploads", {...details, count: files.length, bytes: total})).upload;
  let done = 0;
  sending++;
  try {
    for (const [at, file] of files.entries()) {
      tell(done, total);
      await persistently(() => ask("PUT", `${path}/${at}`, file, {sent: bytes => tell(done + bytes, total), signal}));
      done += file.size;
    }
    return await ask("POST", `${path}/${as}`, {...details, names: files.map(file => file.name)});
  } catch (error) {
    ask("DELETE", path).catch(() => {});
    throw error;
  } finally {
    sending--;
  }
}

async function persistently(attempt, retries = RETRIES) {
  try {
    return await attempt();
  } catch (error) {
    if (!error.isOffline || !retries) throw error;
    await pause(RETRY_MS);
    return persistently(attempt, retries - 1);
  }
}

/** Hear the state now, and again and again. */
export async function refresh() {
  const turn = ++asked;
  const news = await ask("GET", `/api/state?revision=${state.revision}`).catch(error => ({faults: [error.message]}));
  if (turn < heard) return;
  heard = turn;
  Object.assign(state, news);
  clearTimeout(timer);
  timer = setTimeout(refresh, state.job || isTurning() ? BUSY_POLL_MS : POLL_MS);
  for (const listener of listeners) listener();
}

export const isTurning = () => ["turning", "stopping"].includes(state.rig.turn?.phase);

addEventListener("beforeunload", event => sending && event.preventDefault());
