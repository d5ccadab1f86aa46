"""Turn an ordinary model into one whose window is in actors, and back."""

from collections.abc import Callable

from streamgc._core.settings import Settings
from streamgc._internal import estimator_of, model_of
from streamgc._model import parameters
from streamgc._model.model import Model
from streamgc._model.state import State, filled_window
from streamgc.distributed._pool import ActorPool
from streamgc.distributed._window import ShardedWindow
from streamgc.estimator import GradientClustering


def check_shards(n_shards: int, window_size: int) -> int:
    """Refuse a number of shards that a window cannot be cut into."""
    if parameters.count("n_shards", n_shards) > window_size:
        raise ValueError(
            f"{n_shards} shards are more than the window's {window_size} rows; use fewer shards"
        )
    return int(n_shards)


def prepare(
    pool: ActorPool, kind: Callable[[Settings, int], object], estimator: GradientClustering
) -> None:
    """Give each actor an empty worker for a model, and so see that it has the loss."""
    settings = model_of(estimator).state.engine.settings
    pool.call_all("__init__", [(kind, settings, len(pool))] * len(pool))


def scatter(estimator: GradientClustering, pool: ActorPool) -> GradientClustering:
    """Return a copy of a model whose window is held by a prepared pool."""
    model = model_of(estimator)

    def spread(state: State) -> State:
        rows = state.window.contents()
        first = state.engine.n_rows - len(rows.rows)
        window = ShardedWindow(pool, state.engine.settings, first, state.window.now)
        if len(rows.rows):
            window.push(rows)
        return state.but(window=window)

    return estimator_of(Model(model.locked(lambda: spread(model.state))))


def gather(estimator: GradientClustering) -> GradientClustering:
    """Return an ordinary copy of a model that `scatter` made."""
    model = model_of(estimator)

    def collect(state: State) -> State:
        window = filled_window(state.engine, state.window.contents(), state.window.now)
        return state.but(window=window)

    return estimator_of(Model(model.locked(lambda: collect(model.state))))
