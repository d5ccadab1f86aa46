// What a mouse or a finger means on a chart. The chart library's own clicks come twice for a tap.

// A press that moves further than this is a drag.
const SLIP = 6;

const hasMouse = () => matchMedia("(pointer: fine)").matches;

/** Return where a chart draws a point, in pixels from its corner. `yaxis` is the name of one. */
function pixelsOf({ layout }, x, y, yaxis = "yaxis") {
  const { margin, width, height, xaxis, [yaxis]: { range, domain: [low, high] = [0, 1] } } = layout;
  const along = (value, [from, to]) => (value - from) / (to - from);
  const [across, up] = [along(x, layout.meta?.span ?? xaxis.range), along(y, range)];
  return {
    x: margin.l + across * (width - margin.l - margin.r),
    y: margin.t + (1 - low - up * (high - low)) * (height - margin.t - margin.b),
    seen: Math.min(across, up) >= 0 && Math.max(across, up) <= 1,
  };
}

/** Return the name and the datum of the point nearest to an event, in the traces with some names. Of equals, the topmost. */
function pointAt(element, event, ...names) {
  const box = element.getBoundingClientRect();
  let [found, least] = [null, event.pointerType === "mouse" ? 10 : 18];
  for (const { name, x, y, yaxis, customdata } of element.data.filter((trace) => names.includes(trace.name))) {
    customdata.forEach((datum, i) => {
      const at = pixelsOf(element, x[i], y[i], yaxis === "y2" ? "yaxis2" : "yaxis");
      const distance = Math.hypot(box.left + at.x - event.clientX, box.top + at.y - event.clientY);
      if (at.seen && distance <= least) [found, least] = [{ name, datum }, distance];
    });
  }
  return found;
}

/** A finger has no hover, and a tip that it raised would stay. */
const hovering = (tell) => ({
  onpointermove: (event) => (event.pointerType === "mouse" && !event.buttons ? tell(event) : hideTip()),
  onpointerleave: hideTip,
});

/** Call `tell` while a mouse is over a chart, and `take` once for each click or tap on it. */
function listen(element, tell, take) {
  let press = null;
  Object.assign(element, hovering(tell));
  element.addEventListener("pointerdown", (event) => (press = event.isPrimary && !event.button && event), true);
  addEventListener("pointercancel", () => (press = null));
  // On the window, since the library covers the page during a press.
  addEventListener("pointerup", (event) => {
    const from = press;
    press = null;
    if (!from || Math.hypot(event.clientX - from.clientX, event.clientY - from.clientY) > SLIP) return;
    // Later, so that the library has finished with the points that this may redraw.
    setTimeout(() => take(from));
  });
  // The click that follows a tap would land on whatever has been scrolled under the finger.
  element.addEventListener("touchend", (event) => event.cancelable && event.preventDefault(), true);
}
