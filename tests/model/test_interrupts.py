"""A change is whole or absent, at whichever line an interrupt lands."""

import copy
from concurrent.futures import ThreadPoolExecutor

import pytest

from streamgc import GradientClustering
from streamgc._internal import model_of
from streamgc._model import stores
from tests.interrupting import interrupt, moments
from tests.model.streams import JUMP, KINDS, Stream, reopened, stream_of
from tests.support import convoy, generations

MUTATION = {"halflife": 20.0, "step_size": 0.9}
# For each change: how many rows come before it, the change, and the parts that it may stop between.
CHANGES = {
    "learn_one that waits": (
        JUMP + 3,
        lambda s, m: s.learn_one(m, JUMP + 3),
        [lambda s, m: s.learn_one(m, JUMP + 3)],
    ),
    "learn_one that seeds": (
        15,
        lambda s, m: s.learn_one(m, 15),
        [lambda s, m: s.learn_one(m, 15)],
    ),
    "learn_many of one batch": (
        JUMP,
        lambda s, m: s.learn_many(m, JUMP, JUMP + 16),
        [lambda s, m: s.learn_many(m, JUMP, JUMP + 16)],
    ),
    "learn_many that relocates": (
        JUMP - 3,
        lambda s, m: s.learn_many(m, JUMP - 3, JUMP + 70),
        [
            lambda s, m, stop=stop: s.learn_many(m, m.n_learned, stop)
            for stop in (*range(JUMP, JUMP + 70, 16), JUMP + 70)
        ],
    ),
    "flush": (JUMP - 9, lambda s, m: m.flush(), [lambda s, m: m.flush()]),
    "converge": (JUMP - 9, lambda s, m: m.converge(0, 3), [lambda s, m: m.step()] * 3),
    "mutate": (JUMP - 9, lambda s, m: m.mutate(MUTATION), [lambda s, m: m.mutate(MUTATION)]),
}
QUICK = [
    ("dense", "learn_one that waits"),
    ("timed", "mutate"),
]
# Every change, and every kind of model.
CASES = {
    *QUICK,
    *(("dense", change) for change in CHANGES),
    *((kind, "learn_many that relocates") for kind in KINDS),
    ("sparse", "flush"),
    ("radial plugin", "converge"),
}


@pytest.fixture(autouse=True)
def _forget_often(monkeypatch):
    monkeypatch.setattr(stores, "_LEAST_GROWTH", 0)


def present(model):
    state = model_of(model).state
    shown = model.cluster_centers_.tobytes(), model.halflife, model.step_size, str(model.events())
    return model.n_learned, len(state.waiting), len(model.feature_names_in_), *shown


def future(stream, model):
    """Go on with other rows than the change had, so that nothing it left behind is made good."""
    stream.learn_many(model, 200, 232)
    return present(model), model.cost


def is_free(lock):
    return lock.acquire(blocking=False) and lock.release() is None


def stored(model, path):
    if isinstance(model.loss, str):
        model.save(path)
        return GradientClustering.load(path)
    return reopened(model)


@pytest.mark.parametrize(
    ("kind", "change"),
    [
        pytest.param(*case, marks=[] if case in QUICK else [pytest.mark.slow])
        for case in sorted(CASES)
    ],
)
def test_an_interrupted_model_is_one_that_made_a_first_part_of_the_change(kind, change, tmp_path):
    stream, (n_before, whole, parts) = stream_of(kind), CHANGES[change]
    # So small a window can take a jump for drift. Early steps have their own test, below.
    stream = stream._replace(options=stream.options | {"track_drift": False})
    origin = stream.model()
    stream.learn_many(origin, 0, n_before - 1)
    stream.learn_one(origin, n_before - 1)

    twin, twins = copy.deepcopy(origin), {}
    for part in (lambda s, m: None, *parts):
        part(stream, twin)
        twins.setdefault(present(twin), []).append(future(stream, copy.deepcopy(twin)))
    if change == "learn_many that relocates" and kind == "dense":
        assert generations(twin) != generations(origin)
    if change == "learn_many that relocates" and kind == "sparse":
        assert set(origin.feature_names_in_) - set(twin.feature_names_in_)  # it has forgotten some

    check_each_moment(stream, origin, whole, twins, tmp_path)


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["births and ends", "drift"])
def test_an_interrupt_leaves_events_and_early_steps_whole(kind, tmp_path):
    if kind == "drift":
        stream = Stream(
            convoy(2000)[0], None, {"n_clusters": 2, "window_size": 4096, "batch_size": 256}
        )
        start, stop = 1900, 2000
    else:
        stream = stream_of("dense")._replace(options={"n_clusters": "auto"})
        start, stop = JUMP - 3, JUMP + 70
    stream.learn_many(origin := stream.model(), 0, start)
    twin, twins = copy.deepcopy(origin), {}
    while True:
        twins.setdefault(present(twin), []).append(future(stream, copy.deepcopy(twin)))
        if twin.n_learned == stop:
            break
        state = model_of(twin).state
        step_at = state.engine.n_rows + state.engine.interval
        stream.learn_many(twin, twin.n_learned, min(step_at, stop))
    if kind == "drift":
        assert len(twins) > 3
    else:
        assert {"birth", "end"} <= {
            event["kind"] for event in twin.events()[len(origin.events()) :]
        }
    # Only the engine's own lines change its draft; the test above covers what lies around them.
    check_each_moment(
        stream, origin, lambda s, m: s.learn_many(m, start, stop), twins, tmp_path, "engine.py"
    )


def check_each_moment(stream, origin, whole, twins, tmp_path, within=""):
    """Interrupt the `whole` change all over. `twins` has the futures of each allowed present."""
    model, landed = copy.deepcopy(origin), 0
    chosen = moments(lambda: whole(stream, model), within)
    with ThreadPoolExecutor(1) as elsewhere:
        for turn, moment in enumerate(chosen):
            model = copy.deepcopy(origin)
            landed += interrupt(lambda: whole(stream, model), moment)  # noqa: B023
            assert elsewhere.submit(is_free, model_of(model).lock).result()
            futures = twins[present(model)]
            if turn % 16 == 0:
                assert future(stream, stored(model, tmp_path / "model")) in futures
            assert future(stream, model) in futures
    assert landed > 0.9 * len(chosen) > 10
