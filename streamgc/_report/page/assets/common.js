// What every part of the page shares.

const SHAPES = ["circle", "square", "diamond", "triangle-up"];
const COLORS = 8;
const OUTLIERS = -1;
const OTHERS = -2;
const PLOT_OPTIONS = { displayModeBar: false, showTips: false, doubleClick: "reset" };

/** The page's facts, the model's content, the daemon's status, and what the reader has chosen. */
const state = {
  page: null, content: null, status: null,
  keys: null, key: null, scope: null, order: "score", row: null,
  chosen: null, previewed: null, map: null, chart: null, sort: { key: "share", down: true },
};

let tones = {};
const tone = (name) =>
  (tones[name] ??= getComputedStyle(document.documentElement).getPropertyValue(`--${name}`).trim());
const faded = (color, alpha) => color + Math.round(255 * alpha).toString(16).padStart(2, "0");

function styleOf(label) {
  const style = state.content.styles[label] ?? 0;
  const color = style % COLORS;
  return { color: tone(`c${color}`), shape: SHAPES[(color + Math.floor(style / COLORS)) % 4] };
}

/** A cluster's number, after its color and shape. */
function nameOf(label, prefix = "") {
  const { color, shape } = styleOf(label);
  const mark = h("span", { class: `mark ${shape}`, style: `--color: ${color}` });
  return h("span", { class: "name" }, mark, `${prefix}${label}`);
}

const mean = (values) => values.reduce((sum, value) => sum + value, 0) / (values.length || 1);
const whole = (n) => Math.round(n).toLocaleString("en-US");
const counted = (n, noun) => `${whole(n)} ${noun}${n === 1 ? "" : "s"}`;
const compact = (n) =>
  n < 1e7 ? whole(n) : n.toLocaleString("en-US", { notation: "compact", maximumSignificantDigits: 3 });
const percent = (share, digits = 1) =>
  share > 0 && share < 0.5 * 10 ** (-2 - digits)
    ? `<${(10 ** -digits).toFixed(digits)}%`
    : `${(100 * share).toFixed(digits)}%`;
const clock = (seconds) => new Date(1000 * seconds).toLocaleTimeString("en-GB");
/** The chart library shows dates as it is given them, so give it the reader's own time of day. */
const localTime = (seconds) => 1000 * (seconds - 60 * new Date(1000 * seconds).getTimezoneOffset());

function layoutOf(element, more) {
  return {
    width: element.clientWidth, height: element.clientHeight,
    paper_bgcolor: "rgba(0,0,0,0)", plot_bgcolor: "rgba(0,0,0,0)",
    font: { family: getComputedStyle(document.body).fontFamily, size: 11, color: tone("muted") },
    showlegend: false, hovermode: false, dragmode: false,
    ...more,
  };
}

const axisOf = (more) => ({
  gridcolor: tone("faint"), linecolor: tone("line"), zeroline: false, fixedrange: true, ...more,
});

function showTip(event, ...lines) {
  const tip = $("tip");
  fill(tip, present(lines).map((line) => h("div", {}, line)));
  tip.hidden = false;
  const fit = (at, size, room) => Math.max(4, at + 18 + size < room ? at + 14 : at - 14 - size);
  tip.style.left = tip.style.top = "0";
  const { offsetWidth, offsetHeight } = tip;
  tip.style.left = `${fit(event.clientX, offsetWidth, innerWidth)}px`;
  tip.style.top = `${fit(event.clientY, offsetHeight, innerHeight)}px`;
}

function hideTip() {
  $("tip").hidden = true;
}

/** Show buttons for some [value, text] pairs, if there is more than one. */
function offer(element, choices, current, take) {
  const button = ([value, text], i) =>
    h("button", {
      type: "button", "data-key": i, "aria-pressed": value === current, onclick: () => take(value),
    }, text);
  fill(element, choices.length > 1 && choices.map(button));
}

const clusterOf = (label) => state.content.clusters.find((cluster) => cluster.label === label);

/** What a cluster is, in a few words. */
function summaryOf(cluster) {
  if (!cluster.share) return "no rows";
  const { terms = [], features = [], typical } = cluster;
  if (cluster.outliers > 0.9999 && !typical?.rows.length) return "only outliers";
  const shareOf = ({ name, value }) => `${name} ${value.split(" ")[0]}`;
  const traits = features.filter((feature) => feature.level);
  const said = traits.map((one) => (one.shares ? shareOf(one) : `${one.level} ${one.name}`)).join(", ");
  if (terms.length && state.content.terms.kind === "values") {
    const most = terms.filter((term, i) => i === 0 || term[1] >= 0.15).slice(0, 3);
    return most.map(([text, share]) => `${text} (${percent(share, 0)})`).join(", ");
  }
  if (terms.length) return terms.slice(0, 5).map(([text]) => text).join(", ");
  if (said) return said;
  if (typical?.text && typical.rows.length) return typical.rows[0][0];
  if (state.content.clusters.length > 1) return typical ? "no one feature" : "";
  return features.slice(0, 3).map((one) => (one.shares ? shareOf(one) : `${one.name} ≈ ${one.value}`)).join(", ");
}
