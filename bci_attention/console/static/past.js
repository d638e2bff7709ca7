import { $, announce, changed, fill, html, list, simulatedTag, table, write } from "./dom.js";
import { fileLink } from "./results.js";
import { attempt, call, isLive, jobs, onAction, onState, showError } from "./server.js";

const session = (one) => `${one.session}${one.part > 1 ? `, part ${one.part}` : ""}`;

function files(one) {
  const which = `participant ${one.participant}, session ${session(one)}`;
  const link = (kind, name, text) => name && fileLink(kind, name, text, { "aria-label": `${text} of ${which}` });
  const writer = html("button", { "aria-label": `Write the report of ${which}` }, "Write the report");
  onAction(writer, "past-error", async () => {
    await call("start", { kind: "report", recording: one.recording });
    write(writer, "Writing…");
  });
  return html("div", { class: "buttons" },
    link("reports", one.report, "Report") ?? writer, link("transcripts", one.transcript, "Transcript"));
}

const row = (one) => [
  one.participant,
  session(one),
  new Date(one.started).toLocaleString([], { dateStyle: "medium", timeStyle: "short" }),
  [one.paradigm, one.stopped && html("p", { class: "hint" }, `Ended early. ${one.stopped}`)],
  one.simulated ? simulatedTag() : one.source,
  files(one),
];

const load = () => attempt("past-error", async () => {
  const { folder, sessions, notes } = await call("past", {});
  write($("folder"), `Saved in ${folder}`);
  list($("past-notes"), notes);
  fill($("past-list"), [sessions, jobs.report?.number], () => sessions.length
    ? table(["Participant", "Session", "Started", "Paradigm", "EEG", "Files"], sessions.map(row))
    : html("p", {}, "There are none yet. Each session appears here when it ends."));
});

$("past-view").addEventListener("shown", load);

onState(() => {
  const ended = [jobs.session, jobs.conversation, jobs.report].filter((job) => job && !isLive(job));
  const newest = Math.max(0, ...ended.map(({ number }) => number));
  if (changed("past", newest) && !$("past-view").hidden) load();
  if (changed("report", jobs.report?.outcome && jobs.report.number) && jobs.report?.outcome) {
    $("past-title").focus(); // The button that had it is about to become a link.
    announce("The report is written.");
  }
  showError("past-error", jobs.report?.error);
});
