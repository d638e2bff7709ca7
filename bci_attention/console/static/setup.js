import { $, allow, announce, changed, fill, html, sentenceCase, write } from "./dom.js";
import { attempt, call, isLive, jobs, onAction, onState, showError } from "./server.js";

const form = $("form");
const DETAILS = ["age", "sex", "handedness", "group"];
const WORDS = {
  sex: { F: "female", M: "male", O: "other" },
  handedness: { L: "left-handed", R: "right-handed", A: "ambidextrous" },
};
let people = [];
let choices = { paradigms: [], listeners: [] };

const typed = (name) => form.elements[name].value.trim() || null;

/** Return the choices, as the console takes them. */
export const chosen = () => ({
  participant: typed("known") ?? typed("pseudonym") ?? "",
  paradigm: typed("paradigm") ?? "",
  source: typed("source"),
  stream: form.elements.stream.value,
  labels: typed("labels"),
  unit: typed("unit"),
  listener: typed("listener") ?? "",
  fast: form.elements.fast.checked,
  device: form.elements.device.value || null,
  electrodes: typed("electrodes"),
  matched_only: form.elements.matched_only.checked,
});

export const start = (kind, more) => call("start", { kind, form: chosen(), ...more });

/** Enrol whoever has been typed in, so that forgetting the button loses nothing. */
export async function addNewcomer() {
  if (typed("known")) return;
  const details = Object.fromEntries(DETAILS.map((name) => [name, typed(name)]));
  const label = await call("enrol", { pseudonym: typed("pseudonym") ?? "", ...details });
  await loadPeople();
  form.elements.known.value = label;
  for (const name of ["pseudonym", ...DETAILS]) form.elements[name].value = "";
  update();
}

export function drawPlan(element, { withParadigm }) {
  const { participant, paradigm, source, stream, listener, fast, device } = chosen();
  const simulated = source === "simulated";
  const rows = [
    ["Participant", participant || "Nobody yet. Choose or add one under Set-up."],
    withParadigm && ["Paradigm", `${paradigm}: ${about(choices.paradigms, paradigm)}`],
    ["EEG", simulated ? `Simulated (${listener} listener)` : stream || "The only EEG stream"],
    ["Sound", simulated && fast ? "None, and no waiting" : device ?? "The default device"],
  ].filter(Boolean);
  fill(element, rows, () =>
    html("dl", {}, rows.map(([term, text]) => [html("dt", {}, term), html("dd", {}, text)])));
}

const about = (among, name) => among.find((one) => one.name === name)?.about ?? "";

/** With `keep`, a choice that is no longer found stays, and does not turn into another device. */
function offer(select, options, { keep = false, value = select.value } = {}) {
  const has = () => options.some(([known]) => known === value);
  if (keep && !has()) options.push([value, value]);
  fill(select, options, () => options.map(([one, text]) => html("option", { value: one }, text)));
  if (has() && select.value !== value) select.value = value;
}

function offerDevices(saved = {}) {
  const { streams = [], devices = [] } = jobs.search?.outcome ?? {};
  const described = streams.map((one) =>
    [one.address, `${one.address} (${one.channel_count} channels, ${one.rate_hz} Hz)`]);
  const named = [...new Set(devices.map((one) => one.name))].map((name) => [name, name]);
  offer($("stream"), [["", "The only EEG stream"], ...described], { keep: true, value: saved.stream });
  offer($("device"), [["", "The default device"], ...named], { keep: true, value: saved.device });
}

async function loadPeople() {
  people = await call("participants");
  offer($("known"), [["", "Someone new"], ...people.map(({ label }) => [label, label])]);
}

function describe({ age, sex, handedness, group }) {
  const known = [age && `aged ${age}`, WORDS.sex[sex] ?? sex,
    WORDS.handedness[handedness] ?? handedness, group && `group ${group}`];
  return sentenceCase(known.filter(Boolean).join(", "));
}

function update() {
  const person = people.find(({ label }) => label === typed("known"));
  const { source, paradigm, listener } = chosen();
  $("newcomer").hidden = Boolean(person);
  $("real").hidden = source === "simulated";
  $("unreal").hidden = source !== "simulated";
  write($("known-about"), person && describe(person));
  write($("paradigm-about"), about(choices.paradigms, paradigm));
  write($("listener-about"), sentenceCase(about(choices.listeners, listener)));
  sessionStorage.setItem("setup", JSON.stringify(Object.fromEntries(new FormData(form))));
}

async function loadChoices() {
  choices = await call("choices");
  const named = (among) => among.map(({ name }) => [name, name]);
  offer($("paradigm"), named(choices.paradigms), { value: typed("paradigm") ?? "repetition" });
  offer($("listener"), named(choices.listeners));
  await loadPeople();
}

export async function loadSetup() {
  const saved = JSON.parse(sessionStorage.getItem("setup"));
  await attempt("setup-error", loadChoices);
  offerDevices(saved ?? {});
  for (const field of saved ? form.querySelectorAll("[name]") : []) {
    if (field.matches("[type=checkbox], [type=radio]")) field.checked = saved[field.name] === field.value;
    else field.value = saved[field.name] ?? field.value;
    if (field.selectedIndex < 0) field.selectedIndex = 0;
  }
  update();
}

function searchResult(job) {
  if (isLive(job)) return "Searching…";
  if (!job?.outcome) return "";
  const { streams, devices } = job.outcome;
  const count = (found, noun) => `${found.length || "no"} ${noun}${found.length > 1 ? "s" : ""}`;
  const remedy = streams.length ? "" : " Start the amplifier’s LSL program, and search again.";
  return [`Found ${count(streams, "stream")} and ${count(devices, "sound device")}.${remedy}`, ...job.notes].join(" ");
}

form.addEventListener("input", update);
$("setup-view").addEventListener("shown", () => attempt("setup-error", loadChoices).then(update));
onAction($("search"), "search-error", () => start("search"));
onAction(form, "add-error", async () => {
  if (typed("known")) return;
  await addNewcomer();
  $("known").focus();
  announce(`Participant ${typed("known")} is added.`);
});

onState(() => {
  const result = searchResult(jobs.search);
  offerDevices();
  allow($("search"), !isLive(jobs.search));
  write($("search-result"), result);
  if (changed("search", result) && result) announce(result);
  showError("setup-error");
  showError("add-error");
  showError("search-error", jobs.search?.error);
});
