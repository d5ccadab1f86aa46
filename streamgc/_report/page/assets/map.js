// The map: rows, outliers, trails, centers and prototypes. Places come in thousandths of the frame.

const MAP_NAMES = { projection: "Projection", islands: "Spread out", features: "Features" };
// With more clusters than this, the centers' badges are small.
const CROWDED = 30;
// Room around the frame, for the ring of a row that is drawn at its edge.
const MAP_RIM = 36;

const currentMap = () =>
  state.content.maps.find((map) => map.kind === state.map) ?? state.content.maps[0];

function drawMap() {
  const { content } = state;
  const map = currentMap();
  const element = $("map");
  const choices = content.maps.map(({ kind }) => [kind, MAP_NAMES[kind]]);
  offer($("map-choice"), choices, map.kind, (kind) => {
    state.map = kind;
    drawMap();
  });
  ["map-x", "map-y"].forEach((id, j) => {
    const { title, terms } = map.axes?.[j] ?? {};
    $(id).hidden = !title;
    $(id).title = present([title, terms]).join(": ");
    fill($(id), title, terms && h("span", { class: "quiet" }, `: ${terms}`));
  });
  const layout = mapLayout(map, element);
  const first = !element.data;
  const traces = [...dotTraces(map, layout), ...centerTraces(map), ...unusualTraces(map)];
  Plotly.react(element, traces, layout, { ...PLOT_OPTIONS, staticPlot: !hasMouse() });
  if (first) listenToMap(element);
  element.setAttribute(
    "aria-label",
    `A map of ${counted(map.x.length, "row")} in ${counted(content.clusters.length, "cluster")}`,
  );
  drawBadges();
  describeMap(map);
  captionRow();
}

function mapLayout(map, element) {
  const zooms = hasMouse(); // a finger must be free to scroll
  const layout = layoutOf(element, {
    dragmode: zooms && "zoom", uirevision: `${state.key?.id} ${map.kind} ${map.version}`,
  });
  if (map.kind === "islands") {
    const stretch = layout.width / layout.height / map.aspect;
    const [xaxis, yaxis] = [stretch, 1 / stretch].map((more) => {
      const half = 500 * Math.max(more, 1);
      return { visible: false, fixedrange: !zooms, range: [500 - half, 500 + half] };
    });
    const shapes = map.centers.map(([x, y], c) => {
      const [dx, dy] = [1.06 * map.radii[c], 1.06 * map.radii[c] * map.aspect];
      const { color } = styleOf(state.content.clusters[c].label);
      const box = { x0: x - dx, x1: x + dx, y0: y - dy, y1: y + dy };
      return { type: "circle", ...box, fillcolor: faded(color, 0.13), line: { width: 0 }, layer: "below" };
    });
    return { ...layout, xaxis, yaxis, shapes, margin: { l: 0, r: 0, t: 0, b: 0 } };
  }
  const [xaxis, yaxis] = map.axes.map(({ ticks, texts }) =>
    axisOf({
      range: [-MAP_RIM, 1000 + MAP_RIM], tickvals: ticks.map((tick) => 1000 * tick), ticktext: texts, tickangle: 0,
      showticklabels: map.kind === "features", showline: true, mirror: true, fixedrange: !zooms,
    }));
  const line = { color: tone("muted"), width: 1, dash: "dot" };
  const shapes = [
    ...map.axes[0].breaks.map((x) => ({ type: "line", x0: 1000 * x, x1: 1000 * x, y0: 0, y1: 1000, line })),
    ...map.axes[1].breaks.map((y) => ({ type: "line", y0: 1000 * y, y1: 1000 * y, x0: 0, x1: 1000, line })),
  ];
  const widest = Math.max(...map.axes[1].texts.map((text) => text.length));
  const [l, b] = map.kind === "features" ? [10 + 7 * widest, 22] : [4, 4];
  return { ...layout, xaxis, yaxis, shapes, margin: { l, r: 2, t: 2, b } };
}

function dotTraces(map, layout) {
  const { clusters, dots, styles } = state.content;
  const beyond = new Set(map.beyond);
  const clustered = new Set(dots.clustered_outliers);
  const groups = new Map();
  dots.cluster.forEach((c, i) => {
    const { label } = clusters[c];
    const lit = label === state.chosen;
    const flagged = dots.score[i] > 1;
    const key = `${flagged ? "outliers" : "rows"} ${flagged && !clustered.has(i) ? "" : [lit, styles[label]]} ${beyond.has(i)}`;
    if (!groups.has(key)) groups.set(key, { label, lit, rows: [] });
    groups.get(key).rows.push(i);
  });
  const size = Math.max(3, Math.min(8, 0.5 * Math.sqrt((layout.width * layout.height) / map.x.length)));
  const dimmed = clusterOf(state.chosen);
  return [...groups].sort(([, a], [, b]) => a.lit - b.lit).map(([key, { label, lit, rows }]) => {
    const { color, shape } = styleOf(label);
    const outliers = key.startsWith("outliers");
    const own = clustered.has(rows[0]);
    const ink = own ? color : tone("outlier");
    const marker = outliers
      ? {
        symbol: beyond.has(rows[0]) ? "diamond-open" : "x-thin", size: size + 1.5, color: ink,
        line: { width: 1, color: ink }, opacity: dimmed && !(own && lit) ? 0.35 : 0.75,
      }
      : { symbol: beyond.has(rows[0]) ? "diamond-open" : shape, size, color, opacity: !dimmed ? 0.7 : lit ? 0.9 : 0.2 };
    return {
      name: outliers ? "outliers" : "rows", mode: "markers", marker,
      x: rows.map((i) => map.x[i]), y: rows.map((i) => map.y[i]), customdata: rows,
    };
  });
}

/** Return the newest points of a trail, as far as some part of its length. */
function partOf(trail, part) {
  let length = 0;
  const reached = trail.map(([x, y], i) => (length += i && Math.hypot(x - trail[i - 1][0], y - trail[i - 1][1])));
  return trail.filter((_, i) => !i || reached[i - 1] < part * length);
}

function centerTraces(map) {
  const { clusters } = state.content;
  const dimmed = clusterOf(state.chosen);
  const trails = (wanted, part, line) => {
    const points = map.trails.flatMap((trail, c) =>
      trail.length && wanted(clusters[c].label) ? [...partOf(trail, part), [null, null]] : []);
    const [x, y] = [0, 1].map((j) => points.map((point) => point[j]));
    return { name: "trails", mode: "lines", x, y, line: { shape: "spline", ...line } };
  };
  const lit = (label) => !dimmed || label === state.chosen;
  const crowded = clusters.length > CROWDED;
  const width = crowded ? 1 : 1.75;
  const rim = { width: crowded ? 0.75 : 1.25, color: tone("ink") };
  // A mark is [x, y, its cluster's position]. A cluster of several prototypes has none for its center.
  const centers = map.centers.flatMap((place, c) => (map.prototypes[c].length ? [] : [[...place, c]]));
  const prototypes = map.prototypes.flatMap((places, c) => places.map((place) => [...place, c]));
  const marked = (name, marks, marker) => ({
    name, mode: "markers", marker: { line: rim, ...marker },
    x: marks.map(([x]) => x), y: marks.map(([, y]) => y), customdata: marks.map(([, , c]) => c),
  });
  const labels = prototypes.map(([, , c]) => clusters[c].label);
  return [
    trails((label) => !lit(label), 1, { color: faded(tone("ink"), 0.2), width: 1 }),
    // Three strokes, each shorter and stronger than the last, so that a trail fades with age.
    ...[[1, 0.3, 0.6], [0.6, 0.45, 1], [0.3, 0.9, 1.3]].map(([part, alpha, more]) =>
      trails(lit, part, { color: faded(tone("ink"), alpha), width: width * more })),
    marked("prototypes", prototypes, {
      size: crowded ? 5 : 10, line: { ...rim, width: 1.5 * rim.width },
      color: labels.map((label) => styleOf(label).color),
      opacity: labels.map((label) => (lit(label) ? 1 : 0.3)),
    }),
    marked("centers", centers, { size: crowded ? 3.5 : 6, color: tone("card") }),
  ];
}

/** Return what is under the pointer: a listed row, or a cluster and perhaps one of its dots. */
function foundOnMap(event) {
  const { clusters, dots, unusual } = state.content ?? {};
  const at = (...names) => clusters && pointAt($("map"), event, ...names);
  const { name, datum } = at("unusual") ?? at("centers", "prototypes") ?? at("rows", "outliers", "rare") ?? {};
  if (name === "unusual" || name === "rare") return { row: unusual[datum] };
  if (name === "rows" || name === "outliers") return { cluster: clusters[dots.cluster[datum]], dot: datum };
  return { cluster: clusters?.[datum] };
}

function listenToMap(element) {
  const tell = (event) => {
    const { row, cluster, dot } = foundOnMap(event);
    if (row) return tipForRow(event, row);
    if (!cluster) return hideTip();
    if (dot === undefined) return tipForCluster(event, cluster);
    const { score, text, clustered_outliers: clustered } = state.content.dots;
    const kind = score[dot] <= 1 ? "Row of " : clustered.includes(dot) ? "Outlier in " : "Outlier, nearest to ";
    const facts = h("span", { class: "quiet" }, ` · outlier score ${score[dot]}`);
    showTip(event, h("span", {}, kind, nameOf(cluster.label), facts), text?.[dot]);
  };
  listen(element, tell, (event) => {
    const { row, cluster } = foundOnMap(event);
    if (row) chooseRow(row, true);
    else if (cluster) choose(cluster.label, true);
  });
  element.on("plotly_relayout", drawBadges);
}

function tipForCluster(event, cluster) {
  const heading = h("span", {}, nameOf(cluster.label, "Cluster "), ` · ${percent(cluster.share)}`);
  showTip(event, heading, summaryOf(cluster));
}

/** Name as many clusters as there is room for, the largest first. The rest keep their marks. */
function drawBadges() {
  const { clusters, terms } = state.content;
  const worded = terms?.kind === "words";
  const map = currentMap();
  const { width } = $("map").layout;
  const crowded = clusters.length > CROWDED;
  const [tall, letter] = crowded ? [16, 6] : [22, 6.6];
  const chosenFirst = (cluster) => cluster.share + (cluster.label === state.chosen);
  const places = clusters
    .map((cluster, c) => {
      const wide = Math.max(tall, 8 + letter * String(cluster.label).length);
      return { cluster, wide, ...pixelsOf($("map"), ...map.badges[c]) };
    })
    .filter((place) => place.seen)
    .sort((a, b) => chosenFirst(b.cluster) - chosenFirst(a.cluster));
  const shown = [];
  const gap = crowded ? (worded ? 9 : 18) : -5;
  const free = (place, wide) =>
    shown.every((other) =>
      other === place
      || Math.abs(other.y - place.y) > tall + gap
      || Math.abs(other.x - place.x) > (other.wide + wide) / 2 + gap);
  const addWord = (place) => {
    const [word, share] = place.cluster.terms?.[0] ?? [""];
    if (!/\p{L}/u.test(word) || word.length > 16 || (terms.kind === "values" && share < 0.6)) return;
    const wide = place.wide + 6 + letter * word.length;
    if (free(place, wide + (crowded ? 0 : 12)) && wide / 2 < Math.min(place.x, width - place.x)) {
      Object.assign(place, { word, wide });
    }
  };
  // In a crowd a few words say more than many numbers; otherwise every number comes first.
  for (const place of places) {
    if (!free(place, place.wide)) continue;
    if (crowded) addWord(place);
    if (!crowded || !worded || place.word || place.cluster.label === state.chosen) shown.push(place);
  }
  if (!crowded) shown.forEach(addWord);
  const dimmed = clusterOf(state.chosen);
  $("badges").className = crowded ? "crowded" : "";
  fill($("badges"), shown.map(({ cluster, x, y, word }) => {
    const { label } = cluster;
    return h("button", {
      type: "button", tabindex: -1, class: `badge${dimmed && label !== state.chosen ? " dim" : ""}`,
      style: `left: ${x}px; top: ${y}px; --color: ${styleOf(label).color}`,
      "data-key": label, "aria-label": `Cluster ${label}`, "aria-pressed": label === state.chosen,
      onclick: () => choose(label, true),
      ...hovering((event) => tipForCluster(event, cluster)),
    }, String(label), word && h("span", {}, word));
  }));
}

function describeMap(map) {
  const { n_rows, n_features, dots, unusual } = state.content;
  const entry = (sign, text) => h("li", {}, h("b", { "aria-hidden": true }, sign), text);
  fill(
    $("map-key"),
    entry("•", "row"),
    map.prototypes.some((own) => !own.length) && entry("○", "center"),
    map.prototypes.some((own) => own.length) && entry("◉", "prototype"),
    map.trails.some((trail) => trail.length) && entry("∿", "recent path"),
    entry("×", dots.clustered_outliers.length ? "outlier, in color if it lies in a cluster" : "outlier"),
    unusual.length > 0 && h("li", {}, h("b", { "aria-hidden": true, class: unusual[0].score > 1 ? "flagged" : null }, "⊙"), "listed as unusual"),
    map.beyond.length > 0 && entry("◇", `${whole(map.beyond.length)} off the map, drawn at its edge`),
  );
  const whose = (!state.keys && { label: "latest", fit: "fitted" }[state.page.use]) || "window's";
  const rows = `${map.x.length < n_rows ? `${whole(map.x.length)} of the` : "The"} ${whose} ${counted(n_rows, "row")}`;
  const how = {
    features: `${rows}.`,
    projection: `${rows}, projected from ${whole(n_features)} features.`,
    islands: `${rows}. Each cluster has a disc of its own, near those most like it; distances are not to scale.`,
  }[map.kind];
  const squeezed = map.axes?.some((axis) => axis.breaks.length);
  fill($("map-note"), how, squeezed && " Beyond the dotted line the axis is compressed, to keep a far center in view.");
}
