import { call, hasToken, signIn } from "./api.js";
import { byId, el } from "./dom.js";
import { drawMoves, setUpPlanning } from "./moves.js";
import { drawEvents, drawHotKeys, drawLags, drawShards, drawTiles } from "./panels.js";
import { drawRing } from "./ring.js";

const main = document.querySelector("main");

/** @type {(text: string, tone: string, problems: string[]) => void} */
function judge(text, tone, problems) {
  Object.assign(byId("verdict"), { textContent: text, className: `pill ${tone}` });
  const list = byId("problems");
  // Unchanged, so that a screen reader does not say them again.
  if (list.textContent !== problems.join("")) list.replaceChildren(...problems.map((p) => el("li", {}, p)));
}

/** @type {(overview: object) => void} */
function draw({ status, arcs, now, events, changes, max_staleness_seconds: bound }) {
  const problems = [
    !status.capturing && "No invalidator captures changes, so cached values are going stale.",
    now.cdn_problem && `Purges of the CDN are failing: ${now.cdn_problem}`,
    ...status.shards.map((s) => s.problem || (s.heartbeat_age_seconds > bound && `The heartbeat of ${s.id} is late: its values may be stale.`)),
    ...status.families.map((f) => f.waiting && `Family ${f.name} is not cached; waiting: ${f.waiting}`),
    now.audit.stale && "An audit has found a stale value since the admin service started: see `admin explain` for its key.",
  ].filter(Boolean).slice(0, 10);
  if (problems.length) judge("Needs attention", "bad", problems);
  else if (status.phase !== "stable") judge("Resizing", "busy", []);
  else judge("Healthy", "good", []);
  byId("deployment").textContent = `${status.schema} · ${status.families.length} families · ${status.placement} placement`;
  drawTiles(now);
  drawShards(status.shards, now.shards);
  drawRing(arcs, status.phase, status.epoch);
  drawMoves(status.moves);
  drawLags(now.lag_seconds, bound, status.wal_held_bytes);
  drawHotKeys(now.keys.hottest);
  drawEvents(events, changes);
}

async function follow() {
  try {
    if (!document.hidden) draw(await call("overview"));
    main.classList.remove("outdated");
  } catch (error) {
    if (error.status === 401) {
      [main.hidden, byId("login").hidden] = [true, false];
      byId("login-error").textContent = hasToken() ? "The service does not know this token." : "";
      judge("Signed out", "dim", []);
      return;
    }
    main.classList.add("outdated");
    judge("No answer", "bad", [`What is shown is out of date: ${error.message}`]);
  }
  main.hidden = false;
  setTimeout(follow, 1000);
}

byId("login").addEventListener("submit", (event) => {
  event.preventDefault();
  signIn(byId("token").value.trim());
  byId("login").reset();
  byId("login").hidden = true;
  follow();
});

// A fragment is never sent to a server.
if (location.hash.startsWith("#token=")) {
  signIn(decodeURIComponent(location.hash.slice("#token=".length)));
  history.replaceState(null, "", location.pathname);
}
setUpPlanning();
follow();
