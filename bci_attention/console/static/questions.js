// The carer's view.

import { $, allow, announce, changed, fill, html, list, sentenceCase, simulatedTag, write } from "./dom.js";
import { drawResult, who } from "./results.js";
import { isLive, jobs, onAction, onState, redraw, request, showError } from "./server.js";
import { addNewcomer, drawPlan, start } from "./setup.js";

const UNCHECKED = "Nothing shows it yet. Ask control questions.";
const STOPPING = ["stop", "halt"];
const askButtons = [...document.querySelectorAll("[data-ask]")];
/** The answer that the carer has moved on from, by typing or by asking. */
let dismissed = null;

const talk = () => jobs.conversation;
const asked = (question) => question || "(said aloud)";
const identity = (job) => job?.standing && `${job.number} ${job.standing.number}`;

function remark({ answer, seconds, remark: text }) {
  const timed = answer !== "unsure" && `after ${seconds.toFixed(0)} s of listening`;
  return `${sentenceCase([timed, text].filter(Boolean).join("; "))}.`;
}

function doing(job) {
  if (STOPPING.includes(job.requested)) return ["Stopping and saving…"];
  if (job.phase === "opening") return ["Getting ready…", "This can take half a minute."];
  if (job.requested === "pause") return ["Pausing…", "It pauses when this sound ends."];
  if (job.pause || job.resting) return ["Paused", job.pause ?? "Press “Go on”, or ask a question."];
  if (job.wants_question) {
    const earlier = job.transcript.length ? " Earlier answers are in the transcript." : "";
    return ["Ready for a question", `Ask it above, then keep quiet.${earlier}`];
  }
  if (job.event === "calibration") return ["Calibrating", "Please keep quiet."];
  const practising = /^(cue|listen)\/(left|right)$/.test(job.event) || (job.trials.length && job.event === "rest");
  if (practising && !job.transcript.length) return ["Practising", `${job.trials.length} trials are done. Please keep quiet.`];
  return ["One moment", "Please keep quiet."];
}

/** Return all that the large panel shows, so that nothing in it can outlive the rest. */
function panel(job) {
  if ($("question").value) dismissed = identity(job) ?? dismissed;
  const interrupted = job.pause || job.resting || ["pause", ...STOPPING].includes(job.requested);
  const { question, rounds, evidence_share: share, standing, simulated } = job;
  if (question && !interrupted) return { simulated, question: asked(question[1]), rounds, share };
  if (standing && !interrupted && identity(job) !== dismissed) {
    return { simulated, question: asked(standing.question), standing };
  }
  return { simulated, doing: doing(job) };
}

function drawPanel({ simulated, question, standing, rounds, share, doing: [headline, detail] = [] }) {
  const hint = (text) => text && html("p", { class: "hint" }, text);
  if (headline) return [html("p", { class: "doing" }, headline), hint(detail)];
  const shown = html("p", { class: "asked" }, question);
  if (standing) {
    return [shown, html("p", { class: "word" }, standing.answer.toUpperCase()),
      simulated && html("p", {}, simulatedTag()), hint(remark(standing))];
  }
  const listening = [shown, html("p", { class: "doing" }, "Listening…")];
  if (share === null) return [listening, hint(`Round ${rounds + 1}. So few rounds could agree by chance, so there is no answer yet.`)];
  return [listening,
    html("progress", { value: share, "aria-label": "Evidence, of what an answer needs" }),
    hint(`Round ${rounds + 1}. The bar shows how much evidence there is, not for which answer. It can fall.`)];
}

function drawTranscript([transcript, simulated]) {
  return transcript.toReversed().map((one) => html("li", {},
    html("p", {}, `${asked(one.question)} `, html("strong", {}, one.answer.toUpperCase()), " ", simulated && simulatedTag()),
    html("p", { class: "hint" }, remark(one))));
}

async function put(name, more) {
  dismissed = identity(talk()) ?? dismissed;
  redraw();
  await request(talk(), name, more);
}

async function putOwn(text) {
  await put("question", { text, expected: $("expected").value || null });
  $("ask").reset();
}

function followChanges(job) {
  if (changed("talk", job && `${job.number} ${isLive(job)}`) && job) {
    if (!$("questions-view").hidden) $(isLive(job) ? "question" : "talk-result-title").focus();
    if (!isLive(job)) announce(job.error ?? "The questions have ended, and are saved.");
  }
  const last = job?.transcript.at(-1);
  if (changed("answer", last && `${job.number} ${last.number}`) && last) {
    announce(`${asked(last.question)} ${job.simulated ? "Simulated answer" : "Answer"}: ${last.answer}. ${remark(last)}`);
  }
  if (changed("ready", job?.wants_question) && job?.wants_question) announce(job.resting ? "Paused." : "Ready for a question.");
  if (changed("talk pause", job?.pause) && job?.pause) announce(job.pause);
  if (changed("finding", job?.findings.length) && job?.findings.length) announce(job.findings.at(-1));
}

onAction($("open"), "open-error", async () => {
  const train = { yes: true, no: false }[$("train").value] ?? null;
  await addNewcomer();
  await start("conversation", { controls: Number($("controls").value), language: $("language").value, train });
});
onAction($("ask"), "ask-error", () => {
  if (!$("question").value.trim()) throw new Error("Type a question, or say it and press “I have said it aloud”.");
  return putOwn($("question").value);
});
onAction($("aloud"), "ask-error", () => putOwn(""));
for (const button of askButtons) onAction(button, "ask-error", () => put(button.dataset.ask));
onAction($("calibrate"), "ask-error", () => put("calibrate"));
onAction($("talk-pause"), "ask-error", () => put(talk().resting ? "resume" : "pause"));
// A plain stop lets the voice say goodbye, but waits for the sound to end.
onAction($("talk-stop"), "ask-error", () =>
  put(talk().requested === "stop" || talk().phase === "opening" ? "halt" : "stop"));
$("question").addEventListener("input", redraw);

onState(() => {
  const job = talk();
  const live = isLive(job);
  $("open").hidden = live;
  $("talking").hidden = !live;
  $("talk").hidden = !live && !job?.summary;
  $("talk-result").hidden = !job || live;
  $("talk-simulated").hidden = !job?.simulated;
  drawPlan($("talk-plan"), { withParadigm: false });
  showError("open-error");
  showError("ask-error");
  fill($("answer"), live ? panel(job) : null, (shown) => shown && drawPanel(shown));
  if (job) {
    const going = job.phase === "running" && !STOPPING.includes(job.requested);
    for (const button of [$("put"), $("aloud"), $("calibrate"), ...askButtons]) allow(button, going && job.wants_question && !job.pause);
    allow($("talk-pause"), going && !job.pause);
    write($("talk-pause"), job.resting ? "Go on" : "Pause");
    write($("talk-stop"), job.requested === "stop" ? "Stop at once" : "Stop and save");
    write($("verdict"), `${job.simulated ? "Simulated. " : ""}${job.verdict || UNCHECKED}`);
    write($("talk-who"), `${who(job)}. ${job.transcript.length ? "Newest first." : "No answers so far."}`);
    list($("talk-findings"), job.findings.slice(-3));
    list($("talk-notes"), job.notes.slice(-3));
    fill($("transcript"), [job.transcript, job.simulated], drawTranscript);
    drawResult($("talk-result-text"), job, $("talk-start"), "Begin again");
  }
  followChanges(job);
});
