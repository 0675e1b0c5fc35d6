// The space-time diagram of report.html. Users' text reaches the page only as text nodes.
"use strict";

const scene = JSON.parse(document.getElementById("scene").textContent);
const svg = document.querySelector("#diagram > svg");

const WIDTH = 1020, LEFT = 90, RIGHT = WIDTH - 10, TOP = 18, HUES = 8;
const ROW = scene.n <= 7 ? 52 : scene.n <= 16 ? 28 : 17;
const BOTTOM = TOP + ROW * scene.n;
const PICK_RADIUS = 10, LEAST_VIEW_MS = 0.01;
// With more messages than this, it opens with the culprit's alone.
const CROWD = 400;

const nodes = Array.from({ length: scene.n }, (_, node) => node);
const kinds = [...new Set(scene.contents.map((it) => it.kind))].sort();
const messages = scene.messages.map(([from, to, sent, arrived, content, bytes, why, forged, isCause, frame]) => (
  { from, to, sent, arrived, ...scene.contents[content], bytes, why, forged, isCause, frame, at: arrived ?? sent }
));
const pulses = scene.pulses.map((it) => ({ ...it, isPulse: true }));
const things = [...messages, ...scene.events, ...pulses].sort((a, b) => a.at - b.at);
const isStepwise = scene.states.some((it) => it.one_step);
const isMessage = (thing) => "sent" in thing;

const shownNodes = new Set(messages.length > CROWD ? [scene.culprit] : nodes);
const shownKinds = new Set(kinds);
let view = [...scene.view];
let picked = null;

// Building blocks

function filled(element, attributes, children) {
  Object.entries(attributes).forEach(([name, value]) => element.setAttribute(name, value));
  element.append(...children);
  return element;
}
const html = (name, attributes, ...children) => filled(document.createElement(name), attributes, children);
const shape = (name, attributes, ...children) => filled(document.createElementNS(svg.namespaceURI, name), attributes, children);
const row = (cell, texts, attributes = {}) => html("tr", attributes, ...texts.map((text) => html(cell, {}, text)));
const ms = (time) => `${Number(time.toFixed(3))} ms`;
const hueOf = (kind) => `hue${kinds.indexOf(kind) % HUES}`;

// Geometry

const x = (time) => LEFT + ((time - view[0]) / (view[1] - view[0])) * (RIGHT - LEFT);
const y = (node) => TOP + ROW * (node + 0.5);
const timeAt = (place) => view[0] + ((place - LEFT) / (RIGHT - LEFT)) * (view[1] - view[0]);

/** The two ends of a thing. A message that never arrived stops on its way, and one to oneself is a stub. */
function ends(thing) {
  if (!isMessage(thing)) {
    const reach = thing.isPulse ? Math.min(ROW * 0.4, 12) : 0;
    return [x(thing.at), y(thing.node) - reach, x(thing.at), y(thing.node) + reach];
  }
  const [left, top, bottom] = [x(thing.sent), y(thing.from), y(thing.to)];
  if (thing.from === thing.to) return [left - 4, top - 6, x(thing.at), top];
  return thing.arrived === null ? [left, top, left + 12, (top + bottom) / 2] : [left, top, x(thing.at), bottom];
}

function segment(thing) {
  const [x1, y1, x2, y2] = ends(thing).map((it) => it.toFixed(1));
  return `M${x1} ${y1}L${x2} ${y2}`;
}

function distance(thing, px, py) {
  const [x1, y1, x2, y2] = ends(thing);
  const [dx, dy] = [x2 - x1, y2 - y1];
  const along = Math.max(0, Math.min(1, ((px - x1) * dx + (py - y1) * dy) / (dx * dx + dy * dy || 1)));
  return Math.hypot(px - x1 - along * dx, py - y1 - along * dy);
}

function passesFilters(thing) {
  if (!isMessage(thing)) return thing.isPulse || shownNodes.has(thing.node);
  return shownKinds.has(thing.kind) && (shownNodes.has(thing.from) || shownNodes.has(thing.to));
}

const isInView = (thing) => thing.at >= view[0] && (thing.sent ?? thing.at) <= view[1];
const visible = () => things.filter((it) => isInView(it) && passesFilters(it));

// Drawing

function axis() {
  const least = (view[1] - view[0]) / 9, power = 10 ** Math.floor(Math.log10(least));
  const step = [1, 2, 5, 10].map((digit) => digit * power).find((it) => it >= least);
  const parts = [];
  for (let index = Math.ceil(view[0] / step); index * step <= view[1]; index++) {
    const place = x(index * step);
    parts.push(shape("path", { class: "grid", d: `M${place} ${TOP}V${BOTTOM}` }));
    parts.push(shape("text", { x: place, y: BOTTOM + 14, "text-anchor": place > RIGHT - 30 ? "end" : "middle" }, ms(index * step)));
  }
  return parts;
}

function lifelines() {
  return nodes.flatMap((node) => {
    const isFaulty = scene.faulty.includes(node);
    const style = isFaulty ? "forged" : node === scene.culprit ? "culprit" : "";
    return [
      shape("path", { class: "lifeline", d: `M${LEFT} ${y(node)}H${RIGHT}` }),
      shape("text", { class: style, x: LEFT - 8, y: y(node) + 4, "text-anchor": "end" }, `${isFaulty ? "faulty" : "node"} ${node}`),
    ];
  });
}

function faults() {
  return scene.faults.flatMap(({ nodes: targets, from, to, what }) => {
    const [left, right] = [Math.max(x(from), LEFT), Math.min(x(to ?? Infinity), RIGHT)];
    const band = (node) => shape(
      "rect", { class: "fault", x: left - 1, width: right - left + 2, y: y(node) - ROW / 2, height: ROW }, shape("title", {}, what),
    );
    return left > right ? [] : (targets.length ? targets : nodes).map(band);
  });
}

/** One path for each look, however many messages there are. */
function arrows(shown) {
  const paths = new Map();
  const add = (style, part) => paths.set(style, (paths.get(style) ?? "") + part);
  for (const it of shown) {
    const colour = it.forged ? "forged" : hueOf(it.kind);
    add(`arrow ${colour}${it.why ? " lost" : ""}${it.isCause ? " cause" : ""}`, segment(it));
    if (it.arrived !== null && !it.why) add(`tip ${colour}`, `M${x(it.at).toFixed(1)} ${y(it.to)}h0`);
  }
  const faint = Math.max(0.25, Math.min(0.9, 12 / Math.sqrt(shown.length)));
  const ordered = [...paths].sort(([a], [b]) => a.includes("cause") - b.includes("cause"));
  return ordered.map(([style, d]) => shape("path", { class: style, d, opacity: style.includes("cause") ? 1 : faint }));
}

function draw() {
  const shown = visible(), shownMessages = shown.filter(isMessage);
  const diamond = (it) => `M${x(it.at).toFixed(1)} ${y(it.node) - 4}l4 4l-4 4l-4-4z`;
  const moment = x(scene.violation), box = { x: LEFT, y: 0, width: RIGHT - LEFT, height: BOTTOM };
  const plot = shape(
    "svg", { ...box, viewBox: Object.values(box).join(" ") },
    shape("rect", { class: "violation", x: moment - 1, y: TOP - 4, width: 2, height: BOTTOM }),
    shape("text", { class: "culprit", x: moment, y: 10, "text-anchor": "middle" }, "violation"),
    shape("path", { class: "picked", d: picked && shown.includes(picked) ? segment(picked) : "" }),
    ...arrows(shownMessages),
    shape("path", { class: "pulse", d: shown.filter((it) => it.isPulse).map(segment).join("") }),
    shape("path", { class: "event", d: shown.filter((it) => !it.isPulse && !isMessage(it)).map(diamond).join("") }),
  );
  svg.replaceChildren(shape("rect", { class: "well", ...box, y: TOP, height: BOTTOM - TOP }), ...axis(), ...faults(), ...lifelines(), plot);
  const thinned = scene.is_thinned ? `. There were too many to keep all; those of node ${scene.culprit} near the violation came first` : "";
  document.getElementById("count").textContent =
    `${shownMessages.length} of ${messages.length} messages, from ${ms(view[0])} to ${ms(view[1])}${thinned}`;
}

// What is picked

function facts(thing) {
  if (!isMessage(thing)) return [["node", thing.node], ["at", ms(thing.at)], ["fields", thing.whole === "{}" ? "" : thing.whole]];
  const hasArrived = thing.arrived !== null;
  return [
    ["link", `from ${thing.forged ? "faulty " : ""}node ${thing.from} to node ${thing.to}`],
    ["sent", ms(thing.sent)],
    ["arrived", hasArrived ? `${ms(thing.arrived)}, after ${ms(thing.arrived - thing.sent)}` : thing.why ? "never" : "not before the end"],
    ["dropped", thing.why ?? ""],
    ["content", thing.whole],
    ["datagram", `${thing.bytes} bytes${thing.frame ? `, frame ${thing.frame} of trace.pcap` : ""}`],
    ["mattered", thing.isCause ? "yes, by a replay" : ""],
  ];
}

/** What a node held after a thing, and before it if the step is known. */
function stateAt(node, thing) {
  // In real time, a node logs its state just after a pulse.
  const until = thing.at + (thing.isPulse && !isStepwise ? scene.d : 0);
  const steps = scene.states.filter((it) => it.node === node && it.at <= until);
  const isItsStep = (step) => step.at === thing.at && (!isMessage(thing) || step.heard === thing.from);
  const own = isMessage(thing) ? steps.findIndex(isItsStep) : steps.findLastIndex(isItsStep);
  const last = own >= 0 ? own : steps.length - 1;
  if (last < 0) return [`No state of node ${node} is known by then.`];
  const held = (count) => new Map(steps.slice(0, count).flatMap((step) => Object.entries(step.set)));
  const indexes = last > 0 && (own >= 0 || !isStepwise) ? [last - 1, last] : [last];
  const views = indexes.map((index) => held(index + 1));
  const values = (path) => views.map((it) => it.get(path) ?? "-");
  const hasChanged = (path) => new Set(values(path)).size > 1;
  const paths = [...views.at(-1).keys()].filter((path) => values(path).some((it) => it !== "-"));
  paths.sort((a, b) => hasChanged(b) - hasChanged(a) || a.localeCompare(b, "en", { numeric: true }));
  const times = own > 0 && steps[own].one_step ? ["before", "after"] : indexes.map((index) => `as of ${ms(steps[index].at)}`);
  const head = [`state of node ${node}`, ...times];
  const rows = paths.map((path) => row("td", [path, ...values(path)], hasChanged(path) ? { class: "changed" } : {}));
  return [html("table", {}, row("th", head), ...rows)];
}

function pick(thing) {
  picked = thing;
  const node = thing.node ?? thing.to, rows = facts(thing).filter(([, value]) => value !== "");
  const log = document.querySelector(`.files a[href$="logs/${node}.jsonl"]`)?.cloneNode(true) ?? "";
  document.getElementById("details").replaceChildren(
    html("div", {}, html("b", {}, thing.label), html("table", {}, ...rows.map((it) => row("td", it))), log),
    html("div", {}, ...stateAt(node, thing)),
  );
  draw();
}

// Controls

function look(from, length) {
  const [first, last] = scene.window;
  const fitted = Math.max(LEAST_VIEW_MS, Math.min(length, last - first));
  const start = Math.max(first, Math.min(from, last - fitted));
  view = [start, start + fitted];
  draw();
}

function zoom(factor, around = picked && isInView(picked) ? picked.at : (view[0] + view[1]) / 2) {
  look(around - (around - view[0]) * factor, (view[1] - view[0]) * factor);
}

function step(by) {
  const order = things.filter((it) => it === picked || passesFilters(it));
  const next = order[order.indexOf(picked) + by];
  if (!next) return;
  if (!isInView(next)) look(next.at - (view[1] - view[0]) / 2, view[1] - view[0]);
  pick(next);
}

function addFilter(id, values, shown, styleOf) {
  const boxes = values.map((value) => {
    const box = html("input", { type: "checkbox" });
    box.checked = shown.has(value);
    box.addEventListener("change", () => {
      shown[box.checked ? "add" : "delete"](value);
      draw();
    });
    return box;
  });
  const button = (name, isOn) => {
    const element = html("button", {}, name);
    element.addEventListener("click", () => {
      boxes.forEach((box) => (box.checked = isOn));
      values.forEach((value) => shown[isOn ? "add" : "delete"](value));
      draw();
    });
    return element;
  };
  const labels = values.map((value, index) => html("label", { class: styleOf(value) }, boxes[index], value));
  document.getElementById(id).append(button("all", true), button("none", false), ...labels);
}

function placeOf(event) {
  const { x: px, y: py } = new DOMPoint(event.clientX, event.clientY).matrixTransform(svg.getScreenCTM().inverse());
  return [px, py];
}

function listenToThePointer() {
  let drag = null;
  svg.addEventListener("pointerdown", (event) => {
    drag = { from: placeOf(event)[0], view, hasMoved: false };
    svg.setPointerCapture(event.pointerId);
  });
  svg.addEventListener("pointermove", (event) => {
    if (!drag) return;
    const [moved, length] = [placeOf(event)[0] - drag.from, drag.view[1] - drag.view[0]];
    drag.hasMoved ||= Math.abs(moved) > 3;
    if (drag.hasMoved) look(drag.view[0] - (moved / (RIGHT - LEFT)) * length, length);
  });
  svg.addEventListener("pointercancel", () => (drag = null));
  svg.addEventListener("pointerup", (event) => {
    const place = placeOf(event);
    // Many messages end at a pulse, and would hide it.
    const gap = (it) => distance(it, ...place) - (isMessage(it) ? 0 : 3);
    const near = drag?.hasMoved === false ? visible().filter((it) => gap(it) < PICK_RADIUS) : [];
    if (near.length) pick(near.reduce((best, it) => (gap(it) < gap(best) ? it : best)));
    drag = null;
  });
  svg.addEventListener("wheel", (event) => {
    if (!event.ctrlKey && !event.metaKey) return;
    event.preventDefault();
    zoom(event.deltaY > 0 ? 1.25 : 0.8, timeAt(placeOf(event)[0]));
  }, { passive: false });
}

function start() {
  const [closer, further] = [() => zoom(0.5), () => zoom(2)];
  const near = () => look((picked?.at ?? scene.violation) - 3 * scene.d, 6 * scene.d);
  const buttons = { closer, further, near, reset: () => look(scene.view[0], scene.view[1] - scene.view[0]) };
  Object.entries(buttons).forEach(([id, action]) => document.getElementById(id).addEventListener("click", action));
  const keys = new Map([["ArrowLeft", () => step(-1)], ["ArrowRight", () => step(1)], ["+", closer], ["=", closer], ["-", further]]);
  svg.addEventListener("keydown", (event) => {
    if (!keys.has(event.key) || event.ctrlKey || event.metaKey || event.altKey) return;
    event.preventDefault();
    keys.get(event.key)();
  });
  listenToThePointer();

  const own = things.filter((it) => (it.node ?? it.to) === scene.culprit && it.at <= scene.violation);
  const causes = things.filter((it) => it.isCause);
  const hasItsStep = (message) => scene.states.some((it) => it.node === message.to && it.at === message.at);
  const first = causes.find(hasItsStep) ?? causes[0] ?? own.at(-1);
  if (first?.isCause) shownNodes.add(first.to);
  addFilter("nodes", nodes, shownNodes, () => "");
  addFilter("kinds", kinds, shownKinds, hueOf);
  svg.setAttribute("viewBox", `0 0 ${WIDTH} ${BOTTOM + 20}`);
  document.getElementById("still")?.remove();
  document.getElementById("diagram").hidden = false;
  buttons.reset();
  if (first) pick(first);
}

start();
