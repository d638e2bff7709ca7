import { fill, html } from "./dom.js";

export function fileLink(kind, name, text, attributes) {
  const href = `/files/${kind}/${encodeURIComponent(name)}`;
  const opening = kind === "reports" ? { target: "_blank", rel: "noopener" } : { download: name };
  return html("a", { href, ...opening, ...attributes }, text);
}

export const who = ({ order }) => `Participant ${order.form.participant}`;

/** Draw how a session or a conversation ended, with a way down to the button that starts the next. */
export function drawResult(element, { outcome, error }, starter, onwardText) {
  const onward = () => {
    const button = html("button", {}, onwardText);
    button.addEventListener("click", () => starter.focus());
    return button;
  };
  fill(element, [outcome, error], () => [
    error && html("p", { class: "error" }, error),
    outcome?.stopped && html("p", { class: "warning" }, `It ended early, and is saved. ${outcome.stopped}`),
    outcome?.sentences.map((sentence) => html("p", {}, sentence)),
    outcome && html("p", { class: "buttons" },
      outcome.report && fileLink("reports", outcome.report, "Open the report", { class: "button" }),
      outcome.transcript && fileLink("transcripts", outcome.transcript, "Save the transcript", { class: "button" }),
      onward()),
  ]);
}
