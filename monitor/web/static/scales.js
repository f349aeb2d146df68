// Axes: where the ticks go, and how numbers and times are written.

const SECONDS = { ns: 1e-9, us: 1e-6, ms: 1e-3, s: 1, min: 60, h: 3600, d: 86400 };
const CLOCK_STEPS = [1, 2, 5, 10, 15, 30, 60, 120, 300, 600, 900, 1800, 3600, 7200, 21600, 43200];

export function extent(values, padding = 0) {
  const known = values.filter(Number.isFinite);
  if (!known.length) return [0, 1];
  const [low, high] = [Math.min(...known), Math.max(...known)];
  const room = high > low ? (high - low) * padding : Math.abs(low) * 1e-3 || 1;
  return [low - room, high + room];
}

export const linear = ([low, high], [from, to]) => (value) =>
  Math.round(10 * (from + ((value - low) / (high - low)) * (to - from))) / 10;

function roundStep(least) {
  const power = 10 ** Math.floor(Math.log10(least));
  return [1, 2, 5, 10].find((factor) => factor * power >= least) * power;
}

function multiples([low, high], step) {
  const first = Math.ceil(low / step);
  const count = Math.min(Math.floor(high / step) - first + 1, 20);
  return Array.from({ length: count }, (_, index) => (first + index) * step);
}

export const ticks = (range, count) => multiples(range, roundStep((range[1] - range[0]) / count));

export function number(value, digits = 10) {
  const rounded = Number(value.toPrecision(digits));
  const extreme = rounded && (Math.abs(rounded) < 1e-4 || Math.abs(rounded) >= 1e10);
  return (extreme ? rounded.toExponential() : String(rounded)).replace("-", "−");
}

// Dates are in UTC, as in the events. A logger's times without a zone so keep their digits.
export function timeAxis({ unit, dated, origin }, range) {
  const seconds = (time) => (time + origin) * SECONDS[unit];
  if (!dated && !(seconds(range[0]) > 1e9 && seconds(range[0]) < 4.1e9)) {
    const write = (time) => number(time + origin);
    return { title: unit ? `time (${unit})` : "time", ticks: (count) => ticks(range, count), write, tick: write };
  }
  const span = range.map(seconds);
  const length = span[1] - span[0];
  const iso = (time) => new Date(Math.round(seconds(time) * 1000)).toISOString();
  const part = (from, to) => (time) => iso(time).slice(from, to).replace("T", " ");
  const write = length > 86400 ? part(5, 16) : part(11, length > 20 ? 19 : 23);
  return {
    title: `${iso(range[1]).slice(0, 10)}, UTC`,
    write,
    tick: length > 14 * 86400 ? part(5, 10) : length > 900 && length <= 86400 ? part(11, 16) : write,
    ticks(count) {
      const least = length / count;
      const days = 86400 * roundStep(Math.max(least / 86400, 1));
      const step = least < 1 ? roundStep(least) : (CLOCK_STEPS.find((each) => each >= least) ?? days);
      return multiples(span, step).map((moment) => moment / SECONDS[unit] - origin);
    },
  };
}

// Shortens the RFC 3339 times in a text, and keeps each on one line.
export const readable = (text) =>
  String(text).replace(/(\d{4}-\d\d-\d\d)T(\d\d:\d\d:\d\d)(\.\d+)?Z/g, (_, day, time) =>
    `${day.replaceAll("-", "\u2011")}\u00a0${time}`);
