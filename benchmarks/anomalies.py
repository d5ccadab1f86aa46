"""Streams on which an outlier score is judged: real ones from a folder, or else stand-ins.

FOLDER/anomalies/NAME.npz holds shuffled `rows` (n, d) and `labels` (n), 1 for an anomaly.
FOLDER/sensors/skab.csv.gz has the columns `run`, `datetime`, the sensors and `anomaly`.
"""

from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
from river.datasets import Shuttle
from sklearn.datasets import load_breast_cancer, load_digits

from benchmarks import corpora, feeds
from benchmarks.datasets import TABLE, TEXTS, Datasets
from benchmarks.streams import OUTLIER
from streamgc.arrays import Mask, Matrix

FAULT_LENGTHS = (10, 30, 100, 300)


class Marked(NamedTuple):
    """Rows in stream order, and which of them are anomalies."""

    rows: Matrix
    anomalous: Mask


def tables(folder: Path | None) -> dict[str, Marked]:
    """Return shuffled tables with anomalies."""
    found = {}
    for path in sorted(folder.glob("anomalies/*.npz")) if folder else []:
        with np.load(path) as file:
            found[path.stem] = Marked(file["rows"].astype(float), file["labels"] == 1)
    return found or packaged_tables()


def packaged_tables() -> dict[str, Marked]:
    """Return Shuttle, two tables in which a class is made rare, and anomalies that recur."""
    pixels, digits = load_digits(return_X_y=True)
    cells, benign = load_breast_cancer(return_X_y=True)
    rows, labels = feeds.soiled(
        feeds.blobs(feeds.sites(6, 6, 0), 4096, 0, odds=[40, 30, 20, 8, 1, 1]), 0.01, 1, 0
    )
    return {
        "shuttle": shuttle(10_240),
        "digits, few fours": _thinned(pixels, digits == 4),
        "breast cancer, few malignant": _thinned(cells, benign == 0),
        "blobs, two of them rare": Marked(rows, (labels == OUTLIER) | (labels >= 4)),
    }


def shuttle(n: int) -> Marked:
    """Return the first rows of river's Shuttle."""
    records, marks = zip(*Shuttle().take(n), strict=True)
    return Marked(pd.DataFrame(records).to_numpy(float), np.array(marks) == 1)


def _thinned(rows: Matrix, anomalous: Mask) -> Marked:
    """Keep one anomaly in five. A small table is gone through thrice, with added noise."""
    rng = np.random.default_rng(0)
    passes = 1 if len(rows) > 1000 else 3
    order = np.concatenate([rng.permutation(len(rows)) for _ in range(passes)])
    order = order[~anomalous[order] | (rng.random(len(order)) < 1 / 5)]
    noise = (passes > 1) * rng.normal(0, rows.std(axis=0) / 10, rows[order].shape)
    return Marked(rows[order] + noise, anomalous[order])


def runs(folder: Path | None) -> tuple[str, list[Marked]]:
    """Return a title, and runs of a machine's sensors that each have one lasting fault."""
    if not (folder and (path := folder / "sensors/skab.csv.gz").exists()):
        return "generated runs", generated_runs()
    frame = pd.read_csv(path).drop(columns="datetime").set_index("run")
    return "pump runs", [
        Marked(run.drop(columns="anomaly").to_numpy(float), run["anomaly"].to_numpy() == 1)
        for _, run in frame.groupby("run")
    ]


def generated_runs(count: int = 8) -> list[Marked]:
    """Eight sensors wander in unlike units, and two of them are off for a third of each run."""
    found = []
    for seed in range(count):
        rows = feeds.wandering(seed, 1100, memory=5).rows
        anomalous = np.isin(np.arange(len(rows)), range(600, 950))
        rows[anomalous, :2] += 2 + seed % 3
        found.append(Marked(rows * np.logspace(-2, 2, 8), anomalous))
    return found


def fault(length: int, seed: int = 0, after: int = 500, before: int = 4096) -> Marked:
    """Return four steady sensors, of which one reads 30 deviations high for `length` rows."""
    rng = np.random.default_rng([seed, length])
    start = before + rng.integers(before // 2)
    rows = rng.normal(size=(start + length + after, 4))
    anomalous = np.isin(np.arange(len(rows)), range(start, start + length))
    rows[anomalous, rng.integers(4)] += 30
    return Marked(rows, anomalous)


def clean_tables(folder: Path | None) -> dict[str, Matrix]:
    """Return feeds in which no row is an anomaly, though clusters are many, small or uneven."""
    sets = Datasets(folder, ())
    real = {name: sets.table(name).rows for name in ("a3", "unbalance") if name in sets.real(TABLE)}
    return (real or generated_clean_tables()) | {"parked positions": feeds.stays().rows}


def generated_clean_tables() -> dict[str, Matrix]:
    """Return stand-ins for a3 and unbalance."""
    return {
        "49 blobs": feeds.blobs(feeds.grid(7, 7), 6000, 0).rows,
        "unequal blobs": feeds.blobs(feeds.sites(8, 2, 0), 6000, 0, odds=[20] * 3 + [1] * 5).rows,
    }


class Directions(NamedTuple):
    """Embeddings of one kind of text, and of another that has nothing to do with it."""

    name: str
    known: Matrix
    foreign_name: str
    foreign: Matrix


def directions(folder: Path | None) -> Directions:
    """Return banking77 and the log lines of bgl."""
    sets = Datasets(folder, ())
    if not {"banking77", "bgl"} <= set(sets.real(TEXTS)):
        return generated_directions()
    known, foreign = (sets.embeddings(name).rows for name in ("banking77", "bgl"))
    return Directions("banking77", known, "bgl's log lines", foreign)


def generated_directions(n: int = 8192) -> Directions:
    """Return stand-ins whose topics lie along unrelated axes."""
    topics = corpora.EMBEDDINGS["banking77"]
    known = corpora.embeddings(topics._replace(rows=n)).rows
    foreign = corpora.embeddings(topics._replace(rows=1000), seed=1).rows
    return Directions("generated embeddings", known, "unrelated embeddings", foreign)
