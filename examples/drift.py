"""Draw centers following a dirty, drifting stream: `python -m examples.drift [FILE]`.

Needs matplotlib and scikit-learn.
"""

import sys

import numpy as np
from matplotlib.figure import Figure
from sklearn.cluster import MiniBatchKMeans
from sklearn.metrics import adjusted_rand_score

from streamgc import GradientClustering

K, BATCH, BATCHES, SHOWN = 4, 256, 160, 8
COLOURS = np.array(["#0072b2", "#e69f00", "#009e73", "#cc79a7"])
VIEW = 36


def feed() -> tuple[np.ndarray, np.ndarray]:
    """Return four clusters that spiral outwards, with 5% of rows far off; those are labelled −1."""
    rng, n = np.random.default_rng(0), BATCH * BATCHES
    labels, progress = rng.integers(K, size=n), np.linspace(0, 1, n)
    places = (9 + 19 * progress) * np.exp(2j * np.pi * (labels / K + 0.3 * progress))
    rows = np.column_stack([places.real, places.imag]) + rng.normal(size=(n, 2))
    broken = rng.random(n) < 0.05
    rows[broken], labels[broken] = rng.uniform(-600, 600, (broken.sum(), 2)), -1
    return rows, labels


def main(path: str) -> None:
    """Run both models and save the picture."""
    rows, truth = feed()
    ours = GradientClustering(K, window_size=1024, seed=0)
    peer = MiniBatchKMeans(K, random_state=0)
    figure = Figure(figsize=(10, 5.8), layout="constrained")
    for axes, title, model, learn, predict in zip(
        figure.subplots(1, 2),
        ["streamgc", "MiniBatchKMeans"],
        [ours, peer],
        [ours.learn_many, peer.partial_fit],
        [ours.predict_many, peer.predict],
        strict=True,
    ):
        track = []
        for batch in np.split(rows, BATCHES):
            learn(batch)
            track.append(model.cluster_centers_.copy())
        recent, good = rows[-SHOWN * BATCH :], truth[-SHOWN * BATCH :] >= 0
        found = predict(recent)
        score = adjusted_rand_score(truth[-SHOWN * BATCH :][good], found[good])
        axes.scatter(*rows[::6].T, s=2, c="#d8d8d8", linewidths=0)
        axes.scatter(*recent.T, s=4, c=COLOURS[found], linewidths=0, alpha=0.6)
        for colour, path_of_center in zip(COLOURS, np.swapaxes(track, 0, 1), strict=True):
            axes.plot(*path_of_center.T, c=colour, lw=2)
            axes.scatter(*path_of_center[-1], s=110, c=colour, edgecolors="black", zorder=3)
        lost = int((abs(track[-1]).max(axis=1) > VIEW).sum())
        note = f"; {lost} of {K} centers have left the picture" if lost else ""
        axes.set_title(f"{title}\nadjusted Rand index {score:.2f}{note}", fontsize=11)
        axes.set(xlim=(-VIEW, VIEW), ylim=(-VIEW, VIEW), xticks=[], yticks=[], aspect="equal")
        print(f"{title}: {score:.2f}")
    figure.supxlabel(
        "Four clusters spiral outwards; 5% of rows are far outliers. Grey: past rows. "
        "Colour: latest rows, by label. Lines: centers.",
        fontsize=10,
    )
    figure.savefig(path, dpi=110)


if __name__ == "__main__":
    main(sys.argv[1] if len(sys.argv) > 1 else "drift.png")
