"""A model's units: in the log as it chooses them, and as the centers topic has them."""

import logging
from collections.abc import Hashable
from typing import Any

from streamgc._internal import named_prototypes, scale_factors, units_of
from streamgc._model.categories import Level
from streamgc._records.schema import listed
from streamgc.estimator import GradientClustering

log = logging.getLogger("streamgc")

Point = dict[Hashable, Any]


class UnitsLog:
    """Says when a model that is free to scale its features has changed its mind."""

    def __init__(self) -> None:
        self._said: tuple[bool, list[str]] = (False, [])

    def observe(self, model: GradientClustering) -> None:
        """Look at the model as it is now."""
        if model.scale != "auto" or not model.n_learned:
            return
        units = units_of(model)
        scaled, logged = now = units.scaled, list(map(str, units.logged))
        if now == self._said:
            return
        self._said = now
        if scaled:
            more = f", and taking logarithms of the skewed {listed(logged)}" if logged else ""
            log.info("Scaling the features%s; --no-scale takes the numbers as they are.", more)
        else:
            log.info("No longer scaling the features, whose units prove alike; --scale insists.")


def prototypes_by_field(model: GradientClustering) -> dict[int, list[Point]]:
    """Return each label's prototypes. A category has the share of each value that has any."""

    def by_field(prototype: Point) -> Point:
        point: Point = {}
        for name, value in prototype.items():
            if not isinstance(name, Level):
                point[name] = value
            elif value:
                point.setdefault(name.field, {})[name.value] = value
            else:
                point.setdefault(name.field, {})
        return point

    return {label: list(map(by_field, own)) for label, own in named_prototypes(model).items()}


def scale_by_field(model: GradientClustering) -> Point | None:
    """Return each field's factor, with its knee if it goes by a logarithm; or None if unscaled."""
    if (factors := scale_factors(model)) is None:
        return None
    knees = units_of(model).logged
    scale: Point = {}
    for name, factor in factors.items():
        field = name.field if isinstance(name, Level) else name
        scale.setdefault(
            field, {"factor": factor, "knee": knees[name]} if name in knees else factor
        )
    return scale
