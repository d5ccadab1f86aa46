"""Draw a view of a model. Needs the `plot` extra."""

import logging
import warnings
from typing import Any, BinaryIO

import matplotlib as mpl
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.font_manager import fontManager
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator

from streamgc._report.logarithms import round_amounts
from streamgc._report.projection import View, compression
from streamgc._wording import safe, shortened
from streamgc.arrays import Matrix

log = logging.getLogger("streamgc")

# Names are the user's text, so $x$ in one is not mathematics.
_STYLE: Any = {"text.parse_math": False, "text.usetex": False, "axes.formatter.use_mathtext": False}
# matplotlib's own font has no Chinese, Japanese or Korean; these come with common systems.
_WIDE_FONTS = ("Noto Sans CJK JP", "Arial Unicode MS", "Microsoft YaHei", "Malgun Gothic")
_OUTLIER_COLOR = "#333333"
# A longer legend would not fit beside the picture; the centers carry their labels anyway.
_MOST_IN_LEGEND = 20
_MOST_VALUES_NAMED = 40
# Rows beyond the frame are drawn this share of its size inside the edge.
_INSET = 0.01


def render(view: View, name: str, file: BinaryIO, kind: str) -> None:
    """Write the picture of a model called `name`, in the format `kind`."""
    installed = {font.name for font in fontManager.ttflist}
    fonts = [*mpl.rcParams["font.family"], *(name for name in _WIDE_FONTS if name in installed)]
    with (
        mpl.rc_context(_STYLE | {"font.family": fonts}),
        warnings.catch_warnings(record=True) as caught,
    ):
        warnings.simplefilter("always")
        draw(view, name).savefig(file, format=kind, dpi=130)
    if any("Glyph" in str(warning.message) for warning in caught):
        log.warning("the font lacks some letters of the names; set font.family in matplotlibrc")


def draw(view: View, name: str) -> Figure:
    """Return the figure."""
    figure = Figure(figsize=(9, 6), layout="constrained")
    axes = figure.add_subplot()
    low, high = view.frame
    inset = _INSET * (view.core[1] - view.core[0])
    beyond = ((view.points < low) | (view.points > high)).any(axis=1)
    x, y = np.clip(view.points, low + inset, high - inset).T
    colors = _colors(view.centers / (view.core[1] - view.core[0]))
    plain, near = ~view.outliers & ~beyond, view.outliers & ~beyond
    size = float(np.clip(20_000 / len(x), 6, 30))
    axes.scatter(x[plain], y[plain], s=size, c=colors[view.nearest[plain]], alpha=0.6, linewidths=0)
    gray = view.outliers & view.strays  # the outliers that make up a new cluster have its color
    rims = np.where(gray[:, None], mpl.colors.to_rgb(_OUTLIER_COLOR), colors[view.nearest])
    axes.scatter(x[near], y[near], s=18, c=rims[near], marker="x", linewidths=0.8, alpha=0.7)
    axes.scatter(x[beyond], y[beyond], s=16, marker="D", c="none", edgecolors=rims[beyond], lw=0.7)
    several = np.bincount(view.owners)[view.owners] > 1
    across, up = view.prototypes[several].T
    fills = colors[view.owners[several]]
    axes.scatter(across, up, s=36, c=fills, edgecolors="black", linewidths=0.9)
    few = len(view.centers) <= _MOST_IN_LEGEND
    for label, center, color in zip(view.labels, view.badges, colors, strict=True):
        shape = f"circle,pad={0.25 if few else 0.1}"
        badge = {"boxstyle": shape, "fc": "white", "ec": color, "lw": 2 if few else 1}
        style: Any = {"ha": "center", "va": "center", "size": 9 if few else 6, "weight": "bold"}
        axes.text(center[0], center[1], str(label), bbox=badge, **style)
    _set_axes(axes, view)
    rows = f"the latest {len(x):,} of {view.learned:,}" if view.learned > len(x) else f"{len(x):,}"
    title = f"{safe(name)[:50]}: {rows} rows in {len(view.centers)} clusters"
    axes.set_title(title, parse_math=False, loc="left")
    axes.spines[["top", "right"]].set_visible(False)
    _legend(axes, view, colors if few else colors[:0], int(beyond.sum()))
    return figure


def _set_axes(axes: Axes, view: View) -> None:
    sides = (
        (axes.xaxis, axes.set_xscale, axes.axvline),
        (axes.yaxis, axes.set_yscale, axes.axhline),
    )
    for j, (axis, set_scale, line) in enumerate(sides):
        core, frame, (title, knee, values) = view.core[:, j], view.frame[:, j], view.axes[j]
        title = _title(title)
        if values:
            places = range(0, len(values), len(values) // _MOST_VALUES_NAMED + 1)
            texts = [shortened(values[i], 24) for i in places]
            upright = not j and len(texts) * max(map(len, texts)) > 80
            axis.set_ticks(places, texts, parse_math=False, rotation=90 * upright)
        elif (core != frame).any():
            set_scale("function", functions=compression(core, frame))
            ticks = [t for t in MaxNLocator(5).tick_values(*core) if core[0] <= t <= core[1]]
            ticks = [*round_amounts(core[0], core[1], knee)[0]] if knee else ticks
            for end, farthest in zip(core, np.sort(view.prototypes[:, j])[[0, -1]], strict=True):
                if end not in frame:
                    line(end, color="gray", linestyle=":", linewidth=1)
                    ticks.append(farthest)
            axis.set_ticks(ticks, [f"{knee * np.sinh(t) if knee else t:.6g}" for t in ticks])
            title += "\n(compressed beyond the dotted line)"
        elif knee:
            axis.set_ticks(*round_amounts(core[0], core[1], knee))
        axis.set_label_text(title, parse_math=False, size=9)
    axes.set(xlim=view.frame[:, 0], ylim=view.frame[:, 1])


def _title(text: str) -> str:
    return "\n".join(safe(line)[:90] for line in text.split("\n", 1))


def _colors(centers: Matrix) -> np.ndarray:
    """Strong colors first, then their pale twins; gray is kept for outliers."""
    pairs = np.delete(mpl.colormaps["tab20"](np.arange(20))[:, :3], [14, 15], axis=0)
    palette = np.vstack([pairs[::2], pairs[1::2]])
    chosen = list(range(min(len(centers), len(palette))))
    for center in centers[len(palette) :]:  # reuse the color whose clusters are farthest away
        nearest = np.full(len(palette), np.inf)
        np.minimum.at(nearest, chosen, np.hypot(*(centers[: len(chosen)] - center).T))
        chosen.append(int(nearest.argmax()))
    return palette[chosen]


def _legend(axes: Axes, view: View, colors: np.ndarray, beyond: int) -> None:
    def entry(text: str, marker: str, color: Any, **more: Any) -> Line2D:
        return Line2D([], [], label=text, marker=marker, color=color, linestyle="", **more)

    entries = [
        entry(f"{view.labels[c]}: {view.shares[c]:.1%}", "o", color)
        for c, color in enumerate(colors)
    ]
    counts = np.bincount(view.owners)
    if (counts == 1).any():
        entries.append(entry("center", "o", "black", markerfacecolor="white", markersize=10))
    if (counts > 1).any():
        entries.append(entry("prototype", "o", "black", markerfacecolor="silver", markersize=6))
    entries.append(entry(f"outliers: {view.outliers.sum():,}", "x", _OUTLIER_COLOR))
    if new := np.count_nonzero(view.outliers & ~view.strays):
        entries.append(entry(f"{new:,} of them lie in a cluster,\nand have its color", "", "none"))
    if beyond:
        text = f"beyond the axes: {beyond:,}\n(drawn at the edge)"
        entries.append(entry(text, "D", _OUTLIER_COLOR, markerfacecolor="none", markersize=5))
    axes.legend(handles=entries, loc="upper left", bbox_to_anchor=(1, 1), frameon=False, fontsize=9)
