import { call } from "./api.js";
import { bar, byId, count, duration, el, percent } from "./dom.js";

const open = new Set(["queued", "warming", "draining"]);

/** @type {(id: number, action: string, label: string) => Element} */
function steering(id, action, label) {
  const button = el("button", { type: "button", "data-action": action }, label);
  button.addEventListener("click", async () => {
    byId("steer-error").textContent = "";
    await call("moves/steer", { action, move: id }).catch((error) => (byId("steer-error").textContent = error.message));
  });
  return button;
}

/** @type {(m: object) => string} */
function title(m) {
  if (m.families) return `warm ${m.families.join(", ")} after a flush (${m.flush.replace("_", " ")})`;
  return [m.kind, ...(m.shards ?? []).map((s) => s.id)].join(" ");
}

/** @type {(m: object) => Element} */
function heading(m) {
  const tone = open.has(m.state) ? "busy" : m.state === "failed" ? "bad" : "dim";
  const buttons = [
    m.paused ? steering(m.id, "resume", "Resume") : steering(m.id, "pause", "Pause"),
    m.state === "draining" ? steering(m.id, "rollback", "Roll back") : steering(m.id, "cancel", "Cancel"),
  ];
  return el("div", { class: "head" },
    el("strong", {}, `Move ${m.id}: ${title(m)}`),
    el("span", { class: `pill ${tone}` }, m.paused ? "paused" : m.state.replace("_", " ")),
    ...(open.has(m.state) ? buttons.slice(0, m.reversed ? 1 : 2) : []));
}

/** Buttons stay in place until their move changes state, so that a click or the focus is not lost. @type {(moves: object[]) => void} */
export function drawMoves(moves) {
  const holder = byId("moves");
  moves = moves.slice(0, 5);
  const shape = JSON.stringify(moves.map((m) => [m.id, m.state, m.paused, m.reversed]));
  if (holder.dataset.shape !== shape) {
    holder.dataset.shape = shape;
    holder.replaceChildren(...moves.map((m) => el("div", { class: "move" }, heading(m), el("div", {}))));
  }
  moves.forEach((m, i) => {
    const running = m.state === "warming" && !m.paused;
    const facts = [
      `${count(m.keys_done)} of ${count(m.keys_total)} hot keys`,
      running && m.keys_per_second > 0 && `${count(m.keys_per_second)} a second`,
      running && m.seconds_left > 0 && `${duration(m.seconds_left)} left`,
      m.keys_carried > 0 && `${count(m.keys_carried)} carried over`,
      m.waiting && `waiting: ${m.waiting}`,
      m.problem,
    ];
    holder.children[i].lastChild.replaceChildren(
      bar(m.state === "done" ? 1 : m.keys_done / (m.keys_total || 1), open.has(m.state) ? "busy" : "dim"),
      el("p", { class: "dim" }, facts.filter(Boolean).join(" · ")));
  });
}

function request() {
  const shard = { id: byId("shard").value.trim(), addr: byId("addr").disabled ? undefined : byId("addr").value.trim() };
  return { kind: byId("kind").value, shards: [shard], rate: byId("rate").value === "" ? undefined : Number(byId("rate").value) };
}

/** @type {(text: string, tone?: string) => void} */
const say = (text, tone = "") => Object.assign(byId("outcome"), { textContent: text, className: tone });

/** Only what has been previewed can be started. */
export function setUpPlanning() {
  const form = byId("plan");
  const start = byId("start");
  form.addEventListener("input", () => {
    byId("addr").disabled = !["add", "replace"].includes(byId("kind").value);
    start.disabled = true;
    say("");
  });
  form.addEventListener("submit", async (event) => {
    event.preventDefault();
    const asked = JSON.stringify(request());
    try {
      const p = await call("moves/preview", request());
      if (asked !== JSON.stringify(request())) return;
      const after = p.balance.slice(0, 12).map((s) => `${s.id} ${percent(s.after)}`).join(", ");
      say(`${percent(p.share)} of the ring, with ${count(p.hot_keys)} hot keys${p.rate ? `, in about ${duration(p.seconds)}` : ""}. Afterwards: ${after}.`);
      start.disabled = false;
    } catch (error) {
      say(error.message, "bad");
    }
  });
  start.addEventListener("click", async () => {
    start.disabled = true;
    try {
      await call("moves", request());
      form.reset();
      form.dispatchEvent(new Event("input"));
    } catch (error) {
      say(error.message, "bad");
    }
  });
}
