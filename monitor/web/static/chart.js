// Draws a stream: small in the overview, and in full with its axes.

import { html, svg } from "./elements.js";
import { bulk, extent, linear, logarithmic, logTicks, number, ticks, timeAxis } from "./scales.js";

const EDGE = { right: 10, top: 22, bottom: 24 };
const LETTER = 7.8; // no character of a label is wider, on average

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

// Of labels with a left end and a text, those that leave room for the one before.
function apart(labels, width) {
  let free = 0;
  return labels.filter(({ left, text }) => {
    const fits = left >= free && left + LETTER * text.length <= width;
    if (fits) free = left + LETTER * text.length + 8;
    return fits;
  });
}

function periodMarks({ periods, range, x, axis, judged, width }, height, labelled) {
  const spans = periods
    .map(([onset, ended]) => [onset, x(Math.max(onset, range[0])), x(Math.min(ended ?? judged, range[1]))])
    .filter(([, from, to]) => to > from);
  const labels = spans.map(([onset, from]) => {
    const text = `stable from ${axis.write(onset)}`;
    return { text, left: Math.min(from, width - LETTER * text.length) };
  });
  const marks = spans.flatMap(([onset, from, to]) => [
    svg("rect", { class: "period", x: from, y: EDGE.top, width: to - from, height: height - EDGE.top - EDGE.bottom }),
    onset >= range[0] && svg("path", { class: "onset", d: `M${from} ${EDGE.top - 4}V${height - EDGE.bottom}` }),
  ]);
  const label = ({ left, text }) => svg("text", { class: "onset-label", x: left, y: EDGE.top - 8 }, text);
  return [...marks, ...(labelled ? apart(labels, width).map(label) : [])];
}

function certificateMarks({ certificates, range, x }, height) {
  const bottom = height - EDGE.bottom;
  return certificates.flatMap(({ window: [start, end], at }) => {
    const [from, to] = [x(Math.max(start, range[0])), x(Math.min(end, range[1]))];
    return [
      to > from && svg("rect", { class: "certified", x: from, y: EDGE.top, width: to - from, height: bottom - EDGE.top }),
      range[0] <= at && at <= range[1] && svg("path", { class: "decided", d: `M${x(at)} ${EDGE.top}V${bottom}` }),
    ];
  });
}

function axes({ width, left, x, axis, range }, height, values, y) {
  const rule = (value) => [
    svg("path", { class: "grid", d: `M${left} ${y(value)}H${width - EDGE.right}` }),
    svg("text", { class: "value", x: left - 7, y: y(value) + 4 }, number(value)),
  ];
  const room = LETTER * axis.tick(range[1]).length + 24;
  const labels = axis.ticks(Math.max((width - left) / Math.max(room, 64), 2)).map((time) => {
    const text = axis.tick(time);
    return { text, time, left: x(time) - (LETTER * text.length) / 2 };
  });
  const label = ({ time, text }) => svg("text", { class: "time", x: x(time), y: height - 7 }, text);
  return [...values.flatMap(rule), ...apart(labels, width).map(label)];
}

const valueTicks = ({ range, height, log }) => (log ? logTicks : ticks)(range, height / 42);

// `draw` gives the marks, which an inner picture clips to the plot.
function panel(frame, plan) {
  const { height, range, label, labelled, log, draw } = plan;
  const y = (log ? logarithmic : linear)(range, [height - EDGE.bottom, EDGE.top]);
  const [width, tall] = [frame.width - frame.left - EDGE.right, height - EDGE.top - EDGE.bottom];
  const plot = { x: frame.left, y: EDGE.top, width, height: tall };
  return svg(
    "svg",
    { class: "chart", viewBox: `0 0 ${frame.width} ${height}`, role: "img", "aria-label": label },
    periodMarks(frame, height, labelled),
    certificateMarks(frame, height),
    axes(frame, height, valueTicks(plan), y),
    svg("svg", { ...plot, viewBox: Object.values(plot).join(" ") }, draw(frame.x, y)),
  );
}

const within = ([from, to], times, values) => values.filter((_, i) => times[i] >= from && times[i] <= to);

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

function levelPanel(chart, times, width) {
  const { samples, history, fit, reference, per, relative, unit } = chart;
  const ends = per ? [] : (chart.limits ?? []).filter(Number.isFinite);
  // The limits of a spread go around the newest window, and say nothing of earlier ones.
  const from = chart.spread ? samples.time[0] : times[0];
  const time = reference ? [...history.time, ...reference.time] : [from, times[1]];
  const centre = reference ? [...history.reference, ...reference.value] : [0, 0];
  const limits = ends.map((end) => centre.map((each) => (each === null ? null : each + end)));
  const sides = [-1, 1].map((side) => samples.value.map((mean, i) => mean + side * samples.scatter[i]));
  const seen = [...sides.flatMap((side) => within(times, samples.time, side)), ...within(times, history.time, history.value)];
  const shown = [...bulk(seen), ...(from <= times[1] ? limits.flatMap((each) => within(times, time, each)) : [])];
  const [low, high] = extent(shown);
  const log = relative && low > 0 && high > 3 * low;
  const range = log ? extent(shown.map(Math.log), 0.06).map(Math.exp) : extent(shown, 0.08);
  const height = Math.round(Math.min(Math.max(width * 0.42, 220), per ? 240 : 330));
  const draw = (x, y) => [
    area("extremes", history.time, history.low, history.high, x, y),
    line("earlier", history.time, history.value, x, y),
    ...sampleMarks(samples, x, y),
    ...(!fit ? [] : per ? [line("trend", fit.time, fit.level, x, y)] : bandMarks(fit, 1, x, y)),
    ...limits.map((limit) => line("limit", time, limit, x, y)),
  ];
  const title = [unit ? `${chart.name} (${unit})` : chart.name, per ? "" : chart.goal];
  return { title, height, range, log, label: `${chart.name} over time`, labelled: true, draw };
}

// A transient may be a thousand times steeper than the tolerance, so the view stays near that.
function slopePanel({ fit, limits, relative, name, rate, unit, per, goal }, times) {
  const factor = relative ? 100 : 1;
  const ends = limits.filter(Number.isFinite).map((end) => factor * end);
  const newest = factor * (fit?.middle.at(-1) ?? 0);
  const reach = Math.max(4 * Math.abs(ends[0]), 1.5 * Math.abs(newest));
  const sides = (fit?.middle ?? []).flatMap((m, i) => [m - fit.margin[i], m + fit.margin[i]]);
  const near = sides.map((each) => Math.min(Math.max(factor * each, -reach), reach));
  const draw = (x, y) => [
    ...(fit ? bandMarks(fit, factor, x, y) : []),
    ...ends.map((end) => line("limit", times, [end, end], x, y)),
  ];
  const title = [`${rate} (${`${relative ? "%" : unit} per ${per}`.trim()})`, goal];
  return { title, height: 190, range: extent([0, ...near, ...ends], 0.1), label: `${rate} of ${name} over time`, draw };
}

function legend(charts, axis) {
  const averaged = charts.find((chart) => chart.averaged);
  const key = (text, ...marks) =>
    html("li", {}, svg("svg", { viewBox: "0 0 24 12", "aria-hidden": true }, marks), text);
  const path = (name, d) => svg("path", { class: name, d });
  return html(
    "ul",
    { class: "legend" },
    charts.some((chart) => chart.history.time.length) &&
      key("earlier means, lowest to highest", path("extremes", "M0 1h24v10H0Z"), path("earlier", "M0 6h24")),
    key(averaged ? `samples (mean and scatter of each ${averaged.cell})` : "samples", path("samples", "M4 8h0M12 3h0M20 7h0")),
    key("trend and its confidence band", path("band", "M0 1h24v10H0Z"), path("trend", "M0 6h24")),
    key("tolerance", path("limit", "M0 6h24")),
    key("stable period (an estimate)", path("period", "M1 0h23v12H1Z"), path("onset", "M1 0v12")),
    key("certified window", path("period", "M0 0h24v12H0Z"), path("certified", "M0 0h24v12H0Z")),
    key("decided", path("decided", "M12 0v12")),
    html("li", { class: "axis" }, axis.title),
  );
}

// The elements, and the frame that says where each time is. `zoom` is a range of times, or null.
export function figures({ charts, periods, certificates, axis: scale }, width, zoom) {
  const times = charts.flatMap((chart) => [...chart.history.time, ...chart.samples.time]);
  if (!times.length) return { elements: [html("p", { class: "empty" }, "No samples to draw yet.")] };
  const range = zoom ?? extent(times);
  const axis = timeAxis(scale, range);
  // The newest samples are not judged yet.
  const judged = Math.min(...charts.map((chart) => chart.fit?.time.at(-1) ?? range[0]));
  const plans = charts.flatMap((chart) => [levelPanel(chart, range, width), ...(chart.per ? [slopePanel(chart, range)] : [])]);
  const left = 12 + LETTER * Math.max(3, ...plans.flatMap(valueTicks).map((value) => number(value).length));
  const [x, timeAt] = [linear(range, [left, width - EDGE.right]), (at) => range[0] + ((at - left) / (width - EDGE.right - left)) * (range[1] - range[0])];
  const frame = { width, left, range, axis, periods, certificates, judged, x, timeAt, charts };
  const panels = plans.flatMap((plan) => [html("h3", {}, plan.title[0], html("span", {}, plan.title[1])), panel(frame, plan)]);
  return { elements: [...panels, legend(charts, axis)], frame };
}
