// What the page calls a fruit's state.

import {number} from "./dom.js";
import {state} from "./server.js";

export const STATUSES = {
  working: "Measuring", waiting: "Waiting", good: "Good", doubtful: "Doubtful", failed: "Failed",
  missing: "To do", excluded: "Excluded",
};
const STAGES = {
  starting: "Starting", video: "Choosing sharp frames", reading: "Reading the photographs", silhouettes: "Finding the outlines",
  poses: "Placing the cameras", matching: "Matching the skin", points: "Measuring the skin", outlines: "Tracing the outlines",
  registering: "Joining the two turns", solid: "Fitting the solid", verdict: "Checking it", writing: "Writing the files",
};

export const statusOf = fruit => (fruit.status === "waiting" && state.job?.key === fruit.key ? "working" : fruit.status);
export const stageWords = () => STAGES[state.job.stage] ?? STATUSES.working;
export const cubicCentimetres = mm3 => number(mm3 / 1000, mm3 < 1e3 ? 3 : mm3 < 1e4 ? 2 : 1);
export const thumbnailOf = fruit => (fruit.has_photographs ? `/fruit/${fruit.key}/thumbnail?${fruit.version}` : "/assets/blank.svg");
