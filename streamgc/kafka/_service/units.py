"""A model's units: in the log as it chooses them, and as the centers topic has them."""

import logging
from collections.abc import Hashable
from typing import Any

from streamgc._internal import scale_factors, units_of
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


def scale_by_field(model: GradientClustering) -> Point | None:
    """Return each field's factor, with its knee if it goes by a logarithm; or None if unscaled."""
    if (factors := scale_factors(model)) is None:
        return None
    knees = units_of(model).logged
    return {
        field: {"factor": factor, "knee": knees[field]} if field in knees else factor
        for field, factor in factors.items()
    }
