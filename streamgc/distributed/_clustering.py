"""A model whose window is spread over Ray actors."""

import contextlib
import os
from collections.abc import Hashable
from typing import Any, Self

from streamgc._internal import model_of
from streamgc.arrays import Indices, Matrix
from streamgc.distributed._pool import ActorPool, ShardLost
from streamgc.distributed._runtime import connected
from streamgc.distributed._sharding import check_shards, gather, prepare, scatter
from streamgc.distributed._worker import WindowWorker
from streamgc.estimator import Event, GradientClustering


class ShardedClustering:
    """Spreads a model's window over Ray actors, for the length of a `with` block.

    The actors sum the gradients of their own rows, and this process moves the centers. The block
    begins with a copy of `model`, fitted or not, and leaves `model` alone until it ends. Then, even
    after an exception, `model` becomes that copy, window and all, and can go on by itself. Only if
    a shard was lost, which raises `ShardLost`, does it stay as it was.

    Parameters
    ----------
    model
        Gives the settings and the starting state. Its `window_size` is that of all shards together.
    n_shards
        The number of actors.
    address
        The `host:port` of a Ray head, or `"auto"`. By default a Ray is started on loopback, and
        ended with the block. If this process is connected to Ray already, that Ray is used.
    """

    def __init__(
        self, model: GradientClustering, n_shards: int = 2, *, address: str | None = None
    ) -> None:
        if not isinstance(model, GradientClustering):
            raise ValueError(f"model must be a GradientClustering, not a {type(model).__name__}")
        self.model = model
        self.n_shards = check_shards(n_shards, model.window_size)
        self.address = address
        self._current = model
        self._stack = contextlib.ExitStack()

    def __enter__(self) -> Self:
        if self._current is not self.model:
            raise ValueError("this ShardedClustering is already in a `with` block")
        with contextlib.ExitStack() as stack:
            stack.enter_context(connected(self.address))
            self._pool = stack.enter_context(contextlib.closing(ActorPool(self.n_shards)))
            prepare(self._pool, WindowWorker, self.model)
            self._current, self._stack = scatter(self.model, self._pool), stack.pop_all()
        return self

    def __exit__(self, kind: type[BaseException] | None, *_: object) -> None:
        sharded, self._current = self._current, self.model
        with self._stack:
            try:
                own, state = model_of(self.model), model_of(gather(sharded)).state
                own.locked(own.adopt, state, [])
            except ShardLost:
                if kind is None:
                    raise

    def learn_many(self, X: Any, w: Any = None, t: Any = None) -> None:
        """Learn the rows of an array or a data frame; `w` and `t` are one value or one for each."""
        self._inside().learn_many(X, w, t)

    def flush(self) -> None:
        """Step now on the rows of a part batch, if there are any."""
        self._inside().flush()

    def predict_many(self, X: Any) -> Any:
        """Return each row's label, as `GradientClustering` does. No actor is called."""
        return self._current.predict_many(X)

    def score_many(self, X: Any) -> Any:
        """Return each row's outlier score, as `GradientClustering` does. No actor is called."""
        return self._current.score_many(X)

    def distances_many(self, X: Any) -> Matrix:
        """Return each row's distance to each cluster's nearest prototype. No actor is called."""
        return self._current.distances_many(X)

    @property
    def centers(self) -> dict[int, dict[Hashable, float]]:
        """`{label: {feature: value}}`, as a copy."""
        return self._current.centers

    @property
    def cluster_centers_(self) -> Matrix:
        """The centers as a k × d array, with columns as in `feature_names_in_`."""
        return self._current.cluster_centers_

    @property
    def cluster_labels_(self) -> Indices:
        """The label of each row of `cluster_centers_`."""
        return self._current.cluster_labels_

    @property
    def prototypes_(self) -> Matrix:
        """Every center that takes steps, with columns as in `feature_names_in_`."""
        return self._current.prototypes_

    @property
    def prototype_labels_(self) -> Indices:
        """The label of each row of `prototypes_`."""
        return self._current.prototype_labels_

    def events(self) -> list[Event]:
        """Return the latest births, ends, splits, merges and relocations, oldest first."""
        return self._current.events()

    @property
    def feature_names_in_(self) -> list[Hashable]:
        """The features in order of first appearance; 0 to d − 1 for arrays."""
        return self._current.feature_names_in_

    @property
    def n_learned(self) -> int:
        """The number of rows learned so far."""
        return self._current.n_learned

    def save(self, path: str | os.PathLike[str]) -> None:
        """Fetch the window, and write a snapshot that `GradientClustering.load` opens."""
        (self.model if self._current is self.model else gather(self._current)).save(path)

    def _inside(self) -> GradientClustering:
        if self._current is self.model:
            raise ValueError(
                "the shards exist only inside `with ShardedClustering(model) as sharded:`; "
                "outside it, let the model itself learn"
            )
        return self._current
