// Unpack the page, draw it, and on a daemon keep it up to date.

const POLL_MS = 1000;
// The first answer may have to wait for a large model to be described.
const PATIENCE_MS = 60000;

async function unpacked(id) {
  const bytes = Uint8Array.from(atob($(id).textContent), (letter) => letter.charCodeAt(0));
  $(id).remove();
  return new Response(new Blob([bytes]).stream().pipeThrough(new DecompressionStream("gzip"))).text();
}

/** Choose a cluster, or let go of the chosen one. */
function choose(label, fromElsewhere = false) {
  state.chosen = state.chosen === label ? null : label;
  state.previewed = label;
  if (fromElsewhere) $("filter").value = "";
  hideTip();
  drawModel();
  revealChosen(fromElsewhere);
}

function drawModel() {
  const { page, content } = state;
  const some = content.clusters.length > 0;
  const changes = page.live || content.events.length > 0;
  $("about").textContent = present([page.about, content.treatment]).join(" · ");
  $("empty").hidden = some;
  $("empty").lastElementChild.textContent = page.live
    ? "Clusters will appear here as soon as the first messages are learned."
    : "Clusters will appear here once the model has learned some rows.";
  $("model").hidden = !some;
  $("past").hidden = !content.charts.length;
  $("past").classList.toggle("alone", !changes);
  $("events-card").hidden = !changes;
  if (some) {
    drawMap();
    drawTable();
  }
  if (content.charts.length) {
    drawShares();
    drawEvents();
  }
}

function drawAll(model = true) {
  if (!state.content) return;
  document.querySelector("main").hidden = false;
  $("service").hidden = !state.status;
  drawTiles();
  if (model) drawModel();
  if (state.status) drawService();
}

async function follow() {
  let version = "";
  let pressed = false; // what is redrawn between a press and its release would lose the click
  addEventListener("pointerdown", () => (pressed = true), true);
  for (const kind of ["pointerup", "pointercancel", "blur"]) {
    addEventListener(kind, (event) => (pressed &&= kind === "blur" && event.target !== window), true);
  }
  const paused = () => $("pause").getAttribute("aria-pressed") === "true";
  $("controls").hidden = false;
  $("pause").onclick = () => {
    $("pause").setAttribute("aria-pressed", !paused());
    $("pause").textContent = paused() ? "Resume" : "Pause";
  };
  for (;; await new Promise((done) => setTimeout(done, POLL_MS))) {
    if (state.content && (paused() || document.hidden)) continue;
    let news;
    try {
      const response = await fetch(`state.json?have=${version}`, { signal: AbortSignal.timeout(PATIENCE_MS) });
      if (!response.ok) throw new Error(await response.text());
      news = await response.json();
    } catch {
      const since = state.status ? ` This is how it was at ${clock(state.status.now)}.` : "";
      drawHealth([`The daemon does not answer.${since}`], "No connection");
      continue;
    }
    if (pressed || (state.content && paused())) continue;
    version = news.version;
    state.status = news.status;
    state.content = news.content ?? state.content;
    drawAll(Boolean(news.content));
  }
}

async function start() {
  const [library, page] = await Promise.all(["library", "page"].map(unpacked));
  document.head.append(h("script", {}, library));
  state.page = JSON.parse(page);
  state.content = state.page.content;
  document.title = `${state.page.title} · streamgc`;
  $("title").textContent = state.page.title;
  $("about").textContent = state.page.about;
  $("filter").oninput = drawTable;
  matchMedia("(prefers-color-scheme: dark)").addEventListener("change", () => {
    tones = {};
    drawAll();
  });
  drawAll();
  let width = document.body.clientWidth;
  new ResizeObserver(() => {
    if (width !== (width = document.body.clientWidth)) requestAnimationFrame(() => drawAll());
  }).observe(document.body);
  if (state.page.live) await follow();
}

start().catch((error) => {
  $("banner").hidden = false;
  $("banner").textContent = `The page could not be drawn: ${error.message}`;
  throw error;
});
