import { $, allow, announce, changed, fill, html, list, marked, sentenceCase, table, write } from "./dom.js";
import { lean } from "./drawings.js";
import { drawResult, who } from "./results.js";
import { attempt, call, isLive, jobs, onAction, onState, request, showError } from "./server.js";
import { addNewcomer, chosen, drawPlan, start } from "./setup.js";

const STEPS = {
  starting: "Starting",
  calibration: "Calibration",
  rest: "Rest",
  paused: "Going on…",
  waiting: "Going on…",
  "cue/left": "Cue in the left ear",
  "cue/right": "Cue in the right ear",
  "cue/both": "Cue in both ears",
  "listen/left": "Attending left",
  "listen/right": "Attending right",
  "listen/open": "Listening",
};
const REQUESTED = {
  pause: "Pausing…", repeat: "The trial will be repeated…", halt: "Stopping and saving…",
};
const ATTEND = "Say: “Keep your eyes closed. At first both ears hear a tone; attend to neither. " +
  "Then one ear hears its tone alone. When both play again, attend to that ear.";
const INSTRUCTIONS = {
  audiometry: "Say: “Keep your eyes closed, and keep still. You need not listen.”",
  hybrid: `${ATTEND} Count its long pulses.”`,
};

function step(job) {
  if (job.requested in REQUESTED) return REQUESTED[job.requested];
  if (job.phase === "opening") return "Getting ready, which can take half a minute…";
  if (job.pause) return "Paused";
  return STEPS[job.event] ?? sentenceCase(job.event.replace(/^tones\/(.*)/, "tones at $1 dB"));
}

function timeLeft({ duration_s: durationS, done_s: doneS, event }) {
  const leftS = Math.max(0, Math.ceil(durationS - doneS));
  const atMost = event.startsWith("tones/") ? "Up to " : "About ";
  const minutes = leftS >= 60 ? `${Math.floor(leftS / 60)} min ` : "";
  return durationS ? `${atMost}${minutes}${leftS % 60} s left` : "";
}

function decision(answer, side) {
  if (!answer) return "undecided";
  if (!side) return answer;
  const hit = answer === side;
  return [marked(hit ? "good" : "bad", answer), html("span", { class: "unseen" }, hit ? ", as cued" : ", a miss")];
}

function evidence(logOdds) {
  if (logOdds === undefined) return "";
  const right = 1 / (1 + Math.exp(-logOdds));
  const percent = Math.round(100 * Math.max(right, 1 - right));
  const words = `${percent > 99 ? "over 99" : percent}% ${right > 0.5 ? "right" : "left"}`;
  return [lean(right), percent > 50 ? words : "even"];
}

function drawTrials(trials) {
  const decoders = Object.keys(trials[0].decisions);
  const weighed = trials.some((one) => "evidence" in one);
  const last = (cell) => (weighed ? [cell] : []);
  const rows = trials.toReversed().map((one) => [one.number, one.side ?? "unknown",
    ...decoders.map((name) => decision(one.decisions[name], one.side)), ...last(evidence(one.evidence))]);
  const drawn = table(["Trial", "Cued", ...decoders.map(sentenceCase), ...last("Evidence")], rows);
  drawn.createCaption().append("Newest first. A tick means that the decoder chose the cued ear.");
  return drawn;
}

async function offerToResume() {
  const form = chosen();
  $("resume").hidden = true;
  const why = form.participant && (await call("resumable", form));
  write($("resume-why"), why);
  $("resume").hidden = !why;
}

function followChanges(job) {
  const here = !$("session-view").hidden;
  if (changed("session", job && `${job.number} ${isLive(job)}`) && job) {
    if (here) $(isLive(job) ? "step" : "result-title").focus();
    if (here && !isLive(job)) attempt("begin-error", offerToResume);
    if (!isLive(job)) announce(job.error ?? "The session has ended, and is saved.");
  }
  if (changed("session pause", job?.pause) && job?.pause) announce(job.pause);
  if (changed("session note", job?.notes.at(-1)) && job?.notes.length) announce(job.notes.at(-1));
}

onAction($("begin"), "begin-error", async () => {
  const resume = !$("resume").hidden && $("begin").elements.resume.value === "yes";
  await addNewcomer();
  await start("session", { resume });
});
onAction($("pause"), "session-error", () => request(jobs.session, jobs.session.pause ? "resume" : "pause"));
onAction($("repeat"), "session-error", () => request(jobs.session, "repeat"));
onAction($("stop"), "session-error", () => request(jobs.session, "halt"));
$("session-view").addEventListener("shown", () => attempt("begin-error", offerToResume));

onState(() => {
  const job = jobs.session;
  const live = isLive(job);
  $("begin").hidden = live;
  $("running").hidden = !live;
  $("result").hidden = !job || live;
  $("record").hidden = !job?.summary;
  $("session-simulated").hidden = !job?.simulated;
  drawPlan($("session-plan"), { withParadigm: true });
  write($("instruction"), INSTRUCTIONS[chosen().paradigm] ?? `${ATTEND}”`);
  write($("session-who"), job && `${who(job)}, ${job.order.form.paradigm}`);
  showError("session-error");
  showError("begin-error");
  if (job) {
    write($("step"), step(job));
    write($("time-left"), timeLeft(job));
    write($("session-pause"), job.pause);
    write($("session-summary"), job.summary);
    write($("pause"), job.pause ? "Go on" : "Pause");
    write($("latest-note"), !job.pause && job.notes.length > 0 && `Latest note: ${job.notes.at(-1)}`);
    // A pause for a device ends by itself. Only one that is waiting for the operator can be ended.
    allow($("pause"), job.requested !== "halt" && !(job.pause && job.event === "paused"));
    allow($("repeat"), job.phase === "running" && job.requested !== "halt");
    $("progress").value = job.duration_s ? job.done_s / job.duration_s : 0;
    list($("session-notes"), job.notes);
    list($("session-findings"), job.findings);
    fill($("trials"), [job.trials, job.findings.length], () => job.trials.length
      ? drawTrials(job.trials) : !job.findings.length && html("p", { class: "hint" }, "None so far."));
    drawResult($("result-text"), job, $("start"), "Next session");
  }
  followChanges(job);
});
