import importlib
import os
import signal
import sys

import numpy as np
import pandas as pd
import psutil
import pytest

from benchmarks.streams import SCENARIOS, agreement, prequential, stream
from streamgc import GradientClustering, LossError
from streamgc._internal import window_table
from streamgc._model import stores
from streamgc.distributed import ShardedClustering, ShardLost
from streamgc.distributed import _clustering as module
from streamgc.distributed._pool import ActorPool
from streamgc.distributed._runtime import connected
from tests.distributed.watching import actors
from tests.interrupting import interrupt, moments
from tests.losses.installing import install_sources
from tests.model.streams import as_csr, distance, documents, stream_of
from tests.shapes import COARSE, rings
from tests.support import LogCosh, blobs, convoy, misses, phases

PLACES = np.array([[0.0, 0, 0], [10, 0, 0], [0, 10, 0]])
ROWS = blobs(PLACES, 3000)[0]
ROWS[::37] *= 50
RNG = np.random.default_rng(0)
TIMES = 1.7e9 + np.arange(3000) + RNG.normal(0, 30, 3000)
EXACT = {
    "n_clusters": 3, "loss": "huber:delta=2", "init": PLACES + 1, "relocate": False,
    "window_size": 500, "batch_size": 64,
}  # fmt: skip


@pytest.fixture(scope="module")
def three_actors():
    with connected():
        pool = ActorPool(3)
        pool.close = lambda: None
        yield pool
        ActorPool.close(pool)


@pytest.fixture
def sharded(three_actors, monkeypatch):
    """Shard a model three ways, on real actors that are started only once."""
    monkeypatch.setattr(module, "ActorPool", lambda size: three_actors)
    return lambda model: ShardedClustering(model, n_shards=3)


def agree(a, b):
    np.testing.assert_allclose(a.cluster_centers_, b.cluster_centers_, rtol=0, atol=1e-9)
    assert a.n_learned == b.n_learned


def spoiled(values, at, value):
    values = np.array(values)
    values[at] = value
    return values


@pytest.mark.parametrize(
    ("settings", "data"),
    [
        ({}, {}),
        ({"step_size": 0.7}, {"w": RNG.random(3000)}),
        ({"batch_size": 2, "window_size": 7}, {"X": ROWS[:300]}),
        ({"batch_size": 500}, {}),
        ({"halflife": 3.0}, {}),
        ({"halflife": 90.0, "max_age": 200.0}, {"t": TIMES}),
        ({"max_age": 100.0}, {"t": spoiled(TIMES, 700, 1e12)}),
        ({"step_size": 1.0}, {"w": np.resize([1e-200, 1e-190, 3e-200], 3000)}),
        ({}, {"w": spoiled(np.resize([1.0, 0.0, 2.0], 3000), 900, 1e250)}),
        ({}, {"w": spoiled(np.ones(3000), slice(200), 0.0)}),
        ({"missing": "impute"}, {"X": np.where(RNG.random((3000, 3)) < 0.2, np.nan, ROWS)}),
        ({"loss": "squared"}, {}),
        ({"loss": "cosine"}, {}),
        ({"loss": LogCosh()}, {}),
    ],
    ids=[
        "plain", "fixed step", "batches smaller than the pool", "batch as large as the window",
        "fast decay", "late rows", "stray timestamp", "tiny weights", "weightless shard",
        "weightless start", "gaps", "squared", "cosine", "general loss",
    ],
)  # fmt: skip
def test_centers_are_those_of_one_process_all_the_way(sharded, settings, data):
    single, data = GradientClustering(**EXACT | settings), {"X": ROWS} | data
    with sharded(single.clone()) as model:
        for start in range(0, len(data["X"]), 170):
            for each in (single, model):
                each.learn_many(**{name: v[start : start + 170] for name, v in data.items()})
            agree(model, single)
        assert np.abs(model.cluster_centers_ - EXACT["init"]).max() > 0.5


@pytest.mark.parametrize("loss", ["squared", "huber:delta=2", "cosine"])
@pytest.mark.parametrize("form", [list, lambda rows: as_csr(rows, 2**24)], ids=["dicts", "matrix"])
def test_sparse_rows_give_the_centers_of_one_process_and_words_are_forgotten(sharded, loss, form):
    rows, truth = documents(1500)
    init = form([rows[list(truth).index(topic)] for topic in range(3)])
    options = EXACT | {"loss": loss, "init": init, "window_size": 100, "batch_size": 32}
    single, model = GradientClustering(**options), GradientClustering(**options)

    def learn(learner, starts):
        for start in starts:
            for each in (single, learner):
                each.learn_many(form(rows[start : start + 150]))
            assert distance(learner, single) < 1e-9

    learn(model, [0])
    with sharded(model) as shards:
        learn(shards, range(150, 1350, 150))
        assert len(shards.centers[0]) < 1350 * 12 / 2
    learn(model, [1350])
    assert model.cost == pytest.approx(single.cost)


def test_a_model_of_sparse_rows_seeds_itself_from_the_shards(sharded):
    rows, truth = documents(1500)
    with sharded(GradientClustering(3, "cosine", window_size=512, seed=0)) as model:
        model.learn_many(rows)
        assert agreement(truth, model.predict_many(rows)) == 1


@pytest.mark.parametrize("kind", ["timed", "sparse", "general loss"])
def test_an_interrupt_in_the_driver_leaves_a_first_part_of_the_rows_learned(
    sharded, monkeypatch, kind
):
    monkeypatch.setattr(stores, "_LEAST_GROWTH", 0)
    data = stream_of(kind, n=12_000)
    single = data.model().clone(
        {"init": data.rows[[1, 2, 3]] if kind != "sparse" else data.rows[:3], "relocate": False}
    )
    with sharded(single.clone()) as model:

        def learn():
            data.learn_many(model, model.n_learned, model.n_learned + 32)

        data.learn_many(model, 0, 100)
        landed = 0
        for moment in moments(learn, within="distributed"):
            landed += interrupt(learn, moment)
            data.learn_many(single, single.n_learned, model.n_learned)
            assert distance(model, single) < 1e-9
        assert landed > 50
    assert model.model.cost == pytest.approx(single.cost)


def test_shards_go_by_the_matrix_that_is_learned(sharded):
    single = GradientClustering(**EXACT | {"loss": "huber:matrix=auto"})
    rows = ROWS * [1.0, 1.0, 20.0]
    with sharded(single.clone()) as model:
        for each in (single, model):
            each.learn_many(rows)
        np.testing.assert_allclose(model.cluster_centers_, single.cluster_centers_, atol=0.1)
    assert model.model.cost == pytest.approx(single.cost, rel=0.05)


def test_a_fitted_model_is_left_alone_in_the_block_and_goes_on_after_it(sharded):
    single, model = (GradientClustering(**EXACT, halflife=300) for _ in range(2))
    single.learn_many(ROWS)
    model.learn_many(ROWS[:1000])
    with sharded(model) as shards:
        shards.learn_many(ROWS[1000:2000])
        assert (model.n_learned, shards.n_learned) == (1000, 2000)
    agree(shards, model)
    model.learn_many(ROWS[2000:])
    agree(model, single)
    np.testing.assert_array_equal(window_table(model).rows, ROWS[-500:])


@pytest.mark.parametrize("n", [0, 10, 200, 1000])
def test_a_snapshot_loads_as_an_ordinary_model(sharded, tmp_path, n):
    single = GradientClustering(**EXACT, max_age=300)
    with sharded(single.clone()) as model:
        model.learn_many(ROWS[:n], t=TIMES[:n])
        model.save(tmp_path / "model")
    loaded = GradientClustering.load(tmp_path / "model")
    single.learn_many(ROWS[:1100], t=TIMES[:1100])
    loaded.learn_many(ROWS[n:1100], t=TIMES[n:1100])
    agree(loaded, single)


def test_frames_keep_their_names_and_may_gain_columns(sharded):
    frame = pd.DataFrame(ROWS, columns=["a", "b", "c"])
    single = GradientClustering(**EXACT | {"init": frame[["a", "b"]][1:4]})
    with sharded(single.clone()) as model:
        for each in (single, model):
            each.learn_many(frame[["b", "a"]][:1000])
            each.learn_many(frame[1000:])
            each.flush()
        agree(model, single)
        assert list(model.centers[0]) == model.feature_names_in_ == ["a", "b", "c"]
        pd.testing.assert_series_equal(model.predict_many(frame), single.predict_many(frame))


@pytest.mark.parametrize("scenario", SCENARIOS)
def test_a_model_that_seeds_itself_follows_each_scenario(sharded, scenario):
    with sharded(GradientClustering(8, seed=0)) as model:
        found = prequential(model.learn_many, model.predict_many, stream(scenario))
    assert found >= (0.92 if scenario == "heavy_tails" else 0.99)


def test_scaling_works_from_samples_of_the_shards(sharded):
    units = np.array([1e-3, 1e4])
    with sharded(GradientClustering(3, scale=True, seed=0)) as model:
        model.learn_many(ROWS[:, :2] * units)
        apart = np.linalg.norm(PLACES[:, None, :2] - model.cluster_centers_ / units, axis=-1)
    assert apart.min(axis=1).max() < 0.5


def test_seeding_passes_over_a_shard_whose_rows_weigh_next_to_nothing(sharded):
    rows = ROWS.copy()
    rows[::3] = 500 + ROWS[::3]
    with sharded(GradientClustering(3, seed=0)) as model:
        model.learn_many(rows, w=np.resize([1e-30, 1, 1], 3000))
        assert misses(model, PLACES) < 0.5


def test_there_are_answers_before_the_first_batch(sharded):
    with sharded(GradientClustering(3, seed=0)) as model:
        model.learn_many(ROWS[1:37])
        assert len(set(model.predict_many(PLACES))) == 3
        assert model.score_many(PLACES + 100).min() > 1


def test_a_step_is_one_call_to_each_shard_and_brings_back_no_rows(sharded, three_actors):
    pool, rows = three_actors, blobs(PLACES, 3 * 60_000)[0]
    settings = {"window_size": 60_000, "batch_size": 600}
    with sharded(GradientClustering(**EXACT | settings)) as model:
        model.learn_many(rows[:120_000])
        calls, received = pool.calls, pool.bytes_received
        model.learn_many(rows[120_000:])
        assert 3 * 100 <= pool.calls - calls < 3 * 125
        assert pool.bytes_received - received < rows[120_000:].nbytes / 2


def test_bad_input_and_an_error_in_the_block_lose_nothing(sharded):
    single, model = GradientClustering(**EXACT), GradientClustering(**EXACT)
    single.learn_many(ROWS[:1000])

    def learn():
        with sharded(model) as shards:
            shards.learn_many(ROWS[:1000])
            shards.learn_many(spoiled(ROWS, -1, np.inf))

    with pytest.raises(ValueError, match="infinity"):
        learn()
    agree(model, single)


def test_a_loss_that_fails_in_a_shard_is_named_and_the_call_undone(sharded):
    class Fragile(LogCosh):
        def grad_f(self, x, y):
            return np.where(y == 1234.5, np.nan, super().grad_f(x, y))

    single = GradientClustering(**EXACT | {"loss": Fragile()})
    single.learn_many(ROWS)
    with sharded(single.clone()) as model:
        model.learn_many(ROWS[:1000])
        for at in (1500, 1001):
            with pytest.raises(LossError, match=r"shard \d: loss Fragile .* grad_f returned NaN"):
                model.learn_many(spoiled(ROWS, at, 1234.5)[1000:])
        model.learn_many(ROWS[1000:])
        agree(model, single)


def test_an_installed_plugin_works_in_the_shards(sharded):
    pytest.importorskip("streamgc_robust")
    with sharded(GradientClustering(3, loss="tukey", seed=0)) as model:
        model.learn_many(ROWS)
        assert misses(model, PLACES) < 0.5


def test_a_worker_that_lacks_the_plugin_says_so(sharded, tmp_path, monkeypatch):
    source = """
        class Local(Huber): pass

        @streamgc.hookimpl
        def streamgc_losses():
            return {"local": Local}
    """
    monkeypatch.setattr(sys, "path", [*sys.path, str(install_sources(tmp_path, {"here": source}))])
    model = GradientClustering(3, loss=importlib.import_module("here").Local())
    words = "shard 0: the worker on .* lacks the loss's plugin .*No module named 'here'.*install it"
    with pytest.raises(LossError, match=words), sharded(model):
        pass


def test_a_lost_shard_is_reported_and_leaves_the_model_as_it_came(three_actors):
    three_actors.call_all("__init__", [(dict,)] * 3)  # they are running, and so among the others
    model, others = GradientClustering(**EXACT), actors(psutil.Process())
    model.learn_many(ROWS[:100])

    def learn():
        with ShardedClustering(model, n_shards=1) as shards:
            shards.learn_many(ROWS)
            (ours,) = set(actors(psutil.Process())) - set(others)
            os.kill(ours.pid, signal.SIGKILL)
            shards.learn_many(ROWS)

    with pytest.raises(ShardLost, match="shard 0 was lost"):
        learn()
    assert model.n_learned == 100


@pytest.mark.parametrize("n_shards", [0, -1, 1.5, True, "2", 501])
def test_an_impossible_number_of_shards_is_refused(n_shards):
    with pytest.raises(ValueError, match="shards"):
        ShardedClustering(GradientClustering(**EXACT), n_shards=n_shards)


def test_learning_outside_the_block_is_refused():
    with pytest.raises(ValueError, match="only inside `with"):
        ShardedClustering(GradientClustering()).learn_many(ROWS)


def test_clusters_are_born_and_end_on_shards(sharded):
    later = [*3 * PLACES[1:], [30, 30, 30]]
    rows = phases(3 * PLACES, later, n=2048)
    model = GradientClustering("auto", window_size=1024, seed=0)
    with sharded(model) as shards:
        shards.learn_many(rows)
        nearest = shards.cluster_labels_[shards.distances_many(rows).argmin(axis=1)]
        np.testing.assert_array_equal(nearest, shards.predict_many(rows))
        events = shards.events()
    assert [event["kind"] for event in events] == [*["birth"] * 4, "end"]
    assert model.events() == events
    assert misses(model, later) < 0.5


def test_two_rings_are_found_on_shards_with_no_k(sharded):
    (rows, truth), model = rings(8192), GradientClustering("auto", granularity=COARSE, seed=0)
    with sharded(model) as shards:
        shards.learn_many(rows)
        labels = shards.predict_many(rows)
        nearest = np.linalg.norm(rows[:, None] - shards.prototypes_, axis=2).argmin(axis=1)
        np.testing.assert_array_equal(shards.prototype_labels_[nearest], labels)
    assert len(model.cluster_labels_) == 2
    assert agreement(truth, labels) > 0.95
    np.testing.assert_array_equal(model.predict_many(rows), labels)


def test_fast_drift_is_followed_on_shards(sharded):
    (rows, truth), model = convoy(5000), GradientClustering(2, seed=0)
    with sharded(model) as shards:
        shards.learn_many(rows)
    assert agreement(truth[-100:], model.predict_many(rows[-100:])) > 0.9
