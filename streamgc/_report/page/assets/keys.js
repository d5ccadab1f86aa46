// With a model for each key: the list of keys, of which one is open.

// More lines than this would be slow to draw, and are found by searching.
const MOST_KEY_LINES = 200;

/** Show a key's model. What was chosen in another's means nothing in it. */
function openKey({ id, name }, chosen = true) {
  if (id !== state.key?.id) {
    Object.assign(state, { content: state.page.contents?.[id] ?? null, chosen: null, previewed: null, map: null, chart: null });
    summaries.clear();
  }
  state.key = { id, name, chosen };
  if (state.page.live && chosen && !state.content) refresh();
  drawAll();
}

/** Until the reader chooses, the key with most outliers is open. */
function openFirstKey() {
  const { listed } = state.keys;
  const open = listed.find(({ id }) => id === state.key?.id);
  if (state.key && (state.key.chosen || state.chosen !== null || wishes().find)) return;
  if (listed.length && !(open?.outliers >= listed[0].outliers)) openKey(listed[0], false);
}

function drawKeys() {
  const { live, use, flagged } = state.page;
  const { n, listed, n_matches: matches, n_drawn: drawn, n_left_out: left, n_dropped: dropped } = state.keys;
  const words = wordsIn($("key-filter"));
  const found = live ? listed : listed.filter(({ name }) => hasAll(name, words));
  const most = Math.max(1, listed[0]?.outliers ?? 0);
  const line = (key) => {
    const open = key.id === state.key?.id;
    const choose = () => {
      state.scope = "key";
      openKey(key);
      if (isNarrow()) reveal($("unusual-card"));
    };
    return h(
      "tr",
      { class: `line${open ? " chosen" : ""}`, "data-key": key.id, onclick: choose },
      h("td", { class: "whose" }, h("button", { type: "button", "aria-pressed": open }, key.name), key.reason && h("small", { title: key.reason }, key.reason)),
      h("td", { class: "count" }, key.rows === null ? "–" : compact(key.rows)),
      h("td", { class: "count flags" },
        h("span", { class: key.outliers ? "flagged" : "quiet" }, compact(key.outliers)),
        key.outliers > 0 && h("i", { style: `width: ${(100 * key.outliers) / most}%` })),
    );
  };
  const lines = found.slice(0, MOST_KEY_LINES).map(line);
  fill($("keys").tBodies[0], lines.length ? lines : h("tr", { class: "quiet" }, h("td", { colspan: 3 }, n ? "No key matches." : "No key has come yet.")));
  const all = live ? matches : found.length;
  fill(
    $("keys-note"),
    `Keys with most outliers ${live ? "in the last hour" : use === "model" && !flagged ? "in their windows" : "in the file"} come first.`,
    all > lines.length && ` These are ${whole(lines.length)} of ${whole(all)}; search for others.`,
    left > 0 && ` The page leaves out the last ${counted(left, "key")}.`,
    drawn < listed.length && ` Only the first ${whole(drawn)} have a map.`,
    dropped > 0 && ` Idle keys were dropped ${counted(dropped, "time")}.`,
  );
}

/** Say why an open key has no map. */
function whyUndrawn() {
  const { page, keys, key, content } = state;
  if (page.live && !content) return ["Opening…", ""];
  if (page.live ? content.absent : keys.listed.find(({ id }) => id === key.id).rows === null) {
    return ["No model", page.live ? "The daemon holds no model of this key. It may have been dropped." : "This key has no model. It was dropped, or never learned."];
  }
  if (content?.clusters) return null;
  return ["Not drawn", `To stay small, this page draws only the first ${counted(keys.n_drawn, "key")}. To see another, run: streamgc plot MODEL --key KEY -o page.html`];
}
