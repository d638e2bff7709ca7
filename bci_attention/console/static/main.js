import { $, write } from "./dom.js";
import { forgetErrors, liveJob, onState, redraw, watch } from "./server.js";
import { loadSetup } from "./setup.js";
import "./checks.js";
import "./signals.js";
import "./session.js";
import "./questions.js";
import "./past.js";

const links = [...document.querySelectorAll("nav a")];
const ACTIVITIES = {
  session: ["#session", "Session running"],
  conversation: ["#questions", "Asking questions"],
  preview: ["#signals", "Showing signals"],
  check: ["#checks", "Checking"],
  tone: ["#checks", "Playing a tone"],
};

function show() {
  const current = links.find((link) => link.hash === location.hash) ?? links[0];
  for (const link of links) {
    link.ariaCurrent = link === current ? "page" : null;
    $(`${link.hash.slice(1)}-view`).hidden = link !== current;
  }
  document.title = `${current.textContent} · bci-attention`;
  const name = current.hash.slice(1);
  forgetErrors();
  $(`${name}-view`).dispatchEvent(new Event("shown"));
  return name;
}

addEventListener("hashchange", () => {
  $(`${show()}-title`).focus();
  redraw();
});

onState(() => {
  const job = liveJob();
  const [hash, doing] = ACTIVITIES[job?.kind] ?? [];
  $("activity").hidden = !hash;
  if (!hash) return;
  $("activity").href = hash;
  write($("activity"), job.pause || job.resting ? "Paused" : doing);
});

// The token is in a cookie by now, and should not stay on the screen.
history.replaceState(null, "", `/${location.hash}`);
await loadSetup();
show();
watch();
