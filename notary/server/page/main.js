// Starts the page, and shows the task that the address names.

import { info } from "./api.js";
import { startCheck } from "./check.js";
import { startEvidence } from "./evidence.js";
import { showLog, startLog } from "./log.js";
import { showSession, startSession } from "./session.js";
import { showStatus } from "./status.js";
import { byId } from "./view.js";

const TASKS = ["stamp", "check", "confirm", "log"];

function showTask() {
  const task = TASKS.find((name) => location.hash === `#${name}`) ?? TASKS[0];
  for (const section of document.querySelectorAll("section[data-task]")) {
    section.toggleAttribute("hidden", section.getAttribute("data-task") !== task);
  }
  for (const link of document.querySelectorAll("nav a")) {
    link.ariaCurrent = link.getAttribute("href") === `#${task}` ? "page" : null;
  }
  if (task === "log" && !byId("tasks").hidden) {
    showLog();
  }
}

async function refresh() {
  // If the server cannot be reached, the status says so.
  await info().then(showSession, () => undefined);
  showTask();
  await showStatus();
}

// A file that misses a drop zone must not replace the page.
for (const name of ["dragover", "drop"]) {
  addEventListener(name, (event) => event.preventDefault());
}
addEventListener("hashchange", showTask);
startEvidence();
startCheck();
startLog();
startSession(refresh);
setInterval(() => document.hidden || showStatus(), 10_000);
refresh();
