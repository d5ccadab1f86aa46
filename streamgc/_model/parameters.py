"""Checks on a model's constructor arguments."""

import numbers
import secrets
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from streamgc._core.engine import Engine
from streamgc._core.geometry import Geometry
from streamgc._core.rows import dense
from streamgc._core.settings import Settings
from streamgc._model import levels, stores, values
from streamgc._model.features import Features
from streamgc._model.state import Arguments, State
from streamgc._model.tables import Listed, Table, to_table
from streamgc.arrays import Matrix
from streamgc.losses import registry
from streamgc.losses.contract import Loss, positive
from streamgc.losses.radial import RadialLoss

MUTABLE = ("halflife", "max_age", "step_size", "relocate", "outlier_rate")


class _Default(int):
    """A default that can be told from the same number given on purpose."""


BATCH_SIZE: int = _Default(256)


class FixedParameter(AttributeError, ValueError):
    """A parameter that cannot change was assigned to."""


def new_state(given: Mapping[str, Any]) -> State:
    """Check the constructor's arguments, and return a state that has learned nothing."""
    given = {
        **given,
        **{name: values.duration(name, given[name]) for name in ("halflife", "max_age")},
    }
    if given["batch_size"] is BATCH_SIZE:
        size = count("window_size", given["window_size"])
        given["batch_size"] = int(BATCH_SIZE) if size >= BATCH_SIZE else max(1, size // 4)
    settings = _to_settings(given)
    if given["init"] is None:
        return State.new(Arguments(given, None), Features(), Engine(settings))
    features, rows = _to_init(given["init"], Engine(settings))
    centers = Geometry(settings.loss, impute=False).embed(rows).matrix()
    return State.new(Arguments(given, (features, rows)), features, Engine(settings, centers))


def to_changes(
    changes: Mapping[str, Any], settings: Settings
) -> tuple[dict[str, Any], dict[str, Any]]:
    """Check new values of parameters; return them as they are shown, and as settings."""
    for name in changes:
        if name not in MUTABLE:
            raise FixedParameter(
                f"{name} is fixed once a model is made; for a new model with another, use "
                f"model.clone({{{name!r}: ...}}). Only {', '.join(MUTABLE)} may change"
            )
    timed = ("halflife", "max_age")
    given = {name: values.duration(name, v) if name in timed else v for name, v in changes.items()}
    checked = {name: _mutable(name, value, settings.loss) for name, value in given.items()}
    _check_together(settings._replace(**checked))
    return given, checked


def _to_settings(given: Mapping[str, Any]) -> Settings:
    """Check every argument but `init`."""
    window_size = count("window_size", given["window_size"])
    batch_size = count("batch_size", given["batch_size"])
    if batch_size > window_size:
        raise ValueError(
            f"batch_size={batch_size} is larger than window_size={window_size}, so rows would "
            "leave before a step saw them; lower batch_size"
        )
    if not isinstance(given["missing"], str) or given["missing"] not in ("raise", "impute"):
        raise ValueError(f'missing must be "raise" or "impute", not {given["missing"]!r}')
    seed = given["seed"]
    if seed is not None and not _whole(seed):
        raise ValueError(f"seed must be an integer or None, not {seed!r}")
    loss = registry.resolve(given["loss"])
    auto_scale = isinstance(given["scale"], str) and given["scale"] == "auto"
    scale = not auto_scale and _flag("scale", given["scale"], ', or "auto"')
    if scale and not loss.scalable:
        raise ValueError(
            f"scale=True does not suit the loss {type(loss).__name__}, whose features must keep "
            "their units; leave scale off"
        )
    automatic = isinstance(given["n_clusters"], str) and given["n_clusters"] == "auto"
    most = count("max_clusters", given["max_clusters"])
    positive("granularity", given["granularity"])
    settings = Settings(
        n_clusters=most if automatic else count("n_clusters", given["n_clusters"], ' or "auto"'),
        loss=loss,
        window_size=window_size,
        batch_size=batch_size,
        **{name: _mutable(name, given[name], loss) for name in MUTABLE},
        scale=scale,
        auto_scale=auto_scale and loss.scalable and given["init"] is None and not _has_units(loss),
        impute=given["missing"] == "impute",
        seed=secrets.randbits(63) if seed is None else int(seed) % 2**64,
        automatic=automatic,
        granularity=float(given["granularity"]),
        track_drift=_flag("track_drift", given["track_drift"]),
    )
    _check_together(settings)
    stores.check_dense(settings, 1)
    return settings


def _has_units(loss: Loss) -> bool:
    """Whether the user has given a loss a length or a matrix, which are in the data's units."""
    if not isinstance(loss, RadialLoss):
        return False
    own_matrix = loss.factors is not None and not loss.learns_matrix
    return own_matrix or getattr(loss, loss.automatic or "", None) is not None


def _check_together(settings: Settings) -> None:
    if settings.automatic and not settings.relocate:
        raise ValueError(
            'relocate=False allows no births or ends, which n_clusters="auto" needs; '
            "give a number of clusters, or leave relocate on"
        )


def _mutable(name: str, value: Any, loss: Loss) -> Any:
    """Check one of the arguments that may be changed later."""
    if name == "relocate":
        return _flag(name, value)
    if value is None:
        return None
    positive(name, value)
    if name == "outlier_rate" and not value < 1:
        raise ValueError(f"outlier_rate is a share below 1, such as 0.01 for 1%, not {value!r}")
    if name == "step_size" and not value < 2 / loss.L:
        raise ValueError(
            f"step_size={value!r} must be below 2/L = {2 / loss.L:g}, or the cost may rise; "
            "leave it as None for the default step"
        )
    return float(value)


def _to_init(init: Any, blank: Engine) -> tuple[Features, Matrix]:
    """Check starting centers: k rows, or another model's `centers`."""
    settings, obstacle = blank.settings, stores.obstacle(blank)
    if isinstance(init, Mapping):
        by_label = set(init) == set(range(len(init)))
        init = [init[label] for label in (range(len(init)) if by_label else init)]
    try:
        known, table = levels.learned(Features(), to_table(init, gaps=True, what="it"))
    except ValueError as error:
        raise ValueError(f"init: {error}") from None
    if settings.automatic and not 0 < table.n_rows <= settings.n_clusters:
        raise ValueError(
            f"init has {table.n_rows} centers, but needs 1 to max_clusters={settings.n_clusters}"
        )
    if table.n_rows != settings.n_clusters and not settings.automatic:
        raise ValueError(f"init has {table.n_rows} centers, but n_clusters={settings.n_clusters}")
    if np.isnan(table.values).any():
        raise ValueError("init holds NaN or None; a center needs a value for every feature")
    if (
        not obstacle
        and isinstance(table, Table)
        and table.names is None
        and table.values.shape[1] > stores.MAX_DENSE_FEATURES
    ):
        table = table.listed()  # the `cluster_centers_` of a model on a wide sparse matrix
    span = table.span if isinstance(table, Listed) else None
    if obstacle and span:
        stores.check_dense(settings, span, obstacle)
    features, table = known.meet(table, sparse=not obstacle)
    features = features.including(table)
    d = len(features.columns)
    if not (d or features.span):
        raise ValueError("init has no features; pass None to let the model seed itself")
    if obstacle or isinstance(table, Table):
        stores.check_dense(settings, d, obstacle)
    stores.check_sparse(settings, d, features.span)
    unnamed = not features.span and (table.names is None or bool(span))
    blank.geometry.whiten(np.empty((0, d)))
    rows = np.array(dense(features.align(table)), float)
    return replace(features, pinned=d, unnamed=unnamed), rows


def count(name: str, value: Any, otherwise: str = "") -> int:
    """Check a whole number of at least 1."""
    if not _whole(value) or int(value) < 1:
        raise ValueError(f"{name} must be an integer of at least 1{otherwise}, not {value!r}")
    return int(value)


def _whole(value: Any) -> bool:
    return isinstance(value, numbers.Integral) and not isinstance(value, bool | np.timedelta64)


def _flag(name: str, value: Any, otherwise: str = "") -> bool:
    if not isinstance(value, bool | np.bool_):
        raise ValueError(f"{name} must be True or False{otherwise}, not {value!r}")
    return bool(value)
