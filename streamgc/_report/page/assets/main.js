// Unpack the page, and draw it.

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
  const { page, content, keys, key } = state;
  const some = content?.clusters?.length > 0;
  const charted = content?.charts?.length > 0;
  const changes = (page.live && !keys) || content?.events?.length > 0;
  const [title, why] = (key && whyUndrawn()) || [
    "No rows yet",
    `Clusters will appear here ${page.live ? "as soon as the first messages are learned" : "once the model has learned some rows"}.`,
  ];
  fill($("about"), present([page.about, !keys && content.treatment]).join(" · "));
  $("opened").hidden = !key;
  fill($("opened"), key && [key.name, h("small", {}, present([some && counted(content.n_learned, "row"), content?.treatment]).join(" · "))]);
  // While another key is on its way, the cards keep their room, so that the page does not jump.
  const waiting = page.live && key && !content && !$("model").hidden;
  document.body.classList.toggle("waiting", Boolean(waiting));
  if (waiting) return;
  $("empty").hidden = some;
  fill($("empty"), h("h2", {}, title), h("p", {}, why));
  $("model").hidden = !some;
  $("past").hidden = !charted;
  $("past").classList.toggle("alone", !changes);
  $("events-card").hidden = !changes;
  if (some) {
    drawMap();
    drawTable();
  }
  if (charted) {
    drawShares();
    drawEvents();
  }
}

function drawAll(model = true) {
  if (!state.content && !state.keys) return;
  document.querySelector("main").hidden = false;
  $("service").hidden = !state.status;
  if (state.keys && $("keys-card").hidden) {
    $("keys-card").hidden = false;
    $("lists").className = "grid keyed";
    $("tiles").after($("lists"));
  }
  drawTiles();
  if (state.keys) drawKeys();
  drawUnusual();
  if (model) drawModel();
  if (state.status) drawService();
}

async function start() {
  const [library, page] = await Promise.all(["library", "page"].map(unpacked));
  document.head.append(h("script", {}, library));
  state.page = JSON.parse(page);
  state.content = state.page.content ?? null;
  state.keys = state.page.keys ?? null;
  state.scope = state.page.live ? "key" : "all";
  document.title = `${state.page.title} · streamgc`;
  $("title").textContent = state.page.title;
  $("about").textContent = state.page.about;
  $("filter").oninput = drawTable;
  $("key-filter").oninput = state.page.live ? refresh : drawKeys;
  document.querySelectorAll("tbody").forEach(followArrows);
  matchMedia("(prefers-color-scheme: dark)").addEventListener("change", () => {
    tones = {};
    drawAll();
  });
  if (state.keys?.n) openFirstKey();
  else drawAll();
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
