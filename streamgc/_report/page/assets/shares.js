// Each cluster's share over time, and the changes: marked above the chart, and listed beside it.

const KINDS = {
  birth: { name: "born", symbol: "triangle-up", said: "was born" },
  split: { name: "split", symbol: "diamond", said: "split from " },
  merge: { name: "merged", symbol: "square", said: "merged into " },
  relocation: { name: "relocated", symbol: "circle", said: "was relocated" },
  end: { name: "ended", symbol: "triangle-down", said: "ended" },
};
const NO_CHANGES = "No cluster has been born, split, merged, relocated or ended.";
const LANE_HEIGHT = 15;
// Of more bands than the first number, only the second number of the largest are in full color.
const [MANY_BANDS, STRONG_BANDS] = [32, 16];
const MOST_LISTED = 200;

const currentChart = () =>
  state.content.charts.find((chart) => chart.name === state.chart) ?? state.content.charts[0];

/** Return the points of a chart's outline as [place, period]; a period of null has no rows. */
function outlineOf({ edges, shares }) {
  const busy = (j) => shares.some((series) => series[j] > 0);
  return edges.slice(1).flatMap((right, j) => {
    const left = edges[j];
    if (!busy(j)) return [[left, null], [right, null]];
    const points = [[left, j], [(left + right) / 2, j], [right, j]];
    return points.slice(busy(j - 1) ? 1 : 0, busy(j + 1) ? 2 : 3);
  });
}

/** Return the bands from the bottom up. The chosen one is lowest, where it is easiest to read. */
function bandsOf(chart) {
  const rank = (label) => (label === state.chosen ? -1 : label < 0 ? 1e15 + label : label);
  let floor = chart.edges.slice(1).map(() => 0);
  return chart.labels
    .map((label, i) => ({ label, shares: chart.shares[i] }))
    .sort((a, b) => rank(a.label) - rank(b.label))
    .map((band) => {
      const low = floor;
      floor = low.map((value, j) => value + band.shares[j]);
      return { ...band, low, high: floor };
    });
}

function drawShares() {
  const chart = currentChart();
  const element = $("shares");
  const timed = chart.axis === "time";
  const place = timed ? localTime : (at) => at;
  const [start, end] = [chart.edges[0], chart.edges.at(-1)];
  const inFile = chart.axis === "row of the file";
  $("shares-title").textContent = inFile ? "Shares along the file" : "Shares over time";
  offer($("shares-choice"), state.content.charts.map(({ name }) => [name, name]), chart.name, (name) => {
    state.chart = name;
    drawShares();
  });

  const events = state.content.events.filter(({ at }) => at !== null && at >= start && at <= end);
  const lanes = Object.keys(KINDS).filter((kind) => events.some((event) => event.kind === kind));
  const margin = { l: lanes.length ? 58 : 38, r: 14, t: 6, b: timed ? 22 : 40 };
  const room = element.clientHeight - margin.t - margin.b;
  const top = 1 - (lanes.length && lanes.length * LANE_HEIGHT + 10) / room;
  const [bands, outline] = [bandsOf(chart), outlineOf(chart)];
  const dimmed = chart.labels.includes(state.chosen);
  const largest = [...bands].sort((a, b) => mean(b.shares) - mean(a.shares));
  const strong = new Set(largest.slice(0, bands.length > MANY_BANDS ? STRONG_BANDS : Infinity).map(({ label }) => label));
  const named = bands.filter(({ label }) => strong.has(label) || label === state.chosen);
  const x = outline.map(([at]) => place(at));

  const areas = bands.map(({ label, high }, i) => {
    const color = label < 0 ? tone(label === OUTLIERS ? "outlier" : "rest") : styleOf(label).color;
    const strength = dimmed ? (label === state.chosen ? 1 : 0.25) : strong.has(label) ? 0.85 : 0.22;
    const hatched = { shape: "/", size: 5, solidity: 0.3, fgcolor: faded(color, strength), bgcolor: tone("card") };
    return {
      name: "share", mode: "lines", hoverinfo: "skip", fill: i ? "tonexty" : "tozeroy",
      x, y: outline.map(([, j]) => (j === null ? 0 : high[j])),
      line: { width: bands.length > MANY_BANDS ? 0.25 : 0.75, color: tone("card") },
      fillcolor: faded(color, strength), fillpattern: label === OUTLIERS ? hatched : {},
    };
  });
  const concerns = ({ label, other }) => dimmed && [label, other].includes(state.chosen);
  const marks = {
    name: "events", mode: "markers", yaxis: "y2", hoverinfo: "none", cliponaxis: false,
    x: events.map(({ at }) => place(at)), y: events.map(({ kind }) => lanes.indexOf(kind)),
    customdata: events,
    marker: {
      symbol: events.map(({ kind }) => KINDS[kind].symbol), size: events.length > 150 ? 7 : 10,
      color: events.map(({ label }) => styleOf(label).color), line: { width: 0.5, color: tone("card") },
      opacity: events.map((event) => (!dimmed || concerns(event) ? 1 : 0.2)),
    },
  };
  const ruled = new Set((dimmed || events.length > 40 ? events.filter(concerns) : events).map(({ at }) => at));
  const shapes = [...ruled].map((at) => ({
    type: "line", x0: place(at), x1: place(at), yref: "paper", y0: 0, y1: top + 8 / room,
    line: { width: 1, dash: "dot", color: faded(tone("ink"), 0.55) },
  }));
  const layout = layoutOf(element, {
    margin, shapes, hoverdistance: 8, annotations: bandNames(chart, named, top * room, place),
    xaxis: axisOf({
      type: timed ? "date" : "linear", range: [place(start), place(end)], showgrid: false, tickangle: 0,
      nticks: Math.max(3, Math.floor(element.clientWidth / 100)), ticks: "outside", ticklen: 3, tickcolor: tone("line"),
      ...(timed ? { tickformat: end - start > 900 ? "%H:%M" : "%H:%M:%S" } : { title: { text: chart.axis, standoff: 6, font: { size: 12 } } }),
    }),
    yaxis: axisOf({ range: [0, 1.001], domain: [0, top], tickformat: ".0%", dtick: 0.25 }),
    yaxis2: axisOf({
      visible: lanes.length > 0, range: [lanes.length - 0.5, -0.5], domain: [Math.min(top + 10 / room, 0.99), 1],
      tickvals: lanes.map((_, i) => i), ticktext: lanes.map((kind) => KINDS[kind].name), gridcolor: tone("line"),
    }),
  });
  const first = !element.data;
  Plotly.react(element, [...areas, marks], layout, PLOT_OPTIONS);
  if (first) listenToShares(element);
  const hindsight = state.page.use === "notebook" && " The window's rows are labelled as the model would label them now.";
  const hatched = chart.labels.includes(OUTLIERS) && " The hatched band is the outliers.";
  const pale = strong.size < bands.length && ` The ${STRONG_BANDS} largest are in full color.`;
  const none = ["run", "notebook"].includes(state.page.use) && !state.content.events.length && ` ${NO_CHANGES}`;
  fill($("shares-note"), "Each band is a cluster's share of the rows.", pale, hatched, hindsight, none);
}

/** Put each band's number where it is thick enough to hold it, and away from the chart's ends. */
function bandNames({ edges }, bands, height, place) {
  const n = edges.length - 1;
  return bands.flatMap(({ label, shares, low }, i) => {
    const thickness = shares.map((share, j) => Math.min(share, shares[j - 1] ?? share, shares[j + 1] ?? share));
    const enough = Math.max(13 / height, 0.7 * Math.max(...thickness));
    const fitting = thickness.flatMap((thick, j) => (thick >= enough ? [j] : []));
    if (label < 0 || !fitting.length) return [];
    const j = fitting[Math.floor(fitting.length * (i % 2 ? 0.45 : 0.55))];
    const inward = n > 8 && (j < 0.03 * n ? "left" : j > 0.97 * n - 1 && "right");
    return {
      x: place((edges[j] + edges[j + 1]) / 2), y: low[j] + shares[j] / 2, xanchor: inward || "center",
      text: String(label), showarrow: false, borderpad: 0.5, bgcolor: faded(tone("card"), 0.85),
      font: { size: 10, color: tone("ink") },
    };
  });
}

/** Return the band under the pointer, with its share there. */
function bandAt(event) {
  const { margin, width, height, yaxis } = $("shares").layout;
  const box = $("shares").getBoundingClientRect();
  const across = (event.clientX - box.left - margin.l) / (width - margin.l - margin.r);
  const up = (box.bottom - margin.b - event.clientY) / ((height - margin.t - margin.b) * yaxis.domain[1]);
  const chart = currentChart();
  const at = chart.edges[0] + across * (chart.edges.at(-1) - chart.edges[0]);
  const j = chart.edges.findIndex((edge) => edge > at) - 1;
  const band = bandsOf(chart).find(({ low, high }) => low[j] <= up && up < high[j]);
  const span = chart.axis === "time" ? clock(at) : `rows ${whole(chart.edges[j] + 1)} to ${whole(chart.edges[j + 1])}`;
  return band && { label: band.label, share: band.shares[j], span };
}

function listenToShares(element) {
  let onMark = false;
  element.on("plotly_hover", ({ event, points: [{ customdata }] }) => {
    onMark = true;
    const together = state.content.events.filter(({ at, kind }) => at === customdata.at && kind === customdata.kind);
    const more = together.length > 6 && `and ${whole(together.length - 6)} more`;
    showTip(event, together.slice(0, 6).map(sentenceOf), more, h("span", { class: "quiet" }, whenOf(customdata)));
  });
  element.on("plotly_unhover", () => (onMark = false));
  element.on("plotly_click", ({ points: [{ customdata }] }) => choose(customdata.label, true));
  element.addEventListener("mouseleave", hideTip);
  element.addEventListener("mousemove", (event) => {
    const band = bandAt(event);
    if (!band) return onMark || hideTip();
    const name = { [OUTLIERS]: "Outliers", [OTHERS]: "Small clusters" }[band.label] ?? nameOf(band.label, "Cluster ");
    const cluster = clusterOf(band.label);
    const what = cluster ? summaryOf(cluster) : band.label >= 0 && "It has since ended.";
    showTip(event, h("span", {}, name, ` · ${percent(band.share)}`), what, h("span", { class: "quiet" }, band.span));
  });
  element.addEventListener("click", (event) => {
    const band = bandAt(event);
    if (band?.label >= 0) choose(band.label, true);
  });
}

function sentenceOf({ kind, label, other }) {
  const link = (own) =>
    h("button", { type: "button", onclick: () => choose(own, true) }, nameOf(own));
  return h("span", {}, link(label), ` ${KINDS[kind].said}`, other !== null && link(other));
}

function whenOf({ at, n_learned }) {
  const time = state.page.live && at !== null ? `${clock(at)} · ` : "";
  return `${time}row ${whole(n_learned)}`;
}

function drawEvents() {
  const { events } = state.content;
  const item = (event) => {
    const cluster = clusterOf(event.label);
    const what = cluster && event.kind !== "end" && event.kind !== "merge" && summaryOf(cluster);
    return h("li", {}, sentenceOf(event), h("small", {}, whenOf(event)), what && h("p", {}, what));
  };
  fill($("events"), events.length ? events.slice(-MOST_LISTED).reverse().map(item) : h("li", { class: "quiet" }, NO_CHANGES));
  $("events-count").textContent =
    events.length > MOST_LISTED ? `the latest ${MOST_LISTED}` : events.length ? "latest first" : "";
}
