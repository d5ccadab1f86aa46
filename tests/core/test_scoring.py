"""A score weighs how far, how new and how rare a row's place is."""

import pickle

import numpy as np
import pytest
from scipy import sparse
from sklearn.metrics import roc_auc_score

from benchmarks import feeds
from streamgc import GradientClustering
from streamgc.sklearn import GradientClusterer
from tests.model.streams import Fair
from tests.support import LogCosh, blobs, dicts, fitted

PLACES = 20 * np.eye(4)[:3]
KINDS = [("auto", "huber"), (3, "huber"), (2, "huber"), (3, "squared"), (3, Fair()), (3, LogCosh())]


def on_arrival(rows, k="auto", **options):
    """Score each batch, and then learn it."""
    model, scores = GradientClustering(k, seed=0, **options), []
    for start in range(0, rows.shape[0], 256):
        scores.append(model.score_many(rows[start : start + 256]))
        model.learn_many(rows[start : start + 256])
    return np.concatenate(scores)


def with_faults(n, *spans):
    rows, faulty = blobs(PLACES, n)[0], np.zeros(n, bool)
    for start, length in spans:
        faulty[start : start + length] = True
    rows[faulty] = blobs([[0, 0, 0, 90]], faulty.sum(), 1)[0]
    return rows, faulty


@pytest.mark.parametrize(("k", "loss"), KINDS)
@pytest.mark.parametrize(("start", "length"), [(5110, 10), (5119, 300), (900, 300)])
def test_a_fault_is_flagged_for_as_long_as_it_lasts_and_nothing_else_is(k, loss, start, length):
    rows, faulty = with_faults(6000, (start, length))
    assert np.array_equal(on_arrival(rows, k, loss=loss) > 1, faulty)


@pytest.mark.parametrize("k", ["auto", 3])
def test_a_fault_that_comes_again_is_flagged_again(k):
    rows, faulty = with_faults(9000, (5000, 150), (6500, 150), (8000, 150))
    assert np.array_equal(on_arrival(rows, k) > 1, faulty)


@pytest.mark.parametrize("k", ["auto", 3, 1])
@pytest.mark.parametrize("start", [5000, 5119, 5120, 5900])
def test_a_state_that_stays_is_normal_after_an_eighth_to_a_third_of_the_window(k, start):
    rows, _ = with_faults(9000, (start, 9000))
    flagged = np.flatnonzero(on_arrival(rows, k) > 1) - start
    assert np.array_equal(flagged, np.arange(len(flagged)))
    assert 4096 / 8 <= len(flagged) <= 4096 / 3


@pytest.mark.parametrize(("k", "loss"), KINDS)
def test_a_small_cluster_that_has_always_been_there_ranks_first_and_is_not_flagged(k, loss):
    rows, truth = feeds.blobs([*PLACES, [0, 0, 0, 40]], 8192, 0, odds=[33, 33, 33, 1])
    scores = on_arrival(rows, k, loss=loss)[2048:]
    assert scores.max() < 1
    assert roc_auc_score(truth[2048:] == 3, scores) > 0.97


@pytest.mark.parametrize(("k", "loss"), KINDS)
def test_gross_outliers_are_all_flagged_though_they_are_a_fifth_of_the_rows(k, loss):
    rng, rows = np.random.default_rng(1), blobs(PLACES, 6000)[0]
    gross = rng.random(len(rows)) < 0.2
    rows[gross] = rng.uniform(-2000, 2000, (gross.sum(), 4))
    assert np.array_equal(on_arrival(rows, k, loss=loss)[256:] > 1, gross[256:])


@pytest.mark.parametrize("k", ["auto", 8])
def test_clusters_with_a_tight_core_and_a_wide_halo_raise_no_alarm(k):
    assert np.mean(on_arrival(feeds.stays(0).rows, k) > 1) < 0.01


def test_clusters_that_drift_raise_no_alarm():
    assert np.mean(on_arrival(feeds.drifting(feeds.sites(3, 2, 0), 0.02, 0).rows, 3) > 1) < 0.01


def directions(rows):
    return rows / np.linalg.norm(rows, axis=1)[:, None]


@pytest.mark.parametrize("loss", ["cosine", "huber"])
@pytest.mark.parametrize("k", ["auto", 10])
def test_among_loose_topics_an_unrelated_direction_is_flagged(k, loss):
    rng = np.random.default_rng(0)
    topics = directions(rng.normal(size=(10, 128)))[rng.integers(10, size=4096)]
    rows = directions(topics + rng.uniform(0.02, 0.15, (4096, 1)) * rng.normal(size=topics.shape))
    model = fitted(rows[:3072], k, loss=loss)
    assert np.mean(model.score_many(rows[3072:]) > 1) < 0.02
    assert np.mean(model.score_many(directions(rng.normal(size=(200, 128)))) > 1) > 0.9


def test_repeated_lines_give_few_outliers_and_modest_scores():
    rng = np.random.default_rng(0)
    lines = directions(rng.normal(size=(60, 64))).astype(np.float32)
    scores = on_arrival(lines[rng.zipf(1.6, 4096) % 60], loss="cosine")
    assert np.mean(scores > 1) < 0.05
    assert scores.max() < 100


def documents(n, first_word=0):
    rng = np.random.default_rng(first_word)
    words = first_word + 12 * rng.integers(4, size=(n, 1)) + rng.integers(12, size=(n, 10))
    cells = np.arange(words.size) // 10, words.ravel()
    return sparse.csr_array((np.ones(words.size), cells), (n, 50_000))


def test_a_burst_of_other_words_is_flagged_in_sparse_rows():
    X = sparse.vstack([documents(5000), documents(300, 900), documents(700)], format="csr")
    flagged = on_arrival(X, loss="cosine") > 1
    assert flagged[5000:5300].all()
    assert np.delete(flagged, range(5000, 5300)).mean() < 0.01


@pytest.mark.parametrize("loss", ["huber", "cosine"])
def test_one_row_and_many_have_the_same_score(loss):
    rows = blobs(PLACES, 600)[0]
    texts = [
        {f"w{word}": count for word, count in zip(row.indices, row.data.tolist(), strict=True)}
        for row in sparse.csr_matrix(documents(600))
    ]
    for given in (dicts(rows), [text | {f"rare{i}": 1.0} for i, text in enumerate(texts)]):
        model = fitted(given[:520], 3, loss=loss, outlier_rate=0.1)
        scores = list(map(model.score_one, given[520:]))
        assert scores == pytest.approx(model.score_many(given[520:]).tolist())


@pytest.mark.parametrize("rate", [0.002, 0.02, 0.2])
@pytest.mark.parametrize("k", ["auto", 3])
def test_about_the_share_that_was_asked_for_is_flagged(k, rate):
    rows = blobs(PLACES, 24_000)[0]
    assert np.mean(on_arrival(rows, k, outlier_rate=rate)[4096:] > 1) == pytest.approx(
        rate, rel=0.4
    )
    clusterer = GradientClusterer(k, outlier_rate=rate, mark_outliers=True, random_state=0)
    assert np.mean(clusterer.fit_predict(rows[:2000]) == -1) == pytest.approx(rate, rel=0.4)


def test_the_rate_can_be_changed_on_a_model_that_is_under_way():
    rows = blobs(PLACES, 4096)[0]
    model = fitted(rows, 3)
    for rate in (0.1, 0.3, None):
        model.outlier_rate = rate
        assert np.mean(model.score_many(rows) > 1) == pytest.approx(rate or 0, abs=0.03)


@pytest.mark.parametrize("rate", [0, 1, -0.1, "0.1", np.nan])
def test_a_rate_that_is_no_share_is_refused(rate):
    with pytest.raises(ValueError, match="outlier_rate"):
        GradientClustering(outlier_rate=rate)


@pytest.mark.parametrize("rate", [None, 0.05])
def test_scores_are_the_same_whether_or_not_a_model_was_read_or_stored(rate, tmp_path):
    rows, _ = with_faults(7000, (5000, 200))
    unread, read = (fitted(rows[:5200], "auto", outlier_rate=rate) for _ in range(2))
    read.score_many(rows)
    read.save(tmp_path / "model")
    models = (
        unread,
        read,
        GradientClustering.load(tmp_path / "model"),
        pickle.loads(pickle.dumps(read)),
    )
    for model in models:
        model.learn_many(rows[5200:])
    assert all(np.array_equal(model.score_many(rows), unread.score_many(rows)) for model in models)


def test_a_fit_flags_outliers_and_no_cluster_whatever_the_order():
    rows = np.concatenate(
        [*(blobs([place], 900)[0] for place in PLACES), blobs([[0, 0, 0, 40]], 30)[0]]
    )
    rows[::500] += 300 * np.eye(4)[np.arange(6) % 4] * np.arange(1, 7)[:, None]
    labels = GradientClusterer(3, mark_outliers=True, random_state=0).fit_predict(rows)
    assert np.flatnonzero(labels == -1).tolist() == list(range(0, len(rows), 500))
