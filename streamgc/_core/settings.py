"""A model's parameters as the engine sees them, already checked."""

import math
from typing import NamedTuple

from streamgc._core.window.ageing import Ageing
from streamgc.losses.contract import Loss


class Settings(NamedTuple):
    """The constructor arguments of `GradientClustering`, but for `init`."""

    n_clusters: int
    loss: Loss
    window_size: int
    batch_size: int
    halflife: float | None
    max_age: float | None
    step_size: float | None
    relocate: bool
    scale: bool
    impute: bool
    seed: int

    @property
    def ageing(self) -> Ageing:
        """The rules by which rows fade."""
        return Ageing(self.halflife or math.inf, self.max_age or math.inf)
