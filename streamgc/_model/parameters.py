"""Checks on a model's constructor arguments."""

import numbers
import secrets
from collections.abc import Mapping
from typing import Any

import numpy as np

from streamgc._core.settings import Settings
from streamgc._model.tables import Table, to_table
from streamgc.losses import registry
from streamgc.losses.contract import Loss, positive


def to_settings(given: Mapping[str, Any]) -> Settings:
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
    if seed is not None and (isinstance(seed, bool) or not isinstance(seed, numbers.Integral)):
        raise ValueError(f"seed must be an integer or None, not {seed!r}")
    loss = registry.resolve(given["loss"])
    if _flag("scale", given["scale"]) and not loss.scalable:
        raise ValueError(
            f"scale=True does not suit the loss {type(loss).__name__}, whose features must keep "
            "their units; leave scale off"
        )
    settings = Settings(
        n_clusters=count("n_clusters", given["n_clusters"]),
        loss=loss,
        window_size=window_size,
        batch_size=batch_size,
        **{name: mutable(name, given[name], loss) for name in MUTABLE},
        scale=bool(given["scale"]),
        impute=given["missing"] == "impute",
        seed=secrets.randbits(63) if seed is None else int(seed) % 2**64,
    )
    settings.check_width(1)
    return settings


MUTABLE = ("halflife", "max_age", "step_size", "relocate")


def mutable(name: str, value: Any, loss: Loss) -> Any:
    """Check one of the arguments that may be changed later."""
    if name == "relocate":
        return _flag(name, value)
    if value is None:
        return None
    positive(name, value)
    if name == "step_size" and not value < 2 / loss.L:
        raise ValueError(
            f"step_size={value!r} must be below 2/L = {2 / loss.L:g}, or the cost may rise; "
            "leave it as None for the default step"
        )
    return float(value)


def to_init(init: Any, settings: Settings) -> Table:
    """Check starting centers: k rows, or another model's `centers`."""
    if isinstance(init, Mapping):
        by_label = set(init) == set(range(len(init)))
        init = [init[label] for label in (range(len(init)) if by_label else init)]
    try:
        table = to_table(init, gaps=True, what="it")
    except ValueError as error:
        raise ValueError(f"init: {error}") from None
    k, d = table.values.shape
    if k != settings.n_clusters:
        raise ValueError(f"init has {k} centers, but n_clusters={settings.n_clusters}")
    if not d:
        raise ValueError("init has no features; pass None to let the model seed itself")
    if np.isnan(table.values).any():
        raise ValueError("init holds NaN or None; a center needs a value for every feature")
    settings.check_width(d)
    return Table(table.names, table.values.copy())


def count(name: str, value: Any) -> int:
    """Check a whole number of at least 1."""
    if isinstance(value, bool) or not isinstance(value, numbers.Integral) or int(value) < 1:
        raise ValueError(f"{name} must be an integer of at least 1, not {value!r}")
    return int(value)


def _flag(name: str, value: Any) -> bool:
    if not isinstance(value, bool | np.bool_):
        raise ValueError(f"{name} must be True or False, not {value!r}")
    return bool(value)
