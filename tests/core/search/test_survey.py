"""`n_clusters="auto"` finds the clusters that there are."""

import numpy as np
import pytest
from sklearn.datasets import load_digits

from benchmarks.feeds import with_a_pair
from benchmarks.streams import SCENARIOS, agreement, prequential, stream
from streamgc import GradientClustering
from streamgc._internal import model_of
from tests.model.streams import Fair, as_csr, documents
from tests.support import SEEDS, LogCosh, blobs, fitted, misses, phases

PLACES = np.array([[0.0, 0], [30, 0], [0, 30], [30, 30]])


def finds(model, rows, truth):
    return (
        len(model.centers) == len(set(truth)) and agreement(truth, model.predict_many(rows)) > 0.98
    )


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(5))
@pytest.mark.parametrize("scenario", SCENARIOS)
def test_each_scenario_is_clustered_with_no_k_given(scenario, seed):
    model = GradientClustering("auto", seed=seed)
    score = prequential(model.learn_many, model.predict_many, stream(scenario, seed))
    assert score >= (0.92 if scenario == "heavy_tails" else 0.98)


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize(("k", "d"), [(40, 16), (80, 8), (80, 32)])
def test_many_clusters_in_a_middling_number_of_features_are_all_found(k, d, seed):
    rows, truth = stream("outliers", seed, k=k, d=d, n=8192)
    model = fitted(rows, "auto", seed=seed)
    assert finds(model, rows[truth >= 0], truth[truth >= 0])


@pytest.mark.parametrize("seed", SEEDS)
def test_two_small_clusters_far_apart_do_not_pass_for_one_wide_one(seed):
    places = 20 * np.random.default_rng(seed).random((80, 32))
    rows, truth = blobs(places, 8192, seed)
    shared = np.concatenate([places[2:], [places[:2].mean(axis=0)]])
    assert finds(fitted(rows, "auto", init=shared, seed=seed), rows, truth)


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize(("d", "gap"), [(64, 10), (160, 15), (256, 20)])
def test_a_pair_in_many_features_is_told_apart_though_all_others_are_much_farther(d, gap, seed):
    rows, truth = blobs(with_a_pair(7, d, gap, seed), 8192, seed)
    assert finds(fitted(rows, "auto", seed=seed), rows, truth)


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize("d", [2, 36, 64])
def test_one_gaussian_is_one_cluster(d, seed):
    model = fitted(blobs(np.zeros((1, d)), 16384, seed)[0], "auto", seed=seed)
    assert [event["kind"] for event in model.events()] == ["birth"]
    assert model.cluster_labels_.tolist() == [0]


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize("d", [2, 8])
def test_outliers_found_no_cluster(d, seed):
    rows, truth = stream("many_outliers", seed, k=4, d=d, n=8192)
    model = fitted(rows, "auto", seed=seed)
    assert len(model.centers) == 4
    assert misses(model, [rows[truth == c].mean(axis=0) for c in range(4)]) < 1


@pytest.mark.parametrize("most", [1, 3])
def test_no_more_than_max_clusters_are_ever_alive(most):
    model, counts = GradientClustering("auto", max_clusters=most, seed=0), set()
    for batch in np.split(stream("late", n=4096).rows, 32):
        model.learn_many(batch)
        counts.add(len(model.centers))
    assert max(counts) == most


@pytest.mark.slow
def test_a_higher_granularity_gives_finer_clusters():
    pairs = np.concatenate([PLACES, PLACES + np.array([3.5, 0])])
    rows = blobs(pairs, 6144)[0]
    coarse, usual, fine = (len(fitted(rows, "auto", granularity=g).centers) for g in (0.25, 1, 4))
    assert coarse <= usual <= fine
    assert coarse <= 4 < 8 <= fine


def test_half_the_granularity_does_not_make_one_cluster_of_embeddings():
    rows, truth = blobs(np.random.default_rng(1).normal(size=(20, 256)), 2048)
    assert finds(fitted(rows, "auto", loss="cosine", granularity=0.5), rows, truth)


@pytest.mark.parametrize("unit", [1e-9, 1e9])
def test_there_is_no_radius_to_set(unit):
    rows, truth = blobs(PLACES, 2048)
    assert finds(fitted(unit * rows, "auto"), unit * rows, truth)


@pytest.mark.parametrize(
    "loss",
    ["squared", "pseudo_huber", "cosine", "jensen_shannon", "huber:matrix=auto", Fair(), LogCosh()],
    ids=lambda loss: loss if isinstance(loss, str) else type(loss).__name__,
)
def test_it_works_with_any_loss(loss):
    rows, truth = blobs(20 * np.eye(4) + 8, 1024)
    assert finds(fitted(rows, "auto", loss=loss), rows, truth)


@pytest.mark.parametrize("form", [pytest.param(list, marks=pytest.mark.slow), as_csr])
def test_it_finds_the_topics_of_sparse_text(form):
    rows, truth = documents(1024, topics=5)
    assert finds(fitted(form(rows), "auto", loss="cosine"), form(rows), truth)


def test_it_finds_topics_among_short_texts_of_which_most_pairs_share_no_word():
    rng = np.random.default_rng(0)
    truth = rng.integers(12, size=6000)
    rows = [
        dict.fromkeys([f"topic {topic}", *rng.integers(1000, size=length).tolist()], 1.0)
        for topic, length in zip(truth, rng.integers(3, 14, len(truth)), strict=True)
    ]
    assert finds(fitted(rows, "auto", loss="cosine"), rows, truth)


def test_with_scale_it_sees_clusters_in_a_feature_of_small_units():
    rows, truth = blobs(PLACES, 2048)
    rows *= [1e4, 1e-3]
    assert finds(fitted(rows, "auto", scale=True), rows, truth)


def test_gaps_make_no_clusters_of_their_own():
    rows, truth = blobs(20 * np.random.default_rng(0).normal(size=(4, 8)), 2048)
    gappy = np.where(np.random.default_rng(1).random(rows.shape) < 0.1, np.nan, rows)
    assert finds(fitted(gappy, "auto", missing="impute"), rows, truth)


def test_given_centers_keep_their_labels_and_the_other_clusters_are_found():
    rows, truth = blobs(PLACES, 4096)
    model = fitted(rows, "auto", init=PLACES[[3, 1]])
    assert finds(model, rows, truth)
    assert model.predict_many(PLACES[[3, 1]]).tolist() == [0, 1]


def test_given_centers_keep_their_labels_and_a_later_cluster_gets_the_next():
    model = fitted(phases(PLACES[:3], PLACES), "auto", init=PLACES[[2, 0, 1]])
    assert model.predict_many(PLACES).tolist() == [1, 2, 0, 3]


def test_more_given_centers_than_max_clusters_are_refused():
    with pytest.raises(ValueError, match="init has 4 centers, but needs 1 to max_clusters=3"):
        GradientClustering("auto", init=PLACES, max_clusters=3)


def test_it_is_refused_without_relocation():
    with pytest.raises(ValueError, match="relocate=False allows no births"):
        GradientClustering("auto", relocate=False)
    model = GradientClustering("auto")
    with pytest.raises(ValueError, match="relocate=False allows no births"):
        model.relocate = False
    assert model.relocate


@pytest.mark.parametrize("seed", range(4))
def test_glitches_that_happen_to_lie_the_same_way_found_no_cluster(seed):
    rng = np.random.default_rng(seed)
    rows = blobs(20 * np.eye(32)[:3], 4096, seed)[0]
    hit = np.flatnonzero(rng.random(len(rows)) < 0.1)
    rows[hit, rng.integers(32, size=len(hit))] += rng.uniform(100, 1000, len(hit))
    model = fitted(rows, "auto", seed=seed)
    assert [event["kind"] for event in model.events()] == ["birth"] * 3


@pytest.mark.parametrize("loss", ["huber", "cosine"])
def test_images_of_digits_are_not_cut_into_scraps(loss):
    digits = load_digits()
    model = fitted(digits.data, "auto", loss=loss)
    assert len(model.centers) <= 25
    assert agreement(digits.target, model.predict_many(digits.data)) > 0.55


@pytest.mark.parametrize("loss", ["huber", "cosine", "huber:matrix=auto"])
def test_running_sums_stay_exact_while_clusters_are_born_and_end(loss):
    places = 30 * np.eye(5) + 5
    rows = phases(places[:2], places[:4], places[2:], places[[0, 4]])
    model = GradientClustering("auto", loss, window_size=512, batch_size=64, seed=0)
    for batch in np.split(rows, len(rows) // 64):
        model.learn_many(batch)
        state = model_of(model).state
        window, engine = state.window.detached(), state.engine
        kept = window.totals(engine.request())
        window.tracker = None
        afresh = window.totals(engine.request())
        np.testing.assert_allclose(kept.gradient, afresh.gradient, atol=1e-8)
        np.testing.assert_allclose(kept.weight, afresh.weight, atol=1e-8)
    assert {"birth", "end"} <= {event["kind"] for event in model.events()[2:]}
