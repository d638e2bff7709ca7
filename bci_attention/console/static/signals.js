import { $, fill, html, list, marked, write } from "./dom.js";
import { headMap, spectrum, trace } from "./drawings.js";
import { call, isLive, jobs, onAction, onState, request, showError } from "./server.js";
import { start } from "./setup.js";

const RANGE_UV = 50;
const STATUSES = { good: "good", flat: "flat", railed: "railed", noisy: "noisy", mains: "mains hum" };
let latest = {};
let fetching = false;
let held = false;

const source = () => [jobs.session, jobs.conversation, jobs.preview].find(isLive);

const quality = (status) => marked(status === "good" ? "good" : "bad", STATUSES[status]);

function drawHead(element, all) {
  const electrodes = all.map(({ name, status, place, remedy }) => ({ name, status, place, remedy }));
  fill(element, electrodes, () => {
    const poor = electrodes.filter(({ status }) => status !== "good");
    const placed = electrodes.filter(({ place }) => place);
    const remedies = [...new Set(poor.map(({ remedy }) => remedy))].map((remedy) => {
      const alike = poor.filter((one) => one.remedy === remedy);
      const names = alike.map(({ name }) => name).join(", ");
      return html("li", {}, html("strong", {}, `${names} `), quality(alike[0].status), ". ", remedy);
    });
    return [
      placed.length ? headMap(placed)
        : html("p", { class: "hint" }, "No channel has an electrode’s name. Give “Channel names” under Set-up."),
      html("p", {}, `${electrodes.length - poor.length} of ${electrodes.length} are good.`),
      html("ul", { class: "plain hint" }, remedies),
    ];
  });
}

function drawTable({ electrodes, seconds }) {
  const body = $("traces");
  write($("traces-scale"), `The last ${seconds.toFixed(0)} s. Each trace spans ±${RANGE_UV} µV.`);
  // The rows stay and only their cells change, so that a screen reader keeps its place.
  fill(body, electrodes.map(({ name }) => name), (names) => names.map((name) =>
    html("tr", {}, html("th", { scope: "row" }, name), html("td"), html("td", { class: "n" }),
      html("td", { class: "n" }), html("td", { "aria-hidden": true }))));
  electrodes.forEach((one, row) => {
    const [, status, size, mains, curve] = body.rows[row].cells;
    fill(status, one.status, quality);
    write(size, one.rms_uv.toFixed(0));
    write(mains, one.mains_uv.toFixed(0));
    curve.replaceChildren(trace(one.trace_uv, RANGE_UV));
  });
}

function drawSpectrum({ hz, level_db: levelDb }, modulatorsHz) {
  const marks = modulatorsHz.toSorted((a, b) => a - b).map((one) => one.toFixed(1)).join(", ");
  $("spectrum").replaceChildren(spectrum(hz, levelDb, modulatorsHz), html("p", { class: "hint" },
    `The electrodes’ median, in dB of 1 µV²/Hz. Dashes mark the modulators: ${marks} Hz.`));
}

async function look() {
  if (fetching || document.hidden || ($("signals-view").hidden && $("session-view").hidden)) return;
  fetching = true;
  const began = performance.now();
  const fresh = await call("signals").catch(() => ({}));
  // Many channels take long to judge, and the session needs the processor more.
  setTimeout(() => (fetching = false), Math.min(2 * (performance.now() - began), 2000));
  const first = !latest.picture;
  latest = source() ? fresh : {};
  if (!latest.picture) return;
  if (!$("session-view").hidden) drawHead($("session-head"), fresh.picture.electrodes);
  else if (first || !held) {
    drawHead($("signals-head"), fresh.picture.electrodes);
    drawTable(fresh.picture);
    drawSpectrum(fresh.picture, fresh.modulators_hz);
  }
}

function inWords(job) {
  if (!job) return "See how well each electrode sits. Nothing is played or recorded.";
  if (latest.stale) return job.order.form.fast && job.simulated
    ? "The fast listener is standing still." : "No EEG is coming. Check the amplifier and its program.";
  if (!latest.picture) return "Waiting for the EEG…";
  if (held) return "The picture is held, and is not live.";
  return job.kind === "preview" ? `${job.summary}. Nothing is recorded.` : "From the running session.";
}

onAction($("look"), "signals-error", () =>
  isLive(jobs.preview) ? request(jobs.preview, "halt") : start("preview"));
onAction($("freeze"), "signals-error", () => (held = !held));
$("signals-view").addEventListener("shown", () => ([held, latest] = [false, {}]));

onState(() => {
  const job = source();
  if (job) look();
  else [held, latest] = [false, {}];
  const previewing = job?.kind === "preview";
  write($("signals-state"), inWords(job));
  write($("look"), previewing ? "Stop showing" : "Show the signals");
  write($("freeze"), held ? "Let it run" : "Hold the picture");
  $("look").hidden = Boolean(job) && !previewing;
  $("look").classList.toggle("primary", !previewing);
  $("signals-simulated").hidden = !job?.simulated;
  $("signals-live").hidden = $("freeze").hidden = !latest.picture;
  $("session-electrodes").hidden = !(latest.picture && job.kind === "session" && $("session-head").firstChild);
  list($("signals-notes"), previewing ? job.notes : []);
  showError("signals-error", !job && jobs.preview?.error);
});
