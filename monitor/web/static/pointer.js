// What the pointer does over the charts: it shows the readings, and dragging zooms in.

import { byId, html } from "./elements.js";
import { extent, number } from "./scales.js";

const LEAST_DRAG = 8;

export const view = { frame: null, zoom: null };

function nearest({ history, samples }, time) {
  const points = [history, samples].flatMap((each) => each.time.map((t, i) => [t, each.value[i]]));
  const distance = ([t]) => Math.abs(t - time);
  return points.reduce((best, point) => (distance(point) < distance(best) ? point : best), [Infinity, null]);
}

// Enough to tell a chart's readings apart.
function digitsFor({ history, samples }) {
  const [low, high] = extent([...history.value, ...samples.value]);
  return Math.min(Math.max(Math.ceil(Math.log10(Math.max(-low, high) / (high - low))) + 3, 4), 15);
}

function cover(chart, from, to) {
  const box = chart.getBoundingClientRect();
  const place = { left: box.left + Math.min(from, to), top: box.top + 22, width: Math.abs(to - from) + 1, height: box.height - 46 };
  for (const [side, pixels] of Object.entries(place)) byId("cursor").style[side] = `${pixels}px`;
  byId("cursor").hidden = false;
}

function showTip(event, time) {
  const { charts, axis, periods, judged } = view.frame;
  const points = charts.map((chart) => nearest(chart, time));
  const lines = charts.map(({ name, unit }, i) =>
    html("span", {}, `${name}: ${points[i][1] === null ? "no reading" : `${number(points[i][1], digitsFor(charts[i]))} ${unit}`}`));
  const isStable = periods.some(([onset, ended]) => onset <= time && time <= (ended ?? judged));
  const tip = byId("tip");
  tip.replaceChildren(html("b", {}, axis.full(time)), ...lines, ...(isStable ? [html("span", {}, "in a stable period")] : []));
  tip.hidden = false;
  tip.style.left = `${Math.max(Math.min(event.clientX + 14, innerWidth - tip.offsetWidth - 8), 0)}px`;
  tip.style.top = `${Math.max(event.clientY - tip.offsetHeight - 14, 0)}px`;
}

export function followPointer(redraw) {
  let start = null;
  const hide = () => (byId("tip").hidden = byId("cursor").hidden = true);
  const locate = (event) => {
    const chart = view.frame && event.target.closest?.(".chart");
    if (!chart) return {};
    const { x, range } = view.frame;
    return { chart, at: Math.min(Math.max(event.clientX - chart.getBoundingClientRect().left, x(range[0])), x(range[1])) };
  };
  const point = (event) => {
    const { chart, at } = locate(event);
    if (!chart) return hide();
    if (event.type === "pointerdown") start = at;
    cover(chart, start ?? at, at);
    showTip(event, view.frame.timeAt(at));
  };
  const zoom = (range) => {
    view.zoom = range;
    hide();
    redraw();
  };
  addEventListener("pointerdown", point);
  addEventListener("pointermove", point);
  addEventListener("pointerup", (event) => {
    const [from, { at }] = [start, locate(event)];
    start = null;
    if (from === null || !(Math.abs(at - from) > LEAST_DRAG)) return;
    const [first, last] = [Math.min(from, at), Math.max(from, at)].map(view.frame.timeAt);
    if (last - first > 1e-12 * Math.abs(last)) zoom([first, last]);
  });
  addEventListener("pointercancel", () => (start = null));
  addEventListener("dblclick", (event) => locate(event).chart && zoom(null));
  for (const name of ["scroll", "hashchange"]) addEventListener(name, hide);
}
