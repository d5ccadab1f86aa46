"""A model's parameters as the engine sees them, already checked."""

from typing import NamedTuple

from streamgc.losses.contract import Loss

# Rows are stored densely. This is three times a 20,000-word vocabulary.
MAX_FEATURES = 65_536
# Room for the default window at MAX_FEATURES, or for ten million rows of 32 features.
MAX_WINDOW_BYTES = 4 * 2**30
# Beside its features a row has a weight, a time, a mass, a label and bounds.
_EXTRA_CELLS = 8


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

    def check_width(self, d: int) -> None:
        """Refuse rows of `d` features if they are too wide to keep a window of."""
        if d > MAX_FEATURES:
            raise ValueError(
                f"{d:,} features are over the limit of {MAX_FEATURES:,}; "
                "reduce them, for example with river's FeatureHasher(n_features=4096)"
            )
        needed = (self.window_size + self.n_clusters) * (d + _EXTRA_CELLS) * 8
        if needed > MAX_WINDOW_BYTES:
            raise ValueError(
                f"window_size={self.window_size:,} and n_clusters={self.n_clusters:,} with "
                f"{d:,} features need {needed // 2**20:,} MiB of memory, over the limit of "
                f"{MAX_WINDOW_BYTES // 2**20:,} MiB; lower window_size or use fewer features"
            )
