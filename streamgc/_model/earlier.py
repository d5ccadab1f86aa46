"""What earlier releases stored, brought up to the present format."""

import sys
import types
from collections.abc import Mapping
from typing import Any

import numpy as np

from streamgc._core.clusters import NEVER
from streamgc._model.saved import Arrays, Saved

# The constructor's arguments in version 1.
ARGUMENTS = (
    "n_clusters", "loss", "window_size", "batch_size", "halflife", "max_age", "step_size", "init",
    "relocate", "scale", "missing", "seed",
)  # fmt: skip
# Later arguments, as a model that was stored without them has them.
LATER_ARGUMENTS = {
    "max_clusters": 256,
    "granularity": 1.0,
    "track_drift": False,
    "outlier_rate": None,
}


def upgrade(version: int, arrays: Arrays, scale: bool, n_features: int, unnamed: bool) -> Arrays:
    """Return the arrays of any released format `version` as those of the present one."""
    if version == 1:
        arrays = _from_version_1(arrays, scale, n_features, unnamed)
    return _from_version_2(arrays) if version <= 2 else arrays


def _from_version_2(arrays: Arrays) -> Arrays:
    """Each cluster had one center, and the schedule was stored by position.

    The counts of a settled stream are left behind, so its next survey comes when one is due.
    """
    saved = Saved(arrays)
    k = len(saved.counts("labels", None))
    n_rows = int(saved.counts("n_rows"))
    gone = ("baseline.", *(() if saved.floats("anchor.centers", k, None).size else ("anchor.",)))
    new: dict[str, Any] = {name: a for name, a in arrays.items() if not name.startswith(gone)}
    new.setdefault("schedule.loose", 1.0)
    # A cluster that has long been rare may be missing for as long.
    rare_since, missing_since = (
        saved.counts("sightings", 2, k) if "sightings" in arrays else np.full((2, k), NEVER)
    )
    new |= {
        "owners": np.arange(k),
        "gaps": 1,
        "features.levels": np.empty(0, np.int64),
        "features.left_out": 0,
        "scale.knees": np.zeros(len(saved.floats("scale.factors", None))),
        "scale.fixed": np.zeros(len(arrays["scale.factors"])),
        "scale.at": max(
            int(saved.counts("scale.at")), 0 if arrays["scale.factors"].size else n_rows
        ),
        "patience": np.maximum(n_rows - rare_since, 0),
        "missing_since": missing_since,
        "shares": saved.floats("schedule.shares", k + 1),
        "ended.at": np.full(len(saved.counts("ended.labels", None)), n_rows),
        "schedule.reviewed_at": saved.counts("schedule.counts", 8)[0],
        "schedule.searched_at": n_rows,
        "schedule.alarmed_at": 0,
        "schedule.looked_at": 0,
        "schedule.arrivals": [0, 0],
        "schedule.drift": [0, 0],
    }
    return {name: np.asarray(value) for name, value in new.items()}


def _from_version_1(arrays: Arrays, scale: bool, n_features: int, unnamed: bool) -> Arrays:
    """The ring was stored as it lay, and the schedule as counts since; the cache is left behind."""
    saved = Saved(arrays)
    new: dict[str, Any] = {name: a for name, a in arrays.items() if not name.startswith("cache.")}
    head, n_rows, n_steps = (
        int(saved.counts(name)) for name in ("window.head", "n_rows", "n_batches")
    )
    for name in ("rows", "weights", "times", "mass"):
        new[f"window.{name}"] = np.roll(arrays[f"window.{name}"], -head, axis=0)
    rows, steps, unsearched, wait = saved.counts("schedule.counts", 4).tolist()
    since = [max(0, count) for count in (n_rows - rows, n_steps - steps, n_steps - unsearched)]
    cells = np.concatenate([arrays["window.rows"].ravel(), arrays["waiting.rows"].ravel()])
    ragged = 2 * np.count_nonzero(cells) < len(cells)
    new |= {
        "n_steps": n_steps,
        "relocated": np.empty(0, np.int64),
        "features": [0, n_features, 0, unnamed, ragged],
        "labels": np.arange(len(arrays["centers"])),
        "radii": arrays["spread"],
        "radii.caps": arrays["spread.caps"],
        "schedule.counts": [*since, wait, 0, 0, 0, 0],
        "time.recent": new["window.times"][: len(arrays["window.times"]) * bool(arrays["timed"])],
        "time.strays": 0,
        "horizon": [2**62, 0],
        "events": np.empty((0, 5), np.int64),
        "history": [0, len(arrays["centers"])],
        "ended.labels": np.empty(0, np.int64),
        "ended.centers": arrays["centers"][:0],
    }
    if not scale:
        new |= {name: arrays[name][:0] for name in ("scale.factors", "scale.unscaled")}
    return {name: np.asarray(value) for name, value in new.items()}


class _Pickled:
    """Stands in for an object in a pickle of version 1, and keeps all that it was made from."""

    fields: tuple[Any, ...]

    def __new__(cls, *fields: Any) -> "_Pickled":
        made = super().__new__(cls)
        made.fields = fields
        return made

    def __getattr__(self, name: str) -> Any:
        raise AttributeError(f"the pickle has no {name!r}")


# A pickle of version 1 names these classes, so they must be found where they then were.
_PICKLED = {
    "learner": ["Learner"],
    "inputs": [],
    "inputs.features": ["Features"],
    "inputs.tables": ["Table"],
    "core": [],
    "core.engine": ["Engine"],
    "core.identity": ["Identities"],
    "core.running": ["Running"],
    "core.schedule": ["Schedule"],
    "core.settings": ["Settings"],
    "core.shard": ["Shard"],
    "core.space": ["Space"],
    "core.spread": ["Spread"],
    "core.stream": ["Stream"],
    "core.tracker": ["Bounds", "GeneralTracker", "RadialTracker"],
    "core.window": ["Ageing", "Window"],
}
for _name, _classes in _PICKLED.items():
    _module = types.ModuleType(f"streamgc.{_name}", "Lets pickles of format version 1 be opened.")
    vars(_module).update(dict.fromkeys(_classes, _Pickled))
    sys.modules.setdefault(_module.__name__, _module)


def from_pickled_objects(learner: Any) -> Mapping[str, Any]:
    """Return what a pickle of version 1 holds, as later pickles hold it."""
    stream, (names, unnamed) = learner.stream, learner.features.fields
    engine, window, n = stream.engine, stream.shard.window, len(stream.rows)
    generations, probation, anchors, caps, anchored_at = engine.identities.fields
    radius, cap, own_caps = engine.spread.fields
    shares, _, *counts = engine.schedule.fields
    waiting = b"".join(row.ljust(8 * stream.width, b"\0") for row in stream.rows)
    arrays = {
        "seed": np.uint64(engine.settings.fields[-1]).astype(np.int64),
        "timed": int(stream.timed),
        "started": int(engine.started),
        "n_rows": engine.n_rows,
        "n_batches": engine.n_batches,
        "centers": engine.centers,
        "generations": generations,
        "probation": probation,
        "anchor.centers": anchors,
        "anchor.caps": caps,
        "anchor.at": anchored_at,
        "spread": [radius, cap],
        "spread.caps": own_caps,
        "scale.factors": engine.space.factors,
        "scale.unscaled": engine.unscaled.astype(np.int64),
        "scale.at": engine.scaled_at,
        "schedule.shares": shares,
        "schedule.counts": counts,
        "window.rows": window.rows[: window.size, : window.width],
        **{
            f"window.{name}": getattr(window, name)[: window.size]
            for name in ("weights", "times", "mass")
        },
        "window.head": window.head,
        "window.clock": [window.now, window.epoch, window.exponent],
        "waiting.rows": np.frombuffer(waiting).reshape(n, stream.width),
        "waiting.weights": [float(stream.weights.get(i, 1)) for i in range(n)],
        "waiting.times": np.array(stream.times if stream.timed else [0] * n, float),
    }
    arrays = {name: np.asarray(value) for name, value in arrays.items()}
    return {
        "version": 1,
        "features": names,
        "unnamed": unnamed,
        "arrays": arrays,
        "loss": engine.settings.fields[1],
    }
