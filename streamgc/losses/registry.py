"""Losses by name."""

from typing import Any

from streamgc.losses.contract import Loss, LossError
from streamgc.losses.huber import Huber, PseudoHuber
from streamgc.losses.quadratic import Mahalanobis, Squared

_CLASSES: dict[str, type[Loss]] = {
    "squared": Squared,
    "huber": Huber,
    "pseudo_huber": PseudoHuber,
    "mahalanobis": Mahalanobis,
}


def resolve(loss: str | Loss) -> Loss:
    """Return a complete loss, given an instance or a name such as `huber:delta=3`."""
    if isinstance(loss, Loss):
        return loss
    name, _, text = loss.partition(":")
    pairs = (pair.split("=") for pair in text.split(",") if pair)
    return build(name, {key: float(value) for key, value in pairs})


def build(name: str, parameters: dict[str, Any]) -> Loss:
    """Make the loss registered as `name`."""
    if name not in _CLASSES:
        raise LossError(f"unknown loss {name!r}")
    return _CLASSES[name](**parameters)


def describe(loss: Loss) -> tuple[str, dict[str, Any]]:
    """Return the registered name and JSON-ready parameters from which `build` remakes `loss`."""
    for name, kind in _CLASSES.items():
        if type(loss) is kind:
            return name, loss._get_params()
    raise LossError(f"{type(loss).__name__} is not a registered loss")
