import { $, allow, announce, changed, fill, html, marked, sentenceCase, write } from "./dom.js";
import { isLive, jobs, onAction, onState, request, showError } from "./server.js";
import { start } from "./setup.js";

const STATUSES = { ok: ["good", "Fine"], problem: ["bad", "Problem"], skipped: ["doubt", "Not checked"] };
const TOPICS = { eeg: "EEG", data: "Data folder", ears: "Left and right", loopback: "Timing" };

const drawItem = ({ topic, status, text, remedy }) =>
  html("li", {}, marked(...STATUSES[status]), html("div", {},
    html("p", { class: "lines" }, html("strong", {}, `${TOPICS[topic] ?? sentenceCase(topic)}. `), text),
    remedy && html("p", { class: "remedy" }, remedy)));

function checkState(job) {
  if (isLive(job)) return job.findings.at(-1) ?? "Checking…";
  if (!job?.outcome) return "";
  const problems = job.outcome.items.filter(({ status }) => status === "problem").length;
  const found = problems ? `${problems} problem${problems > 1 ? "s" : ""} found` : "No problem found";
  return `${found}${job.simulated ? ", with simulated EEG" : ""}.`;
}

function sideState(job) {
  if (isLive(job)) return `Listen with your ${job.order.side} ear…`;
  return job?.outcome && `That was for the ${job.order.side} ear alone. If the other heard it, ` +
    "turn the earphones round. If both did, switch off mono sound.";
}

function levelState(job) {
  if (job?.kind === "tone") {
    if (job.phase === "opening") return "Opening the sound device…";
    return isLive(job) && `A 1 kHz tone is playing in the ${job.order.side} earphone, for two minutes.`;
  }
  if (isLive(job)) return "Saving…";
  return job?.outcome && `Saved. Sessions on “${job.outcome.device}” are now in dB SPL, while its volume stays as it is.`;
}

function reading(side) {
  const value = Number($(`${side}-db`).value.replace(",", ".").trim() || NaN);
  if (!Number.isFinite(value)) throw new Error(`Type the ${side} reading as a number, such as 72.5.`);
  return value;
}

onAction($("check"), "check-error", () => start("check"));
for (const button of document.querySelectorAll("[data-speak]")) {
  onAction(button, "side-error", () => start("side", { side: button.dataset.speak }));
}
for (const button of document.querySelectorAll("[data-tone]")) {
  onAction(button, "level-error", () => start("tone", { side: button.dataset.tone }));
}
onAction($("tone-stop"), "level-error", () => request(jobs.tone, "halt"));
onAction($("level"), "level-error", () =>
  start("level", { left_db_spl: reading("left"), right_db_spl: reading("right") }));
onAction($("copy"), "check-error", async () => {
  $("versions").select();
  await navigator.clipboard.writeText($("versions").value);
  write($("copied"), "Copied.");
});

onState(() => {
  const { check, side, tone, level } = jobs;
  const state = checkState(check);
  const versions = Object.entries(check?.outcome?.versions ?? {}).map((pair) => pair.join(" "));
  const measuring = (tone?.number ?? 0) > (level?.number ?? 0) ? tone : level;
  allow($("check"), !isLive(check));
  allow($("tone-stop"), isLive(tone));
  write($("check-state"), state);
  if (changed("check", state) && state) announce(state);
  fill($("check-items"), check?.outcome?.items ?? [], (items) => items.map(drawItem));
  $("bug-report").hidden = !versions.length;
  write($("versions"), versions.join(", "));
  write($("side-state"), sideState(side));
  write($("level-state"), levelState(measuring));
  showError("check-error", check?.error);
  showError("side-error", side?.error);
  showError("level-error", measuring?.error);
});
