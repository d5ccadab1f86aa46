"""The tables of outlier scores in `make quality`. docs/alerting.md has the method."""

import tempfile
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path
from statistics import fmean
from typing import NamedTuple

import numpy as np
import pandas as pd
from click.testing import CliRunner
from sklearn.metrics import roc_auc_score

from benchmarks import anomalies, feeds
from benchmarks.anomalies import FAULT_LENGTHS, Marked
from benchmarks.detectors import Detector, Ours, Verdicts
from benchmarks.timing import row, table
from streamgc import cli
from streamgc.arrays import Matrix

BATCH, SENSOR_BATCH = 256, 16
# The first rows of a stream are learned, and not judged.
WARM_UP, SENSOR_WARM_UP = 512, 400
RATE, STRETCH = 0.01, 500


class Line(NamedTuple):
    """A row of the table. Our `target` is a floor, or a ceiling if `lower_is_better`."""

    title: str
    figures: list[float]
    is_share: bool = False
    target: float | None = None
    lower_is_better: bool = False

    @property
    def missed(self) -> bool:
        if self.target is None:
            return False
        ours = self.figures[0]
        return not (ours <= self.target if self.lower_is_better else ours >= self.target)

    def cells(self) -> list[str]:
        spell = ("{:.1%}" if self.is_share else "{:.3f}").format
        goal = "–" if self.target is None else f"{'≥≤'[self.lower_is_better]} {spell(self.target)}"
        return [self.title, *map(spell, self.figures), goal + " MISSED" * self.missed]


class Run(Ours):
    """`streamgc run` with no flags, on a CSV file."""

    def on_arrival(self, rows: Matrix, batch: int = BATCH) -> Verdicts:
        with tempfile.TemporaryDirectory() as folder:
            given, labelled = f"{folder}/rows.csv", f"{folder}/labelled.csv"
            pd.DataFrame(rows).add_prefix("sensor").to_csv(given, index=False)
            result = CliRunner().invoke(cli.main, ["run", given, "-o", labelled])
            if result.exit_code:
                raise RuntimeError(f"streamgc run failed: {result.output}") from result.exception
            scores = pd.read_csv(labelled)["outlier_score"].to_numpy()
        return Verdicts(scores, scores > 1)


def auc(detector: Detector, data: Marked, batch: int = BATCH, first: int = WARM_UP) -> float:
    """Return the chance that an anomaly scores above a normal row."""
    scores = detector.on_arrival(data.rows, batch).scores
    return float(roc_auc_score(data.anomalous[first:], scores[first:]))


def sensor_auc(detector: Detector, data: Marked) -> float:
    """Return `auc` of a short run, which is judged a few rows at a time."""
    return auc(detector, data, SENSOR_BATCH, SENSOR_WARM_UP)


def caught(detector: Detector, data: Marked) -> float:
    """Return the share of the anomalies that are flagged."""
    return float(detector.on_arrival(data.rows, BATCH).flagged[data.anomalous].mean())


def alarms(detector: Detector, rows: Matrix) -> float:
    """Return the share of the rows that are flagged."""
    return float(detector.on_arrival(rows, BATCH).flagged[WARM_UP:].mean())


def rows_until_normal(window: int, seed: int, k: int | str = "auto") -> int:
    """Return for how long most rows of a new state are flagged, once the window is full."""
    data = anomalies.fault(window, seed, after=0, before=window)
    detector = Ours(seed, n_clusters=k, window_size=window)
    flagged = detector.on_arrival(data.rows, SENSOR_BATCH).flagged[data.anomalous]
    return int(np.argmax(np.append(0, np.cumsum(flagged - 0.5))))


def lines(folder: Path | None, peers: list[Detector]) -> Iterator[Line]:
    """Yield each measure of our score, and of the peers. A target for AUC is for the real sets."""

    def each(ours: Detector, measure: Callable[..., float], *data: object) -> list[float]:
        return [measure(detector, *data) for detector in (ours, *peers)]

    scaled, real = Ours(scale=True), bool(folder and any(folder.glob("anomalies/*.npz")))
    found = []
    for name, data in anomalies.tables(folder).items():
        found.append(each(scaled, auc, data))
        yield Line(f"AUC, {name}", found[-1], target=0.97 if name == "shuttle" else None)
    means = np.mean(found, axis=0).tolist()
    yield Line(f"mean AUC of {len(found)} tables", means, target=0.8 if real else None)
    title, runs = anomalies.runs(folder)
    means = np.mean([each(scaled, sensor_auc, run) for run in runs], axis=0).tolist()
    target = 0.75 if title == "pump runs" else None
    yield Line(f"mean AUC of {len(runs)} {title}", means, target=target)
    for length in FAULT_LENGTHS:
        shares = each(Run(), caught, anomalies.fault(length))
        yield Line(f"flagged, a fault of {length} rows", shares, True, 0.95)
    for name, rows in anomalies.clean_tables(folder).items():
        yield Line(f"false alarms, {name}", each(Ours(), alarms, rows), True, 0.01, True)
    name, known, foreign_name, foreign = anomalies.directions(folder)
    cosine = Ours(loss="cosine")
    yield Line(f"false alarms, {name}", each(cosine, alarms, known), True, 0.01, True)
    shares = each(cosine, lambda detector: float(detector.after(known, foreign).flagged.mean()))
    yield Line(f"flagged, {foreign_name} after {name}", shares, True, 0.9)


def print_scores(folder: Path | None, peers: Mapping[str, Detector]) -> bool:
    """Print the tables, and return whether every target is met."""
    table("measure", "streamgc", *peers, "target")
    met = True
    for line in lines(folder, list(peers.values())):
        row(*(cell.replace("|", r"\|") for cell in line.cells()))
        met &= not line.missed
    _print_new_states()
    _print_rates(folder)
    return met


def _print_new_states() -> None:
    table(
        "`window_size`", "k", "rows for which a new state is flagged: mean of 10", "least", "most"
    )
    for window, k in ((1024, "auto"), (4096, "auto"), (4096, 3), (16_384, "auto")):
        found = [rows_until_normal(window, seed, k) for seed in range(10)]
        row(f"{window:,}", k, f"{fmean(found):,.0f}", f"{min(found):,}", f"{max(found):,}")


def _print_rates(folder: Path | None) -> None:
    title, runs = anomalies.runs(folder)
    streams = {
        "steady blobs": [feeds.blobs(feeds.sites(4, 4, 0), 20_000, 0).rows],
        "shuttle": [anomalies.shuttle(20_000).rows],
        "a wandering cloud": [feeds.wandering(n=20_000).rows],
        title: [run.rows for run in runs],
    }
    if folder and (path := folder / "sensors/occupancy.csv.gz").exists():
        streams["an office's sensors"] = [pd.read_csv(path).iloc[:, 1:-1].to_numpy(float)]
    table(f"`outlier_rate={RATE}`", "flagged", f"stretches of {STRETCH} with none", "worst stretch")
    for name, parts in streams.items():
        shares = []
        for rows in parts:
            flagged = Ours(outlier_rate=RATE).on_arrival(rows, SENSOR_BATCH).flagged[WARM_UP:]
            shares += [*flagged[: len(flagged) // STRETCH * STRETCH].reshape(-1, STRETCH).mean(1)]
        row(
            name,
            f"{fmean(shares):.1%}",
            f"{np.mean(np.equal(shares, 0)):.0%}",
            f"{max(shares):.0%}",
        )
