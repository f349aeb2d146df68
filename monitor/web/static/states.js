// How a state is shown. Each has a shape and a word, as well as a colour.

import { html, svg } from "./elements.js";

const SHAPES = {
  good: "M3 8.5l3.5 3.5L13 4.5",
  waiting: "M8 2a6 6 0 1 0 0 12A6 6 0 0 0 8 2M8 5v3.5l2 1.2",
  doubt: "M1.5 9c2-6 4-4 6.5-1s4.5 5 6.5-1",
  bad: "M4 4l8 8M12 4l-8 8",
  silent: "M8 2a6 6 0 1 0 0 12A6 6 0 0 0 8 2M3.8 12.2l8.4-8.4",
};
const TONES = {
  stable: "good",
  settling: "waiting",
  improving: "waiting",
  high_lr: "waiting",
  warming_up: "waiting",
  gap: "waiting",
  signal_back: "waiting",
  excursion_ended: "waiting",
  outside: "bad",
  excursion: "bad",
  stable_ended: "bad",
  refused: "bad",
  signal_lost: "silent",
  stale: "silent",
};

export const toneOf = (state) => TONES[state] ?? "doubt";

export const capital = (text) => text.charAt(0).toUpperCase() + text.slice(1);

export const words = (state) => capital(state.replaceAll("_", " "));

export function badge(state, title) {
  const tone = toneOf(state);
  const icon = svg("svg", { viewBox: "0 0 16 16", "aria-hidden": true }, svg("path", { d: SHAPES[tone] }));
  return html("span", { class: `badge ${tone}` }, icon, capital(title));
}

export function progress(row) {
  const percent = Math.floor(100 * row.progress);
  const bar = html("progress", { max: 100, value: percent, "aria-label": "Progress toward a certificate" });
  return html("span", { class: `progress ${toneOf(row.look)}` }, bar, html("span", {}, `${percent}%`));
}
