// Turns the gateway's timeline of counters into lines.
"use strict";

const number = (value) => value.toLocaleString("en", value < 100 ? { maximumSignificantDigits: 2 } : { maximumFractionDigits: 0 });
const sum = (values) => values.reduce((total, value) => total + value, 0);

function duration(ms) {
  const seconds = Math.max(Math.round(ms / 1000), 0);
  if (seconds < 120) return `${seconds} s`;
  return seconds < 7200 ? `${Math.round(seconds / 60)} min` : `${Math.round(seconds / 3600)} h`;
}

function quantileInMs(counts, boundsInUs, share) {
  let wanted = share * sum(counts);
  for (const [i, count] of counts.entries()) {
    const lower = boundsInUs[i - 1] ?? 0;
    if (wanted > 0 && wanted <= count) return (lower + (((boundsInUs[i] ?? lower) - lower) * wanted) / count) / 1000;
    wanted -= count;
  }
  return 0;
}

// What happened between each two samples.
function pointsOf({ timeline, duration_bounds_us: bounds }) {
  return timeline.slice(1).map((sample, i) => {
    const before = timeline[i];
    const perSecond = (count) => (1000 * Math.max(count, 0)) / Math.max(sample.time_ms - before.time_ms, 1);
    const counts = sample.commands.map((count, bucket) => count - before.commands[bucket]);
    return {
      time: sample.time_ms,
      all: perSecond(sum(counts)),
      gateway: perSecond(sample.gateway_failures - before.gateway_failures),
      registry: perSecond(sample.registry_failures - before.registry_failures),
      median: quantileInMs(counts, bounds, 0.5),
      tail: quantileInMs(counts, bounds, 0.99),
    };
  });
}

function plot(id, points, keys) {
  const LEAST_SPAN_MS = 15000;
  const svg = document.getElementById(id);
  const add = (tag, attributes, text = "") => {
    const element = svg.appendChild(document.createElementNS(svg.namespaceURI, tag));
    for (const [name, value] of Object.entries(attributes)) element.setAttribute(name, value);
    element.textContent = text;
  };
  const highest = Math.max(0.1, ...points.flatMap((point) => keys.map((key) => point[key])));
  const unit = 10 ** Math.floor(Math.log10(highest));
  const top = [2, 4, 6, 10].find((step) => step * unit >= highest) * unit;
  const end = points.at(-1)?.time ?? 0;
  const span = Math.max(end - (points[0]?.time ?? 0), LEAST_SPAN_MS);
  const [left, right] = [48, svg.clientWidth - 2];
  const x = (time) => right - ((right - left) * (end - time)) / span;
  const y = (value) => 138 - (128 * value) / top;
  svg.replaceChildren();
  for (const value of [0, top / 2, top]) {
    add("line", { x1: left, x2: right, y1: y(value), y2: y(value) });
    add("text", { x: left - 6, y: y(value) + 4, "text-anchor": "end" }, number(value));
  }
  add("text", { x: left, y: 156 }, `${duration(span)} ago`);
  add("text", { x: right, y: 156, "text-anchor": "end" }, "now");
  keys.forEach((key, index) => {
    const line = points.map((point) => `${x(point.time)},${y(point[key])}`);
    add("polyline", { points: line.join(" "), class: ["first", "second", "third"][index] });
  });
}
