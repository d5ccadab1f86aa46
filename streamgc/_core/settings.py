"""A model's parameters as the engine sees them, already checked."""

import math
from typing import NamedTuple

from streamgc._core.window.ageing import Ageing
from streamgc.losses.contract import Loss


class Settings(NamedTuple):
    """The constructor arguments of `GradientClustering`, but for `init`.

    If the number of clusters is `automatic`, `n_clusters` is the most that there may be. With
    `auto_scale`, the rows decide whether there is scaling. With `impute`, gaps are accepted.
    """

    n_clusters: int
    loss: Loss
    window_size: int
    batch_size: int
    halflife: float | None
    max_age: float | None
    step_size: float | None
    relocate: bool
    scale: bool
    auto_scale: bool
    impute: bool
    seed: int
    automatic: bool
    granularity: float
    track_drift: bool
    outlier_rate: float | None

    @property
    def tracks_drift(self) -> bool:
        """Whether the model chooses how far back to look. Users' own choices come first."""
        chosen = self.halflife or self.max_age or self.step_size
        return self.track_drift and self.relocate and not chosen

    @property
    def ageing(self) -> Ageing:
        """The rules by which rows fade."""
        return Ageing(self.halflife or math.inf, self.max_age or math.inf)
