import { byId, el, percent } from "./dom.js";

const palette = ["#4c7df0", "#16a394", "#9b6bea", "#f2762e", "#e0508f", "#c9a20e", "#38a9dc", "#74ab3c", "#b8704f", "#7c88a6"];

/** @type {Map<string, string>} */
const colours = new Map();

/** A shard keeps its colour while the page is open. @type {(id: string) => string} */
export function colour(id) {
  if (!colours.has(id)) colours.set(id, palette[colours.size % palette.length]);
  return colours.get(id);
}

/** @typedef {{start: number, end: number, from: string, to: string, moving: boolean}} Arc */

/** @type {(arc: Arc, radius: number, width: number, id: string, style?: string) => Element} */
function stroke(arc, radius, width, id, style = "") {
  const gap = Math.min(0.0015, (arc.end - arc.start) / 8);
  const point = (turn) => `${radius * Math.sin(2 * Math.PI * turn)} ${-radius * Math.cos(2 * Math.PI * turn)}`;
  const d = `M${point(arc.start + gap)}A${radius} ${radius} 0 ${+(arc.end - arc.start - 2 * gap > 0.5)} 1 ${point(arc.end - gap)}`;
  return el("path", { d, stroke: colour(id), "stroke-width": width, class: style }, el("title", {}, arc.moving ? `${arc.from} to ${arc.to}` : id));
}

/** @type {(arcs: Arc[], phase: string, epoch: number) => void} */
export function drawRing(arcs, phase, epoch) {
  const warming = phase === "warming";
  const moving = arcs.filter((arc) => arc.moving);
  const share = moving.reduce((sum, arc) => sum + arc.end - arc.start, 0);
  byId("ring").replaceChildren(
    ...arcs.map((arc) => stroke(arc, 110, 34, warming ? arc.from : arc.to)),
    ...moving.map((arc) => stroke(arc, 143, 18, warming ? arc.to : arc.from, "flow")),
    el("text", { y: -30, class: "dim" }, `epoch ${epoch}`),
    el("text", { y: 8, class: "big" }, arcs.length ? phase : "empty"),
    el("text", { y: 32, class: "dim" }, moving.length ? `${percent(share)} is moving` : ""),
  );
  const outer = warming ? "Outside: the new owner, being filled." : "Outside: the old owner, being emptied.";
  byId("ring-note").textContent = `The ring shows who serves each range. ${moving.length ? outer : ""}`;
}
