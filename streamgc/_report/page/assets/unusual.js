// The ranked list of the most unusual rows. Each has a ring on the map.

const isChosenRow = (row) => row.place === state.row?.place && (row.key ?? state.key)?.id === state.row.key;
const scoreOf = ({ score }) => (score >= 1e6 ? score.toExponential(1) : score >= 100 ? whole(score) : score.toFixed(score < 10 ? 2 : 1));
const ofAllKeys = () => Boolean(state.keys) && (state.scope === "all" || !state.key);
const listedRows = () => (ofAllKeys() ? state.keys : state.content)?.unusual ?? [];

/** An embedding's features would say nothing, so it is told by the cluster that it is most like. */
function reasonOf(row) {
  const { unusual = [], maps = [], clusters } = state.content ?? {};
  if (row.reason) return row.reason;
  const nearest = maps.find((map) => map.nearest_to_unusual)?.nearest_to_unusual;
  const cluster = clusters?.[nearest?.[unusual.findIndex(({ place }) => place === row.place)]];
  return cluster ? `${row.score > 1 ? "unlike" : "unusual for"} its nearest cluster, ${cluster.label}: ${summaryOf(cluster)}` : "";
}

/** Choose a row, or let go of the chosen one. Another key's row opens that key. */
function chooseRow(row, fromMap = false) {
  const key = row.key ?? state.key;
  state.row = !fromMap && isChosenRow(row) ? null : { place: row.place, key: key?.id };
  if (fromMap && !listedRows().some(isChosenRow)) state.scope = "key";
  hideTip();
  if (key?.id) openKey(key);
  else drawAll();
  const line = $("unusual").querySelector("tr.chosen");
  if (!line) return;
  const shown = fromMap || !isNarrow() ? [$("map-card"), line.nextSibling, line] : [line.nextSibling, line];
  shown.forEach(reveal);
  if (fromMap) line.querySelector("button").focus({ preventScroll: true });
}

function drawUnusual() {
  const { page, keys, key } = state;
  const rows = listedRows().toSorted((a, b) => b[state.order] - a[state.order]);
  offer($("unusual-order"), page.live ? [["score", "Highest"], ["at", "Latest"]] : [], state.order, (order) => {
    state.order = order;
    drawUnusual();
  });
  $("unusual-card").hidden = !keys && !state.content.clusters.length;
  offer($("unusual-choice"), key ? [["all", "All keys"], ["key", key.name]] : [], state.scope, (scope) => {
    state.scope = scope;
    drawUnusual();
  });
  const columns = present([
    ["rank", "#", (row, i) => toggleForRow(row, i)],
    ofAllKeys() && ["whose", "Key", (row) => row.key.name],
    rows.some((row) => row.text) && ["text", page.field, (row) => row.text],
    ["where", page.live ? "When" : "Where", (row) => (page.live ? clock(row.at) : row.place)],
    ["score", "Score", (row) => h("span", { class: row.score > 1 ? "flagged" : null }, scoreOf(row))],
    ["why", "Why", reasonOf],
    !ofAllKeys() && rows.some((row) => row.values.length) && ["values", "Values", (row) => row.values.map((pair) => pair.join(" ")).join(" · ")],
  ].map((column) => column && { kind: column[0], name: column[1], cell: column[2] }));
  const { tHead, tBodies: [body] } = $("unusual");
  fill(tHead, rows.length > 0 && h("tr", {}, columns.map(({ kind, name }) => h("th", { class: kind, scope: "col" }, name))));
  const span = Math.max(1, shownColumns(tHead));
  const lines = rows.map((row, i) => {
    const [open, id] = [isChosenRow(row), `${row.key?.id} ${row.place}`];
    const cells = columns.map(({ kind, cell }) => h("td", { class: kind }, cell(row, i)));
    return [
      h("tr", { class: `line${open ? " chosen" : ""}`, "data-key": id, onclick: () => chooseRow(row) }, cells),
      open && h("tr", { class: "detail", "data-key": `detail ${id}` }, h("td", { colspan: span }, rowPanel(row))),
    ];
  });
  fill(body, rows.length ? lines : h("tr", { class: "quiet" }, h("td", {}, noRows())));
  fill($("unusual-note"), rows.length > 0 && aboutRows(rows));
}

function noRows() {
  if (state.keys && !ofAllKeys() && !state.content && state.page.live) return "Waiting for the daemon.";
  const own = state.keys?.listed.find(({ id }) => id === state.key?.id);
  if (!ofAllKeys() && own?.outliers) return "None of its outliers has been kept.";
  return state.page.live ? "No outlier has come since the daemon started." : "No row is an outlier.";
}

function aboutRows(rows) {
  const { live, use } = state.page;
  if (live) return `The latest ${counted(rows.length, "outlier")}: rows that scored above 1 as they came.`;
  const n = rows.filter((row) => row.score > 1).length;
  const where = use === "model" ? `in the model's window${ofAllKeys() ? "s" : ""}` : "in the whole file";
  const flagged = !n ? "None is above 1, so none is an outlier." : n < rows.length ? `Only ${n > 1 ? `${n} are above 1, and so outliers` : "the first is above 1, and so an outlier"}.` : "Above 1 is an outlier.";
  return `The ${rows.length > 1 ? `${rows.length} highest scores` : "highest score"} ${where}. ${flagged}`;
}

function toggleForRow(row, i) {
  const name = `${i + 1}: ${present([row.key?.name, row.text, row.place]).join(", ")}`;
  return h("button", { type: "button", "aria-expanded": isChosenRow(row), "aria-label": name }, String(i + 1));
}

function rowPanel(row) {
  const { values, n_values: n } = row;
  const mapped = state.content?.clusters?.length > 0 && state.content.unusual.some(isChosenRow);
  return h(
    "div",
    { class: "panel" },
    values.length > 0 && h("dl", { class: "pairs" }, values.map(([name, value]) => h("div", {}, h("dt", {}, name), h("dd", {}, value)))),
    h("p", { class: "note" },
      present([row.place, values.length > 0 && n > values.length && `the first ${values.length} of ${whole(n)} values`]).join(" · "),
      mapped && h("button", { type: "button", class: "link", onclick: () => reveal($("map-card")) }, "Show on the map")),
  );
}

/** A ring for each listed row, and a stronger one for the chosen. */
function unusualTraces(map) {
  const rows = state.content.unusual;
  const rings = (name, wanted, marker) => {
    const found = rows.flatMap((row, i) => (wanted(row) ? [i] : []));
    const [x, y] = [0, 1].map((j) => found.map((i) => map.unusual[i][j]));
    return { name, mode: "markers", x, y, customdata: found, cliponaxis: false, marker: { symbol: "circle-open-dot", color: tone("alarm"), ...marker } };
  };
  return [
    rings("rare", (row) => row.score <= 1, { size: 10, line: { width: 1 }, symbol: "circle-open", color: tone("outlier"), opacity: 0.55 }),
    rings("unusual", (row) => row.score > 1, { size: 12, line: { width: 1.25 }, opacity: rows.some(isChosenRow) ? 0.4 : 0.9 }),
    rings("chosen row", isChosenRow, { size: 20, line: { width: 2.5 } }),
  ];
}

const tipForRow = (event, row) =>
  showTip(event, h("span", {}, h("b", {}, row.text || row.place), h("span", { class: "quiet" }, ` · outlier score ${scoreOf(row)}`)), reasonOf(row));

/** Say under the map which row is ringed, since the list may be out of view. */
function captionRow() {
  const row = state.content.unusual.find(isChosenRow);
  $("map-row").hidden = !row;
  fill($("map-row"), row && [h("b", {}, present([row.text, row.place]).join(", ")), ` ${reasonOf(row)}`]);
}
