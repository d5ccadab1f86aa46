"""The table and pictures of the paper's experiments."""

from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from scipy import stats

from examples.paper.experiments import BASELINE, DEFAULT, LITERAL, PAPER, Comparison

# A method has settled once its mean accuracy stays this near its last value.
_SETTLED = 0.005
# The baseline is broad and pale, because the default step often lies exactly on it.
_STYLES = {
    BASELINE: {"color": "#999999", "linewidth": 4.5},
    DEFAULT: {"color": "#0072b2", "linewidth": 1.6},
    PAPER: {"color": "#d55e00", "linewidth": 1.6},
    LITERAL: {"color": "#009e73", "linewidth": 1.6, "linestyle": "--"},
}


def table(results: list[Comparison]) -> str:
    """Return Markdown: final accuracy, the paired gain over the baseline, and steps to settle."""
    methods = (BASELINE, PAPER, DEFAULT)
    head = ["data", "rows", "start", *methods, LITERAL]
    head += [f"gain, {PAPER}", f"gain, {DEFAULT}", "steps to settle"]
    lines = [head, ["---"] * len(head)]
    for result in results:
        last = {method: scores[:, -1] for method, scores in result.accuracy.items()}
        lines.append(
            [
                result.dataset.title,
                str(result.noise),
                f"{result.accuracy[BASELINE][:, 0].mean():.3f}",
                *(f"{last[m].mean():.3f} ({last[m].std(ddof=1):.3f})" for m in methods),
                f"{last[LITERAL].mean():.3f}",
                *(_gain(last[m] - last[BASELINE]) for m in (PAPER, DEFAULT)),
                " / ".join(str(_settles(result, m)) for m in methods),
            ]
        )
    return "\n".join(f"| {' | '.join(line)} |" for line in lines)


def draw(results: list[Comparison], path: Path) -> None:
    """Save one panel of accuracy against steps for each comparison."""
    side = 1 if len(results) == 1 else 2
    figure = Figure(figsize=(7, 4.2) if side == 1 else (9, 6.4), layout="constrained")
    panels = figure.subplots(side, side, sharex=True, sharey=True, squeeze=False)
    noisy, dataset = results[0].noise.share > 0, results[0].dataset
    for panel, result in zip(panels.flat, results, strict=True):
        for method, style in _STYLES.items():
            scores = result.accuracy[method]
            mean, deviation = scores.mean(axis=0), scores.std(axis=0, ddof=1)
            rival = "fixed-point Huber" if noisy else "Lloyd"
            panel.plot(result.steps, mean, label=rival if method == BASELINE else method, **style)
            if method in (BASELINE, PAPER):
                band = (mean - deviation, mean + deviation)
                panel.fill_between(result.steps, *band, color=style["color"], alpha=0.14, lw=0)
        panel.set_xscale("symlog", linthresh=1, linscale=0.3)
        panel.xaxis.set_major_formatter("{x:g}")
        panel.set(xlim=(0, result.steps[-1]), xlabel="step", ylabel="accuracy")
        panel.set_title(str(result.noise) if noisy else "", fontsize=10)
        panel.grid(alpha=0.25)
        panel.label_outer()
    loss = f"Huber with δ = {dataset.delta:g}" if noisy else "k-means"
    runs = len(results[0].accuracy[BASELINE])
    figure.suptitle(f"{dataset.title}, {loss}: mean and standard deviation of {runs} runs")
    figure.legend(
        *panels[0, 0].get_legend_handles_labels(),
        loc="outside lower center",
        ncols=4,
        frameon=False,
    )
    figure.savefig(path, dpi=100)


def _gain(differences: np.ndarray) -> str:
    """Return the mean with its 95% confidence interval."""
    margin = stats.t.ppf(0.975, len(differences) - 1) * stats.sem(differences)
    return f"{differences.mean():+.3f} ± {margin:.3f}"


def _settles(result: Comparison, method: str) -> int:
    mean = result.accuracy[method].mean(axis=0)
    unsettled = np.flatnonzero(np.abs(mean - mean[-1]) > _SETTLED)
    return int(result.steps[unsettled[-1] + 1]) if len(unsettled) else 0
