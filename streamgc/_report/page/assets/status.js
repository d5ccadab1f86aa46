// The figures at the top, and the daemon's own: rate, lag and rejects.

function drawTiles() {
  const { page, content, keys, status } = state;
  const counts = status ?? page.counts;
  const tile = (name, value, unit) =>
    h("div", {}, h("dt", {}, name), h("dd", {}, value, unit && h("small", {}, ` ${unit}`)));
  const some = !keys && content.clusters.length > 0;
  const learned = page.live || !counts;
  fill(
    $("tiles"),
    keys ? tile("Keys", whole(keys.n)) : tile("Clusters", whole(content.clusters.length)),
    learned ? tile("Rows learned", compact((keys ?? status ?? content).n_learned)) : tile("Rows labelled", compact(counts.labelled)),
    keys ? tile("Outliers", compact(keys.n_outliers), page.live && "in an hour") : tile("Features", some ? whole(content.n_features) : "–"),
    keys ? tile("Keys flagged", whole(keys.n_flagged)) : tile("Window outliers", some ? percent(content.outliers) : "–"),
    status && tile("Rate", status.rate > 0 && status.rate < 10 ? status.rate.toFixed(1) : compact(status.rate), "/ s"),
    status && tile("Lag", status.lag === null ? "–" : compact(status.lag)),
    counts && tile("Rejected", compact(counts.rejected)),
  );
}

function drawService() {
  const { times, rates, lags, furthest, reasons } = state.status;
  drawSeries($("rate"), times, rates);
  drawSeries($("lag"), times, lags);
  fill($("lag-note"), furthest ? `most in ${furthest[0]}: ${whole(furthest[1])}` : "offsets not yet read");
  const item = ({ n, reason, at }) =>
    h("li", { "data-key": reason }, h("b", {}, compact(n)), h("span", {}, reason), h("small", {}, `latest at ${clock(at)}`));
  fill($("rejects"), reasons.length ? reasons.map(item) : h("li", { class: "quiet" }, "No message has been rejected."));
}

function drawSeries(element, times, values) {
  const { now } = state.status;
  const trace = {
    mode: "lines", x: times.map(localTime), y: values, hovertemplate: "%{y:,.0f} at %{x|%H:%M:%S}<extra></extra>",
    line: { color: tone("accent"), width: 1.5 }, fill: "tozeroy", fillcolor: faded(tone("accent"), 0.12),
  };
  const most = Math.max(4, ...values);
  const layout = layoutOf(element, {
    margin: { l: 40, r: 8, t: 6, b: 22 }, hovermode: "x",
    hoverlabel: { bgcolor: tone("card"), bordercolor: tone("line"), font: { color: tone("ink") } },
    xaxis: axisOf({
      type: "date", range: [Math.min(times[0] ?? now, now - 30), now].map(localTime),
      tickformat: "%H:%M:%S", nticks: 4, tickangle: 0, showgrid: false, showline: true,
    }),
    yaxis: axisOf({ range: [0, 1.1 * most], tickformat: "~s", nticks: 4 }),
  });
  Plotly.react(element, [trace], layout, { ...PLOT_OPTIONS, staticPlot: !hasMouse() });
}
