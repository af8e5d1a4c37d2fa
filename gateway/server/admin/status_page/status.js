// Draws the page from /metrics. Whatever comes from there is set as text, never as markup.
"use strict";

const INTERVAL_MS = 1000;
const LEAST_POINTS = 15;
const MOST_POINTS = 300;
const ROWS = 8;
const points = [];
let previous = null;

function parse(text) {
  const series = new Map();
  for (const line of text.split("\n")) {
    const match = /^(\w+)(?:\{(.*)\})? (\S+)$/.exec(line);
    if (!match) continue;
    const labels = {};
    for (const [, name, value] of (match[2] || "").matchAll(/(\w+)="((?:[^"\\]|\\.)*)"/g)) {
      labels[name] = value.replace(/\\(.)/g, (_, c) => (c === "n" ? "\n" : c));
    }
    if (!series.has(match[1])) series.set(match[1], []);
    series.get(match[1]).push({ labels, value: Number(match[3]) });
  }
  return { time: performance.now() / 1000, of: (name) => series.get("eppgate_" + name) || [] };
}

function sumBy(samples, keyOf) {
  const sums = new Map();
  for (const { labels, value } of samples) sums.set(keyOf(labels), (sums.get(keyOf(labels)) || 0) + value);
  return sums;
}

const total = (samples) => samples.reduce((sum, sample) => sum + sample.value, 0);

// Per second since the previous scrape, by key.
function rates(now, name, keyOf) {
  const before = sumBy((previous || now).of(name), keyOf);
  const seconds = previous ? now.time - previous.time : 1;
  return new Map([...sumBy(now.of(name), keyOf)].map(([key, sum]) => [key, Math.max(sum - (before.get(key) || 0), 0) / seconds]));
}

function quantileInMs(buckets, share) {
  const wanted = share * (buckets.get(Infinity) || 0);
  let [lastBound, lastCount] = [0, 0];
  for (const [bound, count] of [...buckets].sort((a, b) => a[0] - b[0])) {
    if (wanted > 0 && count >= wanted) {
      return 1000 * (bound === Infinity ? lastBound : lastBound + ((bound - lastBound) * (wanted - lastCount)) / (count - lastCount));
    }
    [lastBound, lastCount] = [bound, count];
  }
  return 0;
}

const number = (value) => value.toLocaleString("en", value < 100 ? { maximumSignificantDigits: 2 } : { maximumFractionDigits: 0 });

function set(id, text, style = "") {
  Object.assign(document.getElementById(id), { textContent: text, className: style });
}

function fill(id, headings, rows) {
  const table = document.getElementById(id);
  table.replaceChildren();
  for (const cells of [headings, ...rows]) {
    const row = table.insertRow();
    for (const cell of cells) {
      const [text, style] = Array.isArray(cell) ? cell : [cell, ""];
      Object.assign(row.appendChild(document.createElement(cells === headings ? "th" : "td")), { textContent: text, className: style });
    }
  }
}

function plot(id, keys) {
  const svg = document.getElementById(id);
  const add = (tag, attributes, text = "") => {
    const element = svg.appendChild(document.createElementNS(svg.namespaceURI, tag));
    for (const [name, value] of Object.entries(attributes)) element.setAttribute(name, value);
    element.textContent = text;
  };
  const highest = Math.max(0.1, ...points.flatMap((point) => keys.map((key) => point[key])));
  const unit = 10 ** Math.floor(Math.log10(highest));
  const top = [2, 4, 6, 10].find((step) => step * unit >= highest) * unit;
  const span = Math.max(points.length - 1, LEAST_POINTS);
  const y = (value) => 148 - (138 * value) / top;
  svg.replaceChildren();
  for (const value of [0, top / 2, top]) {
    add("line", { x1: 52, x2: 516, y1: y(value), y2: y(value) });
    add("text", { x: 46, y: y(value) + 4, "text-anchor": "end" }, number(value));
  }
  add("text", { x: 52, y: 165 }, `${(span * INTERVAL_MS) / 1000} s ago`);
  add("text", { x: 516, y: 165, "text-anchor": "end" }, "now");
  keys.forEach((key, index) => {
    const line = points.map((point, i) => `${516 - (464 * (points.length - 1 - i)) / span},${y(point[key])}`);
    add("polyline", { points: line.join(" "), class: index === 0 ? "first" : "second" });
  });
}

function drawTraffic(now) {
  const byOutcome = rates(now, "commands_total", (labels) => labels.code === "none" || labels.code.startsWith("1"));
  const buckets = rates(now, "command_duration_seconds_bucket", (labels) => (labels.le === "+Inf" ? Infinity : Number(labels.le)));
  const failed = byOutcome.get(false) || 0;
  const point = { all: failed + (byOutcome.get(true) || 0), failed, median: quantileInMs(buckets, 0.5), tail: quantileInMs(buckets, 0.99) };
  if (previous && points.push(point) > MOST_POINTS) points.shift();
  set("rate", previous ? number(point.all) : "-");
  set("latency", point.all > 0 ? `${number(point.tail)} ms` : "-");
  plot("traffic-plot", ["all", "failed"]);
  plot("latency-plot", ["median", "tail"]);
}

function drawBackends(now) {
  const keyOf = (labels) => `${labels.pool} ${labels.backend}`;
  const [drained, links, busy, faults] = ["drained", "links", "in_flight", "faults_total"].map((name) => sumBy(now.of("backend_" + name), keyOf));
  const paused = sumBy(now.of("pool_paused"), (labels) => labels.pool);
  const replies = rates(now, "backend_duration_seconds_count", keyOf);
  fill("backends", ["Pool", "Backend", "State", "Links", "In flight", "Replies/s", "Faults"], now.of("backend_up").map(({ labels, value }) => {
    const key = keyOf(labels);
    const notes = (drained.get(key) ? ", drained" : "") + (paused.get(labels.pool) ? ", paused" : "");
    return [labels.pool, labels.backend, [(value ? "up" : "down") + notes, value ? "good" : "bad"], ...[links, busy, replies, faults].map((map) => number(map.get(key) || 0))];
  }));
}

function drawRegistrars(now) {
  const keyOf = (labels) => labels.registrar;
  const [sessions, commands, current] = [sumBy(now.of("sessions"), keyOf), sumBy(now.of("commands_total"), keyOf), rates(now, "commands_total", keyOf)];
  const busiest = [...commands.keys()].filter((id) => id).sort((a, b) => current.get(b) - current.get(a) || commands.get(b) - commands.get(a));
  fill("registrars", ["Registrar", "Sessions", "Commands/s", "Commands"],
    busiest.slice(0, ROWS).map((id) => [id, ...[sessions, current, commands].map((map) => number(map.get(id) || 0))]));
}

function drawCertificates(now) {
  const soonest = now.of("certificate_expiry_timestamp_seconds").sort((a, b) => a.value - b.value);
  fill("certificates", ["Kind", "Name", "Expires", "Days left"], soonest.slice(0, ROWS).map(({ labels, value }) => {
    const days = Math.floor((value - Date.now() / 1000) / 86400);
    return [labels.kind, labels.name, new Date(value * 1000).toISOString().slice(0, 10), [String(days), days < 14 ? "bad" : ""]];
  }));
}

async function refresh() {
  try {
    const now = parse(await (await fetch("metrics")).text());
    const ready = total(now.of("ready")) > 0;
    const unknown = total(now.of("unknown_outcomes_total"));
    const redis = now.of("redis_up").map(({ value }) => `, Redis ${value ? "up" : "down"}`).join("");
    set("state", ready ? "ready" : "not ready", ready ? "good" : "bad");
    set("about", `version ${now.of("build_info")[0].labels.version}, configuration revision ${total(now.of("configuration_revision"))}${redis}`);
    set("sessions", number(total(now.of("sessions"))));
    set("queued", number(total(now.of("queued_commands"))));
    set("unknown", number(unknown), unknown > 0 ? "bad" : "");
    for (const draw of [drawTraffic, drawBackends, drawRegistrars, drawCertificates]) draw(now);
    previous = now;
  } catch (error) {
    set("state", `no answer from the gateway (${error.message})`, "bad");
  }
  setTimeout(refresh, INTERVAL_MS);
}

refresh();
