// Asks the agent once a second, and says so when it gets no answer.

import { showDetail } from "./detail.js";
import { byId } from "./elements.js";
import { listen, query, showOverview } from "./overview.js";
import { followPointer, view } from "./pointer.js";
import { clock, extent } from "./scales.js";

const EVERY = 1000;
const PATIENCE = 5000;

let token = sessionStorage.getItem("token");
let answered = null;
let round = 0;
let timer;
let shown = null;

class Unauthorized extends Error {}

async function ask(path, parameters) {
  const response = await fetch(`${path}?${new URLSearchParams(parameters)}`, {
    headers: token ? { Authorization: `Bearer ${token}` } : {},
    signal: AbortSignal.timeout(2 * PATIENCE),
  });
  if (response.status === 401) throw new Unauthorized();
  if (response.status === 404) return null;
  if (!response.ok) throw new Error(`status ${response.status}`);
  return path.endsWith(".csv") ? response.blob() : response.json();
}

function chosenStream() {
  const { watch, stream } = Object.fromEntries(new URLSearchParams(location.hash.slice(1)));
  return watch === undefined || stream === undefined ? null : { watch, stream };
}

// Old states must not pass for current ones.
function showLost(lost) {
  document.body.classList.toggle("lost", lost);
  byId("lost").hidden = !lost;
  byId("pulse").textContent = lost ? "no connection" : "live";
  const age = answered ? ` What you see is from ${answered.toLocaleTimeString()} and may no longer be true.` : "";
  const text = `No connection to the agent.${age} Trying again.`;
  if (byId("lost").textContent !== text) byId("lost").textContent = text;
  if (lost) document.title = "No connection · stablewatch";
}

function showLogin(wanted) {
  byId("login").hidden = !wanted;
  byId("refused").hidden = !token;
  document.querySelector("main").hidden = wanted;
  if (wanted) byId("pulse").textContent = "locked";
}

async function refresh() {
  clearTimeout(timer);
  const [mine, chosen] = [++round, chosenStream()];
  byId("detail").hidden = !chosen;
  document.body.classList.toggle("open", Boolean(chosen));
  const listed = getComputedStyle(byId("overview")).display !== "none";
  try {
    const [list, stream] = await Promise.all([
      listed && ask("page/streams", query),
      chosen && ask("page/stream", chosen),
    ]);
    if (mine !== round) return;
    showLogin(false);
    if (list) showOverview(list, chosen);
    if (chosen) showDetail((shown = stream));
    answered = new Date();
    showLost(false);
    document.title = stream ? `${stream.title}: ${stream.stream} · stablewatch` : "stablewatch";
  } catch (error) {
    if (mine !== round) return;
    showLost(!(error instanceof Unauthorized));
    if (error instanceof Unauthorized) return showLogin(true);
  }
  timer = setTimeout(refresh, document.hidden ? 3 * EVERY : EVERY);
}

// A request may hang, and a phone may have slept.
function watchTheClock() {
  if (answered && Date.now() - answered > PATIENCE && byId("login").hidden) showLost(true);
}

async function download() {
  const link = document.createElement("a");
  link.href = URL.createObjectURL(await ask("page/run.csv", chosenStream()));
  link.download = `${shown.stream.replace(/[^\p{L}\p{N}]+/gu, "-").slice(-80)}.csv`;
  link.click();
  setTimeout(() => URL.revokeObjectURL(link.href), 60_000);
}

const ACTIONS = {
  whole: () => (view.zoom = null),
  recent: () => (view.zoom = extent(shown.charts.flatMap((chart) => chart.samples.time))),
  zone: () => localStorage.setItem("zone", (clock.local = !clock.local) ? "local" : "UTC"),
  csv: () => download().catch(() => showLost(true)),
};

byId("view").addEventListener("click", (event) => {
  const action = ACTIONS[event.target.dataset?.action];
  if (!action) return;
  action();
  showDetail(shown);
});
byId("login").addEventListener("submit", (event) => {
  event.preventDefault();
  token = byId("token").value.replace(/[^!-~]/g, "");
  sessionStorage.setItem("token", token);
  refresh();
});
addEventListener("hashchange", () => {
  byId("view").replaceChildren();
  view.zoom = view.frame = null;
  scrollTo(0, 0);
  refresh();
});
document.addEventListener("visibilitychange", () => {
  watchTheClock();
  refresh();
});
setInterval(watchTheClock, EVERY);
listen(refresh);
followPointer(() => showDetail(shown));
refresh();
