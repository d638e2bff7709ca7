// The console keeps all the state. The page asks for it, and sends what is pressed.

import { $, allowed, write } from "./dom.js";

const EVERY_MS = 400;
const PATIENCE_MS = 5000;
const GONE = "The console does not answer. If the computer is only busy, any session goes on, and " +
  "this page will come back. If the console was closed, the session has stopped and is saved: " +
  "start the console again, and use the page that it opens.";

export async function call(route, body, signal) {
  const posted = body && {
    method: "POST", headers: { "content-type": "application/json" }, body: JSON.stringify(body),
  };
  const response = await fetch(`/api/${route}`, { ...posted, signal }).catch(() => {
    throw new Error(GONE);
  });
  if (!response.ok) throw new Error(await response.text());
  return response.json();
}

/** The latest job of each kind, by kind. */
export let jobs = {};

export const isLive = (job) => Boolean(job) && job.phase !== "ended";

export const liveJob = () => Object.values(jobs).find(isLive);

const views = [];
const refusals = new Map();
let asked = 0;
let shown = 0;

export const onState = (draw) => views.push(draw);

export const redraw = () => views.forEach((draw) => draw());

async function refresh() {
  const turn = ++asked;
  const [fresh, fault] = await call("state", null, AbortSignal.timeout(PATIENCE_MS))
    .then((state) => [state], (error) => [{}, error.message]);
  if (turn < shown) return; // A slow reply must not bring back an answer that was taken down.
  [shown, jobs] = [turn, fresh];
  write($("lost"), fault);
  redraw();
}

export async function watch() {
  try {
    await refresh();
  } finally {
    setTimeout(watch, EVERY_MS);
  }
}

/** Show why the last action in some place was refused, or else why its job failed. */
export const showError = (id, failure) => write($(id), refusals.get(id) || failure);

export const forgetErrors = () => refusals.clear();

export async function attempt(errorId, action) {
  refusals.delete(errorId);
  write($(errorId), "");
  try {
    await action();
  } catch (error) {
    refusals.set(errorId, error.message);
  }
  await refresh();
}

/** Act on a button's press or a form's submission, once at a time. */
export function onAction(element, errorId, action) {
  let acting = false;
  element.addEventListener(element.matches("form") ? "submit" : "click", async (event) => {
    event.preventDefault();
    if (acting || !allowed(element)) return;
    acting = true;
    await attempt(errorId, action).finally(() => (acting = false));
  });
}

export const request = (job, name, more) => call("request", { job: job.number, name, ...more });
