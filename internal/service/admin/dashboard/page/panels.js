import { bar, byId, bytes, count, duration, el, percent } from "./dom.js";
import { colour } from "./ring.js";

const historyLength = 120;

/** @typedef {{l1: number, redis: number, shared: number, postgres: number}} Rates */

/** @type {Rates[]} */
const history = [];

/** @type {(r?: Rates) => number} */
const total = (r) => (r ? r.l1 + r.redis + r.shared + r.postgres : 0);

/** @type {(r?: Rates) => number} */
const hitRatio = (r) => (r ? (r.l1 + r.redis) / total(r) : NaN);

/** @type {(values: number[], top: number, tone: string) => Element} */
function chart(values, top, tone) {
  const points = values.map((v, i) => `${(100 * i) / Math.max(1, values.length - 1)},${40 - (36 * (v || 0)) / (top || 1)}`).join(" ");
  return el("svg", { viewBox: "0 0 100 40", preserveAspectRatio: "none", class: tone, "aria-hidden": "true" },
    el("polygon", { points: `0,40 ${points} 100,40` }), el("polyline", { points }));
}

/** @type {(title: string, figure: string, note: string, ...rest: Element[]) => Element} */
const tile = (title, figure, note, ...rest) =>
  el("div", { class: "card tile" }, el("h2", {}, title), el("strong", {}, figure), el("p", { class: "dim", title: note }, note), ...rest);

/** @type {(now: {reads: Rates, audit: object}) => void} */
export function drawTiles({ reads, audit }) {
  if (history.push(reads) > historyLength) history.shift();
  const peak = Math.max(...history.map(total));
  const loads = history.map((r) => r.postgres);
  const audited = tile("Stale values found", count(audit.stale), audit.stale ? `The last: ${audit.last_stale_key}` : `in ${count(audit.checked)} audited against Postgres`);
  audited.querySelector("strong").className = audit.stale ? "bad" : audit.checked ? "good" : "dim";
  byId("tiles").replaceChildren(
    tile("Reads a second", count(total(reads)), `${percent(reads.l1 / total(reads))} from memory`, chart(history.map(total), peak, "dim")),
    tile("Hit ratio", percent(hitRatio(reads)), "memory and Redis together", chart(history.map(hitRatio), 1, "good")),
    // Against a tenth of all reads at least, so that a trickle looks like one.
    tile("Database reads a second", count(reads.postgres), `${count(reads.shared)} more shared a load`, chart(loads, Math.max(peak / 10, ...loads), "busy")),
    audited);
}

/** @type {(shards: object[], rates: Record<string, Rates>) => void} */
export function drawShards(shards, rates) {
  const byShard = new Map(Object.entries(rates));
  const rows = shards.map((s) => {
    const dot = el("span", { class: "dot" });
    dot.style.background = colour(s.id);
    const tone = s.health !== "up" ? "bad" : s.role === "member" ? "good" : "busy";
    const label = s.health === "up" && s.role !== "member" ? s.role : s.role === "out" ? "out" : s.health;
    const own = s.share > 0 ? byShard.get(s.id) : undefined;
    return el("tr", {},
      el("td", { title: s.addr }, dot, el("strong", {}, s.id), el("span", { class: "dim" }, s.addr)),
      el("td", {}, el("span", { class: `pill ${tone}` }, label)),
      el("td", {}, percent(s.share)),
      el("td", { class: "wide" }, count(s.keys)),
      el("td", { class: "wide" }, bytes(s.used_memory_bytes) + (s.max_memory_bytes ? ` (${Math.round((100 * s.used_memory_bytes) / s.max_memory_bytes)}%)` : "")),
      el("td", { class: "wide" }, count(total(own))),
      el("td", {}, percent(hitRatio(own))));
  });
  for (const s of shards.filter((s) => s.filling)) {
    const fillers = s.filling.families.map((f) => `${f.family || "plain keys"} ${percent(f.share)}`).join(", ");
    const advice = `${s.id} is filled by ${fillers}. Adding a shard would free about ${bytes(s.filling.freed_by_adding_a_shard_bytes)} there.`;
    rows.push(el("tr", {}, el("td", { colspan: 7, class: "busy", title: advice }, advice)));
  }
  byId("shards").replaceChildren(...(rows.length ? rows : [el("tr", {}, el("td", { colspan: 7, class: "dim" }, "No shards yet: add one below."))]));
}

/** @type {(name: string, figure: string, share: number, tone: string) => Element} */
const row = (name, figure, share, tone) => el("div", { class: "row" }, el("span", { title: name }, name), el("span", {}, figure), bar(share, tone));

const tiers = { kafka: "Kafka", redis: "Redis", l1: "Every process's memory", cdn: "The CDN" };

/** Purges come only with changes, so the last one's lag stays. @type {number | undefined} */
let lastPurge;

/** @type {(lags: Record<string, number>, bound: number, walHeld: number) => void} */
export function drawLags(lags, bound, walHeld) {
  lags.cdn = lastPurge = lags.cdn ?? lastPurge;
  byId("lags").replaceChildren(
    ...Object.entries(tiers).map(([tier, name]) => {
      const lag = lags[tier];
      return row(name, lag === undefined ? "–" : duration(lag), Math.log1p(1000 * (lag ?? 0)) / Math.log1p(1000 * bound), lag > bound ? "bad" : "good");
    }),
    el("p", { class: "dim" }, `The slowest of the last two seconds, on a log scale. The slot holds ${bytes(walHeld)} of WAL.`));
}

/** @typedef {{key: string, reads_per_second: number, plain?: boolean, database?: number, hidden?: boolean}} HotKey */

/** @type {(k: HotKey) => string} */
const hotName = (k) => (k.plain ? `db ${k.database ?? 0} · ${k.hidden ? "a plain key" : k.key}` : k.key);

/** @type {(keys: HotKey[]) => void} */
export function drawHotKeys(keys) {
  const rows = keys.slice(0, 6).map((k) => row(hotName(k), `${count(k.reads_per_second)}/s`, k.reads_per_second / keys[0].reads_per_second, "busy"));
  byId("hot").replaceChildren(...(rows.length ? rows : [el("p", { class: "dim" }, "No key is being read.")]));
}

/** @type {(events: object[], changes: object[]) => void} */
export function drawEvents(events, changes) {
  const all = [
    ...events.map((e) => ({ at: new Date(e.timestamp), text: `${e.event_type.replace("_", " ")}: ${e.shard_id} ${e.reason ?? ""}`, by: "" })),
    ...changes.map((c) => ({ at: new Date(c.at), text: c.outcome ? `${c.request}: ${c.outcome}` : c.request, by: c.caller })),
  ];
  byId("events").replaceChildren(...all.sort((a, b) => b.at - a.at).slice(0, 6).map((e) =>
    el("li", {}, el("span", { class: "dim" }, e.at.toLocaleTimeString("en-GB")), el("span", {}, e.text, el("small", {}, e.by)))));
}
