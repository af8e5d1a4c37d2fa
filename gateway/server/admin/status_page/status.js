// Draws the page from /metrics and /status.json. Whatever comes from there is set as text, never as markup.
"use strict";

const INTERVAL_MS = 1000;
const TIMEOUT_MS = 5000;
const RECENT_MS = 5 * 60 * 1000;
const ROWS = 8;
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

const total = (samples) => sum(samples.map((sample) => sample.value));

// Per second since the previous scrape, by key.
function rates(now, name, keyOf) {
  const before = sumBy((previous || now).of(name), keyOf);
  const seconds = previous ? now.time - previous.time : 1;
  return new Map([...sumBy(now.of(name), keyOf)].map(([key, count]) => [key, Math.max(count - (before.get(key) || 0), 0) / seconds]));
}

function set(id, text, style = "") {
  Object.assign(document.getElementById(id), { textContent: text, className: style });
}

// A cell is a text, or a text and its class.
function fill(id, headings, rows) {
  const table = document.getElementById(id);
  table.replaceChildren();
  if (rows.length === 0) table.createCaption().textContent = "None";
  for (const cells of rows.length === 0 ? [] : [headings, ...rows]) {
    const row = table.insertRow();
    for (const [column, cell] of cells.entries()) {
      const [text, style] = Array.isArray(cell) ? cell : [cell, ""];
      const element = row.appendChild(document.createElement(cells === headings ? "th" : "td"));
      Object.assign(element, { textContent: text, className: style }).dataset.heading = headings[column];
    }
  }
}

const since = (status, time) => duration(Date.parse(status.time) - Date.parse(time));

function drawHeader(state, colour, troubles) {
  set("state", state);
  document.title = `eppgate: ${state}`;
  document.getElementById("header").className = colour;
  const items = troubles.map((text) => Object.assign(document.createElement("li"), { textContent: text }));
  document.getElementById("troubles").replaceChildren(...items);
}

function troublesOf(now, status) {
  const troubles = new Set();
  for (const { pool, backend, health, drained, paused, reason, since: time } of status.backends) {
    const condition = health === "down" ? "down" : "impaired";
    if (reason && !drained) troubles.add(`${backend} of the pool ${pool} has been ${condition} for ${since(status, time)}: ${reason}`);
    if (paused) troubles.add(`The pool ${pool} is paused, so its commands wait.`);
    if (status.backends.every((other) => other.pool !== pool || other.drained)) troubles.add(`Every backend of the pool ${pool} is drained.`);
  }
  if (now.of("redis_up").some(({ value }) => value === 0)) troubles.add("Redis is down, so limits are not shared with the fleet.");
  return [...troubles];
}

function drawState(now, status) {
  const troubles = troublesOf(now, status);
  if (status.state !== "ready") drawHeader(`not ready: ${status.state}`, "red", troubles);
  else drawHeader(troubles.length > 0 ? "degraded" : "ready", troubles.length > 0 ? "amber" : "green", troubles);
  const old = total(now.of("old_processes"));
  const facts = [`version ${now.of("build_info")[0].labels.version}`, `configuration revision ${total(now.of("configuration_revision"))}`];
  if (total(now.of("redis_up")) > 0) facts.push("Redis up");
  if (old > 0) facts.push(`${old} older ${old > 1 ? "processes" : "process"} still serving`);
  set("about", facts.join(", "));
}

function drawFigures(now, status) {
  const unknown = total(now.of("unknown_outcomes_total"));
  set("sessions", number(total(now.of("sessions"))));
  set("queued", number(total(now.of("queued_commands"))));
  set("unknown", number(unknown), unknown > 0 ? "bad" : "");
  const latest = status.timeline.at(-1);
  const earlier = status.timeline.find((sample) => sample.time_ms >= latest.time_ms - RECENT_MS);
  for (const key of latest ? ["gateway_failures", "registry_failures", "failed_logins", "failed_handshakes"] : []) {
    set(key, number(latest[key] - earlier[key]));
  }
}

function drawTraffic(_, status) {
  const points = pointsOf(status);
  const latest = points.at(-1);
  set("rate", latest ? number(latest.all) : "-");
  set("latency", latest?.all > 0 ? `${number(latest.tail)} ms` : "-");
  plot("traffic-plot", points, ["all", "gateway", "registry"]);
  plot("latency-plot", points, ["median", "tail"]);
}

function drawBackends(now, status) {
  const keyOf = ({ pool, backend }) => `${pool} ${backend}`;
  const replies = rates(now, "backend_duration_seconds_count", keyOf);
  fill("backends", ["Pool", "Backend", "State", "Links", "In flight", "Replies/s", "Faults", "Cause"], status.backends.map((row) => {
    const state = [row.health + (row.health === "down" && row.since ? ` for ${since(status, row.since)}` : "")];
    state.push(...["drained", "paused"].filter((note) => row[note]));
    const style = row.health === "down" ? "bad" : row.health === "up" && state.length === 1 && !row.reason ? "good" : "warn";
    const figures = [row.links, row.in_flight, replies.get(keyOf(row)) || 0, row.faults].map(number);
    return [row.pool, row.backend, [state.join(", "), style], ...figures, [row.reason ?? "", "text"]];
  }));
}

function drawFailures(now) {
  const keyOf = (labels) => `${labels.source} ${labels.code}`;
  const [counts, current] = [sumBy(now.of("failed_commands_total"), keyOf), rates(now, "failed_commands_total", keyOf)];
  const commonest = [...counts.keys()].sort((a, b) => current.get(b) - current.get(a) || counts.get(b) - counts.get(a));
  fill("failures", ["From the", "Code", "Errors/s", "In all"], commonest.slice(0, ROWS).sort().map((key) => {
    const [source, code] = key.split(" ");
    return [[source, source === "gateway" ? "second" : "third"], code, number(current.get(key)), number(counts.get(key))];
  }));
}

function drawThrottled(_, status) {
  const blocked = status.blocked.slice(0, ROWS).map(({ key, name, blocked_until: until }) =>
    [[key, "text"], name, "", [`blocked for ${duration(Date.parse(until) - Date.parse(status.time))}`, "bad"]]);
  const hit = status.hits.map(({ registrar, name, shadow, hits, last_hit: last }) =>
    [[registrar, "text"], name + (shadow ? " (shadow)" : ""), number(hits), `hit ${since(status, last)} ago`]);
  fill("throttled", ["Who", "Filter", "Hits in all", "State"], [...blocked, ...hit]);
}

function drawRefusals(_, status) {
  fill("refusals", ["When", "Registrar", "Address", "Cause", "Why"], [...status.refusals].reverse().map((event) =>
    [`${since(status, event.time)}\u00a0ago`.replace(" ", "\u00a0"), event.registrar ?? "", event.address ?? "", event.cause, [event.reason, "text"]]));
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
  const get = (path) => fetch(path, { signal: AbortSignal.timeout(TIMEOUT_MS) });
  try {
    const now = parse(await (await get("metrics")).text());
    const status = await (await get("status.json")).json();
    const parts = [drawState, drawFigures, drawBackends, drawTraffic, drawFailures, drawThrottled, drawRefusals, drawRegistrars, drawCertificates];
    for (const draw of parts) draw(now, status);
    previous = now;
    document.body.className = "";
  } catch (error) {
    drawHeader("no answer from the gateway", "red", [`What follows is out of date (${error.message}).`]);
    document.body.className = "stale";
  }
  setTimeout(refresh, INTERVAL_MS);
}

refresh();
