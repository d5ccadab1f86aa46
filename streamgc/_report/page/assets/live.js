// On a daemon: keep the page up to date, and say so whenever it is not.

const POLL_MS = 1000;
// The first answer may have to wait for a large model to be described.
const PATIENCE_MS = 60000;
// Figures older than this say nothing of the daemon's health.
const FRESH_SECONDS = 5;
// A quiet daemon reports, and redraws its clusters, more often than this. A busy one may not.
const STALE_SECONDS = 15;

/** Times are by the reader's clock: when the shown figures came, and when more were asked for. */
const link = { heard: null, asked: null, failed: false, paused: false, wake: null };

const secondsSince = (then) => (then === null ? 0 : (Date.now() - then) / 1000);

function spanOf(seconds) {
  if (seconds < 120) return `${Math.floor(seconds)} s`;
  return seconds < 7200 ? `${Math.floor(seconds / 60)} min` : `${Math.floor(seconds / 3600)} h`;
}

/** Return how the daemon is, as far as is known: [class, a word with its sign, any faults]. */
function verdict() {
  const { status } = state;
  if (!link.paused && (link.failed || secondsSince(link.asked) > FRESH_SECONDS)) {
    const since = status ? ` This is how it was at ${clock(status.now)}.` : "";
    return ["bad", link.failed ? "✕ No connection" : "✕ No answer", [`The daemon does not answer.${since}`]];
  }
  if (link.paused) return ["unknown", "Paused", []];
  if (!status || secondsSince(link.heard) > FRESH_SECONDS) return ["unknown", "? Not known", []];
  if (status.trouble.length) return ["bad", "✕ Unhealthy", status.trouble];
  return status.now - status.observed > STALE_SECONDS ? ["unknown", "? Not known", []] : ["", "✓ Healthy", []];
}

/** Signs and words say it too, not color alone. */
function drawHealth() {
  const { status, content, keys } = state;
  const [kind, word, faults] = verdict();
  $("health").className = kind;
  fill($("health"), word);
  const said = present([faults, status?.fault]).join("; ");
  $("banner").hidden = !said;
  fill($("banner"), said);
  if (!status) return;
  const waited = secondsSince(link.heard);
  const [figures, clusters] = [status.observed, Math.min(content?.drawn ?? status.now, keys?.drawn ?? status.now)].map((at) => waited + status.now - at);
  const old = link.paused || link.failed || waited > FRESH_SECONDS || figures > STALE_SECONDS;
  fill($("age"), old ? `figures are ${spanOf(figures)} old` : clusters > STALE_SECONDS && `${keys ? "keys and " : ""}clusters are ${spanOf(clusters)} old`);
}

/** What the reader has asked to see, beyond what every reader does. */
const wishes = () => ({ key: state.key?.id ?? "", find: $("key-filter").value.trim() });

function pause(paused) {
  link.paused = paused;
  $("pause").setAttribute("aria-pressed", paused);
  fill($("pause"), paused ? "Resume" : "Pause");
  drawHealth();
}

/** Ask now. A paused page has nothing new to show, so it resumes. */
function refresh() {
  pause(false);
  link.wake?.();
}

async function ask(query) {
  link.asked = Date.now();
  try {
    const response = await fetch(`state.json?${new URLSearchParams(query)}`, { signal: AbortSignal.timeout(PATIENCE_MS) });
    if (!response.ok) throw new Error(await response.text());
    const news = await response.json();
    link.failed = false;
    return news;
  } catch {
    link.failed = true;
    return null;
  } finally {
    link.asked = null;
  }
}

async function follow() {
  let versions = { have: "", have_keys: "" };
  let pressed = false; // what moves between a press and its release would lose the click
  addEventListener("pointerdown", (event) => (pressed = !event.button), true);
  for (const kind of ["pointerup", "pointercancel", "blur"]) {
    addEventListener(kind, (event) => (pressed &&= kind === "blur" && event.target !== window), true);
  }
  document.body.classList.add("live");
  $("controls").hidden = false;
  $("pause").onclick = () => (link.paused ? refresh() : pause(true));
  document.addEventListener("visibilitychange", () => link.wake?.());
  drawHealth();
  setInterval(drawHealth, POLL_MS / 2);
  for (;;) {
    const wished = wishes();
    const news = !(state.status && (link.paused || document.hidden)) && (await ask({ ...versions, ...wished, ...(state.content ? {} : { have: "" }) }));
    if (news && !pressed && !(state.status && link.paused) && wished.key === wishes().key) {
      versions = { have: news.version ?? "", have_keys: news.keys_version ?? "" };
      link.heard = Date.now();
      state.status = news.status;
      if (news.keys?.listed) state.keys = news.keys;
      state.content = news.content ?? state.content;
      if (state.keys) openFirstKey();
      drawAll(Boolean(news.content));
    }
    drawHealth();
    if (link.failed || JSON.stringify(wished) === JSON.stringify(wishes())) {
      await new Promise((done) => setTimeout((link.wake = done), POLL_MS));
    }
  }
}
