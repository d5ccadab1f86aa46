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
// Of more bands than the first number, most are gray. The second is how many of the largest over
// the whole chart are in color, and how many of the largest now.
const [MANY_BANDS, STRONG_BANDS] = [32, 12];
// Messages come in bursts, so this many periods without any are not drawn as a gap.
const LONGEST_BRIDGE = 3;
const MOST_LISTED = 200;

const isEnd = ({ kind }) => kind === "end" || kind === "merge";

const currentChart = () =>
  state.content.charts.find((chart) => chart.name === state.chart) ?? state.content.charts[0];

/** Return the points of a chart's outline as [place, period]; a period of null has no rows. */
function outlineOf({ edges, shares }) {
  const busy = edges.slice(1).flatMap((_, j) => (shares.some((series) => series[j] > 0) ? [j] : []));
  return busy.flatMap((j, i) => {
    const [left, right] = [edges[j], edges[j + 1]];
    const joined = (other) => Math.abs(other - j) <= LONGEST_BRIDGE + 1;
    return [
      ...(joined(busy[i - 1]) ? [] : [[left, null], [left, j]]),
      [(left + right) / 2, j],
      ...(joined(busy[i + 1]) ? [] : [[right, j], [right, null]]),
    ];
  });
}

/** Return the bands from the bottom up: the chosen, where it is easiest to read; then the strong. */
function bandsOf(chart) {
  const all = chart.labels.map((label, i) => ({ label, shares: chart.shares[i], size: mean(chart.shares[i]) }));
  const largest = all.filter(({ label }) => label >= 0).sort((a, b) => b.size - a.size);
  const now = [...state.content.clusters].sort((a, b) => b.share - a.share).slice(0, STRONG_BANDS);
  const strong = new Set(largest.filter(({ label }, i) =>
    largest.length <= MANY_BANDS || i < STRONG_BANDS || now.some((cluster) => cluster.label === label)));
  const tier = (band) => (band.label === state.chosen ? 0 : strong.has(band) ? 1 : band.label >= 0 ? 2 : 3);
  let floor = chart.edges.slice(1).map(() => 0);
  return all
    .sort((a, b) => tier(a) - tier(b) || a.label - b.label)
    .map((band) => {
      const low = floor;
      floor = low.map((value, j) => value + band.shares[j]);
      return { ...band, low, high: floor, gray: tier(band) === 2 || band.label === OTHERS };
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
  const margin = { l: lanes.length ? 58 : 38, r: 14, t: 10, b: timed ? 22 : 40 };
  const room = element.clientHeight - margin.t - margin.b;
  const top = 1 - (lanes.length && lanes.length * LANE_HEIGHT + 10) / room;
  const [bands, outline] = [bandsOf(chart), outlineOf(chart)];
  const dimmed = chart.labels.includes(state.chosen);
  const named = bands.filter(({ label, gray }) => label >= 0 && !gray);
  // Among many, a chosen band would be a hairline, so the chart closes in on it.
  const most = dimmed && bands.length > MANY_BANDS ? Math.min(1, 2.5 * Math.max(...bands[0].shares)) || 1 : 1;
  const x = outline.map(([at]) => place(at));

  const areas = bands.map(({ label, high, gray }, i) => {
    const color = gray ? tone("rest") : label === OUTLIERS ? tone("outlier") : styleOf(label).color;
    const strength = gray ? 0.2 + 0.15 * (i % 2) : !dimmed ? 0.8 : label === state.chosen ? 0.9 : 0.25;
    const hatched = { shape: "/", size: 5, solidity: 0.3, fgcolor: faded(color, strength), bgcolor: tone("card") };
    return {
      name: "share", mode: "lines", fill: i ? "tonexty" : "tozeroy",
      x, y: outline.map(([, j]) => (j === null ? 0 : high[j])),
      line: { width: bands.length > MANY_BANDS ? 0.25 : 0.75, color: tone("card") },
      fillcolor: faded(color, strength), fillpattern: label === OUTLIERS ? hatched : {},
    };
  });
  const concerns = ({ label, other }) => dimmed && [label, other].includes(state.chosen);
  const marks = {
    name: "events", mode: "markers", yaxis: "y2", cliponaxis: false,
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
    margin, shapes, meta: { span: [place(start), place(end)] },
    annotations: bandNames(chart, named, element.clientWidth - margin.l - margin.r, (top * room) / most, most),
    xaxis: axisOf({
      type: timed ? "date" : "linear", range: [place(start), place(end)], showgrid: false, tickangle: 0,
      nticks: Math.max(3, Math.floor(element.clientWidth / 100)), ticks: "outside", ticklen: 3, tickcolor: tone("line"),
      ...(timed ? { tickformat: end - start > 900 ? "%H:%M" : "%H:%M:%S" } : { title: { text: chart.axis, standoff: 6, font: { size: 12 } } }),
    }),
    yaxis: axisOf({ range: [0, 1.001 * most], domain: [0, top], tickformat: ".1~%", ...(most < 1 ? { nticks: 5 } : { dtick: 0.25 }) }),
    yaxis2: axisOf({
      visible: lanes.length > 0, range: [lanes.length - 0.5, -0.5], domain: [Math.min(top + 10 / room, 0.99), 1],
      tickvals: lanes.map((_, i) => i), ticktext: lanes.map((kind) => KINDS[kind].name), gridcolor: tone("line"),
    }),
  });
  const first = !element.data;
  Plotly.react(element, [...areas, marks], layout, { staticPlot: true });
  if (first) listenToShares(element);
  const hindsight = chart.name === "window" && " The window's rows are labelled as the model would label them now.";
  const hatched = chart.labels.includes(OUTLIERS) && " The hatched band is the outliers.";
  const pale = bands.some(({ gray }) => gray) && " The largest are in color.";
  const none = ["run", "model"].includes(state.page.use) && !state.content.events.length && ` ${NO_CHANGES}`;
  fill($("shares-note"), "Each band is a cluster's share of the rows.", pale, hatched, hindsight, none);
}

/** Put each band's number where it is thick enough to hold it. `scale` is the pixels in 100%. */
function bandNames({ edges, axis }, bands, width, scale, most) {
  const n = edges.length - 1;
  const taken = [];
  return bands.flatMap(({ label, shares, low }, i) => {
    const thickness = shares.map((share, j) => Math.min(share, shares[j - 1] ?? share, shares[j + 1] ?? share));
    const enough = Math.max(11 / scale, 0.7 * Math.max(...thickness));
    const fitting = thickness.flatMap((thick, j) => (thick >= enough ? [j] : []));
    const j = fitting[Math.floor(fitting.length * (i % 2 ? 0.4 : 0.6))];
    const [x, y] = [(width * (j + 0.5)) / n, low[j] + shares[j] / 2];
    const crowded = taken.some(([left, up]) => Math.abs(left - x) < 30 && scale * Math.abs(up - y) < 17);
    if (j === undefined || y > most || crowded) return [];
    taken.push([x, y]);
    const at = (edges[j] + edges[j + 1]) / 2;
    return {
      x: axis === "time" ? localTime(at) : at, y, xanchor: x < 14 ? "left" : x > width - 14 ? "right" : "center",
      text: String(label), width: 4 + 7 * String(label).length, showarrow: false, borderpad: 1,
      bgcolor: faded(tone("card"), 0.85), font: { size: 10, color: tone("ink") },
    };
  });
}

/** Return the band under the pointer, with its share there. */
function bandAt(event) {
  const { margin, width, height, yaxis } = $("shares").layout;
  const box = $("shares").getBoundingClientRect();
  const across = (event.clientX - box.left - margin.l) / (width - margin.l - margin.r);
  const part = (box.bottom - margin.b - event.clientY) / ((height - margin.t - margin.b) * yaxis.domain[1]);
  const up = part <= 1 ? part * yaxis.range[1] : NaN;
  const chart = currentChart();
  const at = chart.edges[0] + across * (chart.edges.at(-1) - chart.edges[0]);
  const j = chart.edges.findIndex((edge) => edge > at) - 1;
  const band = bandsOf(chart).find(({ low, high }) => low[j] <= up && up < high[j]);
  const span = chart.axis === "time" ? clock(at) : `rows ${whole(chart.edges[j] + 1)} to ${whole(chart.edges[j + 1])}`;
  return band && { label: band.label, share: band.shares[j], span };
}

function listenToShares(element) {
  const tell = (event) => {
    const mark = pointAt(element, event, "events")?.datum;
    if (mark) {
      const together = state.content.events.filter(({ at, kind }) => at === mark.at && kind === mark.kind);
      const more = together.length > 6 && `and ${whole(together.length - 6)} more`;
      return showTip(event, together.slice(0, 6).map(sentenceOf), more, h("span", { class: "quiet" }, whenOf(mark)));
    }
    const band = bandAt(event);
    if (!band) return hideTip();
    const name = { [OUTLIERS]: "Outliers", [OTHERS]: "Small clusters" }[band.label] ?? nameOf(band.label, "Cluster ");
    const summary = summaries.get(band.label);
    const what = clusterOf(band.label) ? summary && `Now: ${summary}` : band.label >= 0 && ["It has since ended.", summary && `At its end: ${summary}`];
    showTip(event, h("span", {}, name, ` · ${percent(band.share)}`), what, h("span", { class: "quiet" }, band.span));
  };
  listen(element, tell, (event) => {
    const found = pointAt(element, event, "events")?.datum ?? bandAt(event);
    if (found?.label >= 0) choose(found.label, true);
  });
}

function sentenceOf({ kind, label, other }) {
  const button = (own) =>
    h("button", { type: "button", onclick: () => choose(own, true) }, nameOf(own));
  return h("span", {}, button(label), ` ${KINDS[kind].said}`, other !== null && button(other));
}

function whenOf({ at, n_learned }) {
  const time = state.page.live && !state.keys && at !== null ? `${clock(at)} · ` : "";
  return `${time}row ${whole(n_learned)}`;
}

/** What each cluster was when last seen with rows, so that a live page can say what has ended. */
const summaries = new Map();

function drawEvents() {
  const { events, clusters, styles } = state.content;
  for (const cluster of clusters) if (cluster.share) summaries.set(cluster.label, summaryOf(cluster));
  for (const label of summaries.keys()) if (!(label in styles)) summaries.delete(label);
  const item = (event) => {
    const { kind, label, n_learned } = event;
    // Only an end comes right after the last description. What a cluster is now, it need not have been.
    const what = isEnd(event) && !clusterOf(label) && summaries.get(label);
    const id = `${kind} ${label} ${n_learned}`;
    return h("li", { "data-key": id }, sentenceOf(event), h("small", {}, whenOf(event)), what && h("p", {}, `It was: ${what}`));
  };
  fill($("events"), events.length ? events.slice(-MOST_LISTED).reverse().map(item) : h("li", { class: "quiet" }, NO_CHANGES));
  $("events-count").textContent =
    events.length > MOST_LISTED ? `the latest ${MOST_LISTED}` : events.length ? "latest first" : "";
}
