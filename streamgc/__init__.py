"""Fast, robust clustering of dirty, drifting streams."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from streamgc import losses
    from streamgc._model.snapshot import SnapshotError
    from streamgc.estimator import GradientClustering
    from streamgc.keyed import KeyedClustering
    from streamgc.losses.contract import Loss, LossError
    from streamgc.losses.hooks import hookimpl
    from streamgc.losses.radial import RadialLoss

__all__ = [
    "GradientClustering",
    "KeyedClustering",
    "Loss",
    "LossError",
    "RadialLoss",
    "SnapshotError",
    "hookimpl",
    "losses",
]

# Names are imported on first use, so that `streamgc --help` loads neither NumPy nor Numba.
_HOMES = {
    "GradientClustering": "streamgc.estimator",
    "KeyedClustering": "streamgc.keyed",
    "Loss": "streamgc.losses.contract",
    "LossError": "streamgc.losses.contract",
    "RadialLoss": "streamgc.losses.radial",
    "SnapshotError": "streamgc._model.snapshot",
    "hookimpl": "streamgc.losses.hooks",
}


def __dir__() -> list[str]:
    return [*__all__, "__version__"]


if not TYPE_CHECKING:  # a visible __getattr__ would hide users' typos from their type checker

    def __getattr__(name: str) -> Any:
        if name == "__version__":
            return import_module("importlib.metadata").version("streamgc")
        if name == "losses":
            return import_module("streamgc.losses")
        if name in _HOMES:
            return getattr(import_module(_HOMES[name]), name)
        raise AttributeError(f"module 'streamgc' has no attribute {name!r}")
