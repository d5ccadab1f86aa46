// The table of clusters, and the panel that opens under the chosen one.

// With more clusters than this, the table can be searched.
const FEW = 12;
// With no more than this there is room for a panel, so one is open even if none is chosen.
const ROOMY = 5;
const SPARK_POINTS = 24;

const COLUMNS = [
  { key: "label", name: "Cluster", cell: (row) => toggleFor(row.label) },
  { key: "summary", name: "What sets it apart", cell: (row) => row.summary },
  { key: "share", name: "Share", help: "Its share of the window", cell: (row) => percent(row.share) },
  { key: "rise", name: "Trend", help: "Its share over time; sorts by the latest rise. An arrow says that it is growing or shrinking in the window", cell: trendOf },
  { key: "radius", name: "Radius", help: "The median distance of its rows from its center, or from the nearest of its prototypes, after any scaling", cell: (row) => brief(row.radius) },
  { key: "outliers", name: "Outliers", help: "The share of its rows that now score above 1, being far from every established cluster. A new cluster is not yet established", cell: (row) => percent(row.outliers) },
];

function brief(value) {
  if (value >= 1e6 || (value > 0 && value < 1e-3)) return value.toExponential(1);
  return value >= 100 || !value ? whole(value) : value.toPrecision(3);
}

/** Return the label of the cluster whose panel is open, or null. */
function opened() {
  const { clusters } = state.content;
  if (state.chosen !== null) return clusterOf(state.chosen) ? state.chosen : null;
  if (clusters.length > ROOMY) return null;
  if (!clusterOf(state.previewed)?.share) {
    state.previewed = clusters.reduce((a, b) => (b.share > a.share ? b : a)).label;
  }
  return state.previewed;
}

function toggleFor(label) {
  const open = label === opened();
  const properties = { "data-key": label, "aria-expanded": open, "aria-label": `Cluster ${label}` };
  return h("button", { type: "button", ...properties }, nameOf(label));
}

function tableRows() {
  const chart = currentChart();
  const busy = chart?.edges.slice(1).map((_, j) => chart.shares.some((series) => series[j] > 0));
  const words = wordsIn($("filter"));
  const { key, down } = state.sort;
  const order = (a, b) => (key === "summary" ? a.localeCompare(b) : a - b) * (down ? -1 : 1);
  return state.content.clusters
    .map((cluster) => {
      const series = (chart?.shares[chart.labels.indexOf(cluster.label)] ?? []).filter((_, j) => busy[j]);
      const latest = -Math.ceil(series.length / 5);
      const rise = mean(series.slice(latest)) - mean(series.slice(0, latest));
      return { ...cluster, summary: summaryOf(cluster), series, rise };
    })
    .filter(({ label, summary, terms = [] }) =>
      String(label) === words.join(" ")
      || hasAll(summary.replaceAll(",", ""), [words.join(" ")]) // "high" belongs to the feature after it
      || hasAll(terms.map(([text]) => text).join(" "), words))
    .sort((a, b) => order(a[key], b[key]) || a.label - b.label);
}

function drawTable() {
  const { clusters, embedded, field } = state.content;
  const { tHead, tBodies: [body] } = $("clusters");
  $("filter").hidden = clusters.length <= FEW && !$("filter").value;
  fill(tHead, h("tr", {}, COLUMNS.map(headingFor)));
  const columns = shownColumns(tHead);
  const wide = (kind, child) => h("tr", { class: kind, "data-key": kind }, h("td", { colspan: columns }, child));
  const rows = tableRows().map((row) => {
    const open = row.label === opened();
    const cells = COLUMNS.map(({ key, cell }) =>
      h("td", { class: key, title: key === "summary" ? row.summary : null }, cell(row)));
    const line = h("tr", { class: `cluster line${open ? " chosen" : ""}`, "data-key": row.label, onclick: () => choose(row.label) }, cells);
    return [line, open && wide("detail", panelFor(row))];
  });
  fill(body, rows.length ? rows : wide("quiet", "No cluster matches."));
  drawNotices();
  const { use, field: asked } = state.page;
  const hint = state.keys ? null : asked
    ? !field && ` No recent row has the field ${asked}.`
    : embedded && use !== "model" && " If the rows are embeddings, --show-field NAME describes them by their text.";
  const prompt = opened() === null && "Choose a cluster to see what sets it apart, and its most typical rows.";
  fill($("table-note"), prompt, hint);
}

/** Say that the chosen cluster is gone, and that there may be no more clusters. */
function drawNotices() {
  const { clusters, events, capped } = state.content;
  const gone = state.chosen !== null && !clusterOf(state.chosen);
  const end = gone && events.findLast((event) => event.label === state.chosen && isEnd(event));
  const was = gone && summaries.get(state.chosen);
  $("ended").hidden = !gone;
  fill($("ended"), gone && [
    "Cluster ", end ? [sentenceOf(end), ` at ${whenOf(end)}.`] : `${state.chosen} has ended.`, was && ` It was: ${was}`,
  ]);
  $("capped").hidden = !capped;
  const limit = state.page.use === "model" ? "max_clusters" : "--max-clusters";
  fill($("capped"), capped && `${counted(clusters.length, "cluster")} is the most that ${limit} allows, so the rows may have more. Raise it to find them.`);
}

function headingFor({ key, name, help = null }) {
  const sorted = state.sort.key === key;
  const sort = () => {
    state.sort = { key, down: sorted ? !state.sort.down : key !== "label" && key !== "summary" };
    drawTable();
  };
  return h(
    "th",
    { class: key, scope: "col", "aria-sort": sorted ? (state.sort.down ? "descending" : "ascending") : null },
    h("button", { type: "button", title: help, "data-key": key, onclick: sort }, name),
  );
}

function trendOf(row) {
  const arrow = state.page.use !== "fit" && { growing: "↗", shrinking: "↘" }[row.trend];
  return [sparkline(row), arrow && h("b", { role: "img", "aria-label": row.trend, title: row.trend }, arrow)];
}

function sparkline({ label, series: all }) {
  if (all.length < 2) return "";
  const n = Math.min(all.length, SPARK_POINTS);
  const series = Array.from({ length: n }, (_, j) =>
    mean(all.slice(Math.floor((j * all.length) / n), Math.floor(((j + 1) * all.length) / n))));
  const svg = (tag, properties, ...children) => {
    const element = document.createElementNS("http://www.w3.org/2000/svg", tag);
    Object.entries(properties).forEach(([name, value]) => element.setAttribute(name, value));
    element.append(...children);
    return element;
  };
  const most = Math.max(...series, 1.5 * mean(series)) || 1;
  const points = series.map((share, j) => `${((58 * j) / (series.length - 1)).toFixed(1)},${(17 - (16 * share) / most).toFixed(1)}`);
  const { color } = styleOf(label);
  return svg(
    "svg",
    { viewBox: "0 0 58 18", role: "img", "aria-label": `from ${percent(series[0])} to ${percent(series.at(-1))}` },
    svg("polygon", { points: `0,17 ${points.join(" ")} 58,17`, fill: faded(color, 0.2) }),
    svg("polyline", { points: points.join(" "), fill: "none", stroke: color, "stroke-width": 1.25, "stroke-linejoin": "round" }),
  );
}

function panelFor(cluster) {
  const { terms = [], features = [], typical, generation } = cluster;
  const { clusters } = state.content;
  const alone = clusters.length === 1;
  const part = (title, hint, child) => h("div", {}, h("h3", {}, title, hint && h("span", {}, hint)), child);
  const span = (kind, from, to) => h("i", { class: kind, style: `left: ${100 * from}%; width: ${100 * (to - from)}%` });
  const bars = (lines) =>
    h("div", { class: "bars" }, lines.map(([name, spans, figure]) => [
      h("span", { title: name }, name), h("div", { class: "track" }, spans), h("span", { class: "figure", title: figure }, figure),
    ]));
  const shareSpans = (inside, outside) => [span("own", 0, inside), !alone && span("rest", 0, outside)];
  const termLine = ([text, inside, outside]) => [
    text,
    shareSpans(inside, outside),
    percent(inside, 0) + (alone ? "" : ` vs ${percent(outside, 0)}`),
  ];
  const rangeLine = ({ name, level, value, bars: [low, middle, high, least, , most] }) => [
    level ? `${level} ${name}` : name,
    [span("own", low, high), span("middle", middle, middle), !alone && span("rest", least, most)],
    value,
  ];
  const featureLine = (one) => (one.shares ? [one.name, shareSpans(...one.shares), one.value] : rangeLine(one));
  const featuresHint = present([
    features.some((one) => one.bars) && "range and median", features.some((one) => one.shares) && "share of its rows",
  ]).join(", or ") + (alone ? "" : ", vs other rows");
  const { kind, source } = state.content.terms ?? {};
  const termsTitle = kind === "values" ? `Commonest ${source}` : source ? `Top words in ${source}` : "Top words";
  const facts = [
    counted(cluster.rows, "row"),
    cluster.trend !== "steady" && state.page.use !== "fit" && cluster.trend,
    cluster.prototypes > 1 && counted(cluster.prototypes, "prototype"),
    `Radius ${brief(cluster.radius)}`,
    `${percent(cluster.outliers)} outliers`,
    cluster.outliers > 0.9999 && typical?.rows.length > 0 && "too new or too brief to count as normal",
    generation > 0 && `relocated ${counted(generation, "time")}`,
    !typical && "too small to be described among so many",
  ];
  return h(
    "div",
    { class: "panel", style: `--color: ${styleOf(cluster.label).color}` },
    terms.length > 0 && part(termsTitle, `share of its rows${alone ? "" : " vs all others"}`, bars(terms.map(termLine))),
    features.length > 0 && part("Features", featuresHint, bars(features.map(featureLine))),
    typical?.rows.length > 0 && part(
      "Most typical rows", `nearest to its ${cluster.prototypes > 1 ? "prototypes" : "center"}`, typicalTable(typical),
    ),
    h("p", { class: "note" }, present(facts).join(" · ")),
  );
}

function typicalTable({ text, columns, rows }) {
  const names = text ? [text, ...columns] : columns;
  const head = columns.length > 0 && h("tr", {}, names.map((name) => h("th", { scope: "col", title: name }, name)));
  const line = (row) => h("tr", {}, row.map((cell, j) => h("td", { class: text && !j ? "text" : null }, cell)));
  return h("div", { class: "typical" }, h("table", { class: columns.length ? null : "prose" }, head, rows.map(line)));
}

/** Bring the chosen cluster's row to the top of the table, and its panel into view. */
function revealChosen(always) {
  const row = $("clusters").querySelector("tr.chosen");
  if (state.chosen === null || $("model").hidden) return;
  if (!row) return reveal($("ended"));
  const box = row.closest(".scroll");
  const top = row.offsetTop - $("clusters").tHead.offsetHeight;
  const bottom = row.nextSibling.offsetTop + row.nextSibling.offsetHeight - box.clientHeight;
  box.scrollTop = always ? top : Math.min(top, Math.max(box.scrollTop, bottom));
  // Beside the map it is in view already, and the chart of shares should stay under the pointer.
  if (isNarrow()) [row.nextSibling, row].forEach(reveal);
}
