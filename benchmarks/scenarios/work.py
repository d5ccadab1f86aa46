"""Upkeep is a bounded share of the work. It is counted, never timed."""

from typing import Any
from unittest import mock

import numpy as np

from benchmarks.scenarios.scoring import (
    at_most,
    blobs,
    drifting,
    embeddings,
    fitted,
    mean,
    sites,
    stream,
)
from streamgc._core.geometry import Geometry
from streamgc._core.search import joining, regrouping
from streamgc._core.window.window import Window


def _sampled(rows: np.ndarray, k: Any, seed: int = 0, **options: Any) -> float:
    """Return the rows that are sampled for each one that is learned."""
    count, sample = 0, Window.sample

    def counting(*arguments: Any) -> Any:
        nonlocal count
        drawn = sample(*arguments)
        count += len(drawn.weights)
        return drawn

    with mock.patch.object(Window, "sample", counting):
        fitted(rows, k, seed, **options)
    return count / len(rows)


@at_most(0.25)
def work_when_calm() -> float:
    """Rows sampled for each row of a long, steady stream."""
    return _sampled(stream("outliers", 0, 8, 8, 131_072).rows, 8)


@at_most(1)
def work_among_bursts() -> float:
    """Rows sampled for each row of a steady stream, when every other batch has its outliers."""
    rows, labels = stream("outliers", 0, 8, 8, 131_072)
    order = np.argsort(2 * (np.arange(len(rows)) // 512) + (labels < 0), kind="stable")
    return _sampled(rows[order], 8)


@at_most(3.6)
def work_of_surveys() -> float:
    """Rows sampled for each row, with no k given, where clusters overlap and are hard to count."""
    return mean(lambda s: _sampled(blobs(sites(60, 2, s) / 2, 8192, s).rows, "auto", s), 6)


@at_most(5)
def surveys_of_large_clusters() -> float:
    """How many surveys it takes to count 15 clusters that overlap, in 5,000 rows."""

    def run(seed: int) -> int:
        with mock.patch.object(regrouping, "survey", side_effect=regrouping.survey) as survey:
            fitted(blobs(sites(15, 2, seed) / 2, 5000, seed).rows, "auto", seed)
        return survey.call_count - 1  # the first is part of seeding

    return mean(run, 12)


@at_most(2)
def work_while_drifting() -> float:
    """Rows sampled for each row, with no k given, while clusters drift fast."""
    return mean(lambda s: _sampled(drifting(sites(4, 2, s), 0.02, s).rows, "auto", s), 4)


@at_most(4)
def work_when_restless() -> float:
    """Rows sampled for each row, when topics never stop coming and going."""
    return _sampled(embeddings("news_t").rows, 152, loss="cosine")


@at_most(1)
def looks_for_noise() -> float:
    """How often a clean stream's surveys stop to tell noise from clusters."""

    def run(seed: int) -> int:
        with mock.patch.object(joining, "are_flat", side_effect=joining.are_flat) as look:
            fitted(blobs(sites(15, 2, seed), 8192, seed).rows, "auto", seed)
        return look.call_count

    return mean(run, 6)


@at_most(5)
def changes_of_unit() -> float:
    """How often `scale` changes the units of a steady stream. Each time reassigns all rows."""

    def run(seed: int) -> int:
        with mock.patch.object(Geometry, "relaid", autospec=True, side_effect=original) as relaid:
            fitted(stream("outliers", seed, 8, 8, 40_960).rows, 8, seed, scale=True)
        return relaid.call_count - 1  # the first lays out the features

    original = Geometry.relaid
    return mean(run, 6)
