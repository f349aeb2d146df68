// Draws a stream: small in the overview, and in full with its axes.

import { html, svg } from "./elements.js";
import { extent, linear, number, ticks, timeAxis } from "./scales.js";

const EDGE = { left: 54, right: 10, top: 22, bottom: 24 };

// The stretches of points that have all their numbers.
function runs(points) {
  const found = [[]];
  for (const point of points) {
    if (point.every(Number.isFinite)) found.at(-1).push(point);
    else found.push([]);
  }
  return found.filter((run) => run.length);
}

const through = (points) => `M${points.map((point) => point.join(" ")).join("L")}`;

function line(name, times, values, x, y) {
  const stretches = runs(times.map((time, i) => [time, values[i]]));
  return svg("path", { class: name, d: stretches.map((run) => through(run.map(([t, v]) => [x(t), y(v)]))).join("") });
}

function area(name, times, lows, highs, x, y) {
  const outline = (run) => [
    ...run.map(([time, low]) => [x(time), y(low)]),
    ...run.map(([time, , high]) => [x(time), y(high)]).reverse(),
  ];
  const stretches = runs(times.map((time, i) => [time, lows[i], highs[i]]));
  return svg("path", { class: name, d: stretches.map((run) => `${through(outline(run))}Z`).join("") });
}

export function sketch({ trend, limits }) {
  const [width, height] = [120, 34];
  const ends = (limits ?? []).filter(Number.isFinite);
  const x = linear([0, Math.max(trend.length - 1, 1)], [1, width - 1]);
  const y = linear(extent([...trend, ...ends], 0.12), [height, 0]);
  return svg(
    "svg",
    { class: "sketch", viewBox: `0 0 ${width} ${height}`, preserveAspectRatio: "none", "aria-hidden": true },
    trend.length ? ends.map((end) => svg("path", { class: "limit", d: `M0 ${y(end)}H${width}` })) : [],
    line("trend", [...trend.keys()], trend, x, y),
  );
}

function periodMarks(periods, { range, x, axis, judged }, height, labelled) {
  let free = -Infinity;
  return periods.flatMap(([onset, ended]) => {
    const [from, to] = [x(Math.max(onset, range[0])), x(Math.min(ended ?? judged, range[1]))];
    if (to <= from) return [];
    const box = { x: from, y: EDGE.top, width: to - from, height: height - EDGE.top - EDGE.bottom };
    const text = `stable from ${axis.write(onset)}`;
    const left = Math.min(from, x(range[1]) - 6.6 * text.length);
    const fits = labelled && left >= free;
    if (fits) free = left + 6.6 * text.length;
    return [
      svg("rect", { class: "period", ...box }),
      onset >= range[0] && svg("path", { class: "onset", d: `M${from} ${EDGE.top - 4}V${height - EDGE.bottom}` }),
      fits && svg("text", { class: "onset-label", x: left, y: EDGE.top - 8 }, text),
    ];
  });
}

function axes({ width, x, axis }, height, range, y) {
  const rule = (value) => [
    svg("path", { class: "grid", d: `M${EDGE.left} ${y(value)}H${width - EDGE.right}` }),
    svg("text", { class: "value", x: EDGE.left - 7, y: y(value) + 4 }, number(value)),
  ];
  const label = (time) => svg("text", { class: "time", x: x(time), y: height - 7 }, axis.tick(time));
  const times = axis.ticks(Math.max(width / 90, 4.5)).filter((time) => x(time) < width - 26);
  return [...ticks(range, height / 42).flatMap(rule), ...times.map(label)];
}

// `draw` gives the marks, which an inner picture clips to the plot.
function panel(frame, { height, range, label, labelled }, draw) {
  const y = linear(range, [height - EDGE.bottom, EDGE.top]);
  const [width, tall] = [frame.width - EDGE.left - EDGE.right, height - EDGE.top - EDGE.bottom];
  const plot = { x: EDGE.left, y: EDGE.top, width, height: tall };
  return svg(
    "svg",
    { class: "chart", viewBox: `0 0 ${frame.width} ${height}`, role: "img", "aria-label": label },
    periodMarks(frame.periods, frame, height, labelled),
    axes(frame, height, range, y),
    svg("svg", { ...plot, viewBox: Object.values(plot).join(" ") }, draw(y)),
  );
}

function sampleMarks({ time, value, scatter }, x, y) {
  const each = (mark) => time.map((t, i) => (value[i] === null ? "" : mark(x(t), value[i], scatter[i]))).join("");
  return [
    svg("path", { class: "scatter", d: each((at, mean, sd) => (sd ? `M${at} ${y(mean - sd)}V${y(mean + sd)}` : "")) }),
    svg("path", { class: "samples", d: each((at, mean) => `M${at} ${y(mean)}h0`) }),
  ];
}

function bandMarks({ time, middle, margin }, factor, x, y) {
  const side = (sign) => middle.map((m, i) => (m === null || margin[i] === null ? null : factor * (m + sign * margin[i])));
  const centre = middle.map((m) => (m === null ? null : factor * m));
  return [area("band", time, side(-1), side(1), x, y), line("trend", time, centre, x, y)];
}

function levelPanel(chart, frame) {
  const { samples, fit, reference, per } = chart;
  const ends = per ? [] : (chart.limits ?? []).filter(Number.isFinite);
  const { time, value } = reference ?? { time: frame.range, value: [0, 0] };
  const limits = ends.map((end) => value.map((each) => each + end));
  const low = samples.value.map((mean, i) => mean - samples.scatter[i]);
  const high = samples.value.map((mean, i) => mean + samples.scatter[i]);
  const range = extent([...low, ...high, ...limits.flat()], 0.08);
  const height = Math.round(Math.min(Math.max(frame.width * 0.42, 220), per ? 240 : 330));
  return panel(frame, { height, range, label: `${chart.name} over time`, labelled: true }, (y) => [
    ...sampleMarks(samples, frame.x, y),
    ...(!fit ? [] : per ? [line("trend", fit.time, fit.level, frame.x, y)] : bandMarks(fit, 1, frame.x, y)),
    ...limits.map((limit) => line("limit", time, limit, frame.x, y)),
  ]);
}

// A transient may be a thousand times steeper than the tolerance, so the view stays near that.
function slopePanel({ fit, limits, relative, name }, frame) {
  const factor = relative ? 100 : 1;
  const ends = limits.filter(Number.isFinite).map((end) => factor * end);
  const newest = factor * (fit?.middle.at(-1) ?? 0);
  const reach = Math.max(4 * Math.abs(ends[0]), 1.5 * Math.abs(newest));
  const sides = (fit?.middle ?? []).flatMap((m, i) => [m - fit.margin[i], m + fit.margin[i]]);
  const near = sides.map((each) => Math.min(Math.max(factor * each, -reach), reach));
  const range = extent([0, ...near, ...ends], 0.1);
  return panel(frame, { height: 190, range, label: `slope of ${name} over time` }, (y) => [
    ...(fit ? bandMarks(fit, factor, frame.x, y) : []),
    ...ends.map((end) => line("limit", frame.range, [end, end], frame.x, y)),
  ]);
}

function legend(charts, axis) {
  const averaged = charts.find((chart) => chart.averaged);
  const key = (text, ...marks) =>
    html("li", {}, svg("svg", { viewBox: "0 0 24 12", "aria-hidden": true }, marks), text);
  const path = (name, d) => svg("path", { class: name, d });
  return html(
    "ul",
    { class: "legend" },
    key(averaged ? `samples (mean and scatter of each ${averaged.cell})` : "samples", path("samples", "M4 8h0M12 3h0M20 7h0")),
    key("trend and its confidence band", path("band", "M0 1h24v10H0Z"), path("trend", "M0 6h24")),
    key("tolerance", path("limit", "M0 6h24")),
    key("certified, from its onset", path("period", "M1 0h23v12H1Z"), path("onset", "M1 0v12")),
    html("li", { class: "axis" }, axis.title),
  );
}

export function figures({ charts, periods, axis: scale }, width) {
  const times = charts.flatMap((chart) => chart.samples.time);
  if (!times.length) return [html("p", { class: "empty" }, "No samples to draw yet.")];
  const range = extent(times);
  const axis = timeAxis(scale, range);
  // The newest samples are not judged yet.
  const judged = Math.min(...charts.map((chart) => chart.fit?.time.at(-1) ?? range[0]));
  const frame = { width, range, axis, periods, judged, x: linear(range, [EDGE.left, width - EDGE.right]) };
  const title = (name, note) => html("h3", {}, name, html("span", {}, note));
  const panels = charts.flatMap((chart) => [
    title(chart.name, chart.per ? "" : chart.goal),
    levelPanel(chart, frame),
    chart.per && title(`slope, ${chart.relative ? "% " : ""}per ${chart.per}`, chart.goal),
    chart.per && slopePanel(chart, frame),
  ]);
  return [...panels, legend(charts, axis)];
}
