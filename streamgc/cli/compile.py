"""`streamgc compile`: fill the kernel cache, by using a model in every way that has a kernel."""

import tempfile
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import click

from streamgc.cli._shared.console import describe, reporting, say

_WINDOW, _BATCH = 256, 128
_ROWS = 2 * _WINDOW + _BATCH // 2  # the window turns over, and a part batch is left
# Features and clusters. Few and many of each take different kernels.
_SMALL, _LARGE = (3, 4), (160, 40)
_VOCABULARY = 5000
_SPARSE_LOSSES = ("squared", "huber", "cosine")
_OPTIONS: tuple[dict[str, Any], ...] = (
    {"scale": True},
    {"missing": "impute"},
    {"scale": True, "missing": "impute"},
    {"halflife": 200.0, "max_age": 400.0},
    {"relocate": False, "step_size": 1.0},
)


@click.command("compile")
def command() -> None:
    """Compile the kernels now, so that later runs start at once.

    Run it when building an image. It prints the cache's folder, which NUMBA_CACHE_DIR chooses.
    Kernels are for this kind of processor; others compile their own.
    """
    with reporting():
        from streamgc._core.kernels import cache
        from streamgc._internal import load_json_kernels

        folder = cache.folder()
        load_json_kernels()
        for rows, k, options in _work():
            _use(rows, k, options)
        if cache.failures:
            raise OSError(f"cannot keep kernels in {folder}: {describe(cache.failures[0])}")
        say("The kernels are compiled, and kept in:")
        print(folder)


def _work() -> Iterator[tuple[Any, int | str, dict[str, Any]]]:
    """Yield rows, a number of clusters and other parameters."""
    import numpy as np
    from scipy import sparse

    from streamgc import losses

    rng = np.random.default_rng(0)

    def labels(k: int) -> Any:
        """Half way, new clusters take over, so that centers are relocated."""
        return rng.integers(k, size=_ROWS) + k * (np.arange(_ROWS) > _ROWS // 2)

    for d, k in (_SMALL, _LARGE):
        rows = rng.uniform(10, 100, (2 * k, d))[labels(k)] + rng.normal(size=(_ROWS, d))
        rows[::50] *= 30
        gappy = np.where(rng.random(rows.shape) < 0.02, np.nan, rows)
        for dtype in (np.float64, np.float32):
            for loss in (*_SPARSE_LOSSES, "pseudo_huber"):
                yield rows.astype(dtype), k, {"loss": loss}
            for options in _OPTIONS:
                yield (gappy if "missing" in options else rows).astype(dtype), k, options
            if (d, k) == _SMALL:  # these work in NumPy, and wide rows would only take longer
                yield rows.astype(dtype), k, {"loss": "jensen_shannon"}
                yield rows.astype(dtype), k, {"loss": losses.Mahalanobis(np.eye(d))}
                yield gappy.astype(dtype), k, {"loss": "cosine", "missing": "impute"}
                yield rows.astype(dtype), "auto", {"loss": "jensen_shannon"}
                yield rows.astype(dtype), k, {"loss": "huber:matrix=auto"}
            drifting = (rows + np.arange(_ROWS)[:, None] / 20).astype(dtype)
            for loss in ("huber", "cosine"):
                yield rows.astype(dtype), "auto", {"loss": loss}
                yield drifting, 2, {"loss": loss, "batch_size": _BATCH // 4}
            yield gappy.astype(dtype), "auto", {"scale": True, "missing": "impute"}

    # Only a larger sample is looked at for noise among the clusters, and for hidden ones.
    noisy = rng.normal(size=(8 * _WINDOW, 2)) + 40 * rng.integers(2, size=(8 * _WINDOW, 2))
    noisy[::4] = rng.uniform(-10, 50, noisy[::4].shape)
    yield noisy, "auto", {"window_size": len(noisy)}

    k, length = 4, 12
    words = rng.integers(_VOCABULARY, size=(_ROWS, length))
    words[:, ::2] = 10 * labels(k)[:, None] + rng.integers(10, size=(_ROWS, length // 2))
    cells = np.arange(words.size) // length, words.ravel()
    counts = sparse.csr_array((np.ones(words.size), cells), (_ROWS, _VOCABULARY))
    documents = [{f"w{word}": 1.0 for word in row} for row in words.tolist()]
    for loss in _SPARSE_LOSSES:
        yield counts, k, {"loss": loss}
        yield documents, k, {"loss": loss}
        yield counts, "auto", {"loss": loss}
    yield counts.astype(np.float32), k, {"halflife": 200.0, "max_age": 400.0}


def _use(rows: Any, k: Any, options: dict[str, Any]) -> None:
    """Learn an array, a sparse matrix or a list of dicts, and read the model in every way."""
    import numpy as np

    from streamgc import GradientClustering
    from streamgc._internal import Table

    options = {"window_size": _WINDOW, "batch_size": _BATCH, "seed": 0} | options
    model = GradientClustering(k, **options)
    if isinstance(rows, list):
        row = rows[0]
        for each in rows:
            model.learn_one(each)
    else:
        model.learn_many(rows[: _BATCH // 2])
        model.predict_many(rows[:1])  # labels before the first step are found another way
        model.learn_many(rows[_BATCH // 2 :])
        model.predict_many(rows)
        model.score_many(rows)
        model.distances_many(rows)
        first = rows[:1].toarray() if hasattr(rows, "toarray") else rows[:1]
        row = {column: value for column, value in enumerate(first[0].tolist()) if value}
    model.learn_one(row, w=2.0)
    model.predict_one(row)
    model.score_one(row)
    model.distances_one(row)
    with warnings.catch_warnings(action="ignore"):  # features that the model lacks are scored too
        model.score_many([row | {"unknown": 1.0}])
        if isinstance(rows, np.ndarray):
            model.score_many(Table(tuple(range(1, rows.shape[1] + 1)), rows[:1]))
    model.flush()
    model.converge(max_steps=2)
    _ = model.cost, model.clusters(), model.cluster_centers_
    with tempfile.TemporaryDirectory() as scratch:
        model.save(Path(scratch, "model.gc"))
        GradientClustering.load(Path(scratch, "model.gc")).step()
