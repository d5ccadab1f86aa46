import copy
import pickle

import numpy as np
import pytest
from scipy import sparse
from sklearn.datasets import load_digits, load_iris
from sklearn.metrics import adjusted_rand_score
from threadpoolctl import threadpool_limits

from streamgc import GradientClustering
from streamgc._core import metric
from streamgc._internal import model_of
from streamgc.losses import Huber, Mahalanobis, PseudoHuber, check_loss
from tests.cli.running import as_csv, streamgc, table
from tests.support import blobs, dicts, fitted, generations

AUTO = "huber:matrix=auto"


def matrix_of(model):
    return metric.learned(model_of(model).state.engine.geometry)


def slanted(n=3000, seed=0):
    """Return three long clusters that lie side by side, along no axis."""
    rng = np.random.default_rng(seed)
    labels = rng.integers(3, size=n)
    rows = rng.normal(size=(n, 3)) * [2.5, 0.4, 0.4] + np.outer(labels, [3.0, 3.5, 0.0])
    return rows @ np.linalg.qr(np.random.default_rng(1).normal(size=(3, 3)))[0], labels


def glitched(rows, rng, share=0.05):
    """Put one cell of some rows 100 to 1,000 deviations out."""
    out, bad = rows.copy(), np.flatnonzero(rng.random(len(rows)) < share)
    cells = rng.integers(rows.shape[1], size=len(bad))
    sizes = rng.choice([-1, 1], len(bad)) * rng.uniform(100, 1000, len(bad))
    out[bad, cells] += sizes * rows.std(axis=0)[cells]
    return out


def agreement(model, rows, labels):
    return adjusted_rand_score(labels, model.predict_many(rows))


def one_pass(rows, labels, loss, seed, glitches):
    rng = np.random.default_rng(seed)
    given = rng.permutation(rows)
    model = fitted(
        glitched(given, rng) if glitches else given, len(set(labels)), loss=loss, seed=seed
    )
    model.converge()
    return agreement(model, rows, labels)


@pytest.mark.parametrize("glitches", [False, True])
def test_standardised_iris_is_found_from_its_150_rows(glitches):
    rows, labels = load_iris(return_X_y=True)
    rows = (rows - rows.mean(axis=0)) / rows.std(axis=0)
    assert min(one_pass(rows, labels, AUTO, seed, glitches) for seed in range(5)) > 0.85


@pytest.mark.slow
@pytest.mark.parametrize("glitches", [False, True])
def test_digits_gain_over_the_euclidean_distance(glitches):
    """One seed's gain varies by as much as the mean gain, so it takes many to show."""
    rows, labels = load_digits(return_X_y=True)
    with threadpool_limits(1):  # idle BLAS threads would spin on the core of another test
        plain, auto = (
            np.mean([one_pass(rows, labels, loss, seed, glitches) for seed in range(64)])
            for loss in ("huber", AUTO)
        )
    assert auto > plain + 0.04


@pytest.mark.parametrize("kind", [Huber, PseudoHuber, Mahalanobis])
def test_long_clusters_are_told_apart_and_the_given_loss_is_left_alone(kind):
    (rows, labels), loss = slanted(), kind(matrix="auto")
    before = dict(vars(loss))
    model = fitted(rows, 3, loss=loss)
    assert agreement(model, rows, labels) > 0.98 > 0.9 > agreement(fitted(rows, 3), rows, labels)
    assert vars(loss) == before
    assert model.clone().loss.matrix == "auto"


def test_round_clusters_keep_the_euclidean_distance_though_rows_are_few():
    rows = blobs(20 * np.eye(32)[:3], 100)[0]
    model = fitted(rows, 3, loss=AUTO, batch_size=100)
    assert np.linalg.cond(matrix_of(model)) < 1.5


def test_a_feature_that_hardly_varies_does_not_decide_every_distance():
    rows, labels = blobs([[0, 0, 0], [10, 0, 0], [0, 10, 0]], 4096)
    rows[:, 2] = 0.0
    model = fitted(rows, 3, loss=AUTO)
    assert np.median(model.score_many(rows + np.array([0, 0, 1.0]))) < 1
    assert agreement(model, rows, labels) > 0.99


def test_glitches_do_not_shape_the_matrix():
    rows = slanted()[0]
    spoiled = glitched(rows, np.random.default_rng(0), share=0.2)
    clean, dirty = (matrix_of(fitted(each, 3, loss=AUTO)) for each in (rows, spoiled))
    np.testing.assert_allclose(dirty, clean, atol=0.06)


@pytest.mark.parametrize("step_size", [None, 1.9])
def test_steps_hold_the_matrix_and_never_raise_the_cost(step_size):
    model = fitted(slanted(1280)[0] / 1000, 3, loss=AUTO, step_size=step_size)
    matrix, costs = matrix_of(model), [model.cost]
    for _ in range(20):
        model.step()
        costs.append(model.cost)
    model.converge()
    assert np.diff(costs).max() <= 1e-12 * costs[0]
    np.testing.assert_array_equal(matrix_of(model), matrix)
    assert np.linalg.eigvalsh(matrix)[-1] == pytest.approx(1.0)


def test_restarts_leave_labels_with_their_clusters():
    rows = slanted(4096)[0]
    model = fitted(rows[:256], 3, loss=AUTO)
    early = model.predict_many(rows)
    model.learn_many(rows[256:])
    assert (model.predict_many(rows) == early).mean() > 0.98
    assert generations(model) == [0, 0, 0]


def test_given_centers_move_only_by_steps_without_relocation():
    rows = slanted()[0]
    model = fitted(rows, 3, loss=AUTO, init=rows[:3], relocate=False, step_size=1e-9)
    np.testing.assert_allclose(model.cluster_centers_, rows[:3], atol=1e-6)
    assert np.linalg.cond(matrix_of(model)) > 2


def test_the_matrix_follows_a_change_of_shape():
    rows, labels = slanted(12_000)
    model = fitted(rows[:4000], 3, loss=AUTO, window_size=1024)
    model.learn_many(turned := rows[:, [1, 2, 0]])
    assert agreement(model, turned, labels) > 0.98


def test_scale_and_gaps_go_with_it():
    rows, labels = slanted()
    rows = rows * [1e-6, 1.0, 1e6]
    gaps = np.where(np.random.default_rng(0).random(rows.shape) < 0.05, np.nan, rows)
    model = fitted(gaps, 3, loss=AUTO, scale=True, missing="impute")
    assert agreement(model, rows, labels) > 0.95


def test_a_late_feature_counts_in_scores_and_then_joins_the_matrix():
    rows, labels = slanted(6000)
    model = fitted(rows[:0], 3, loss=AUTO, window_size=1024)
    for x in dicts(rows[:1000, :2]):
        model.learn_one(x)
    assert model.score_one({0: 0.0, 1: 0.0, 2: 1e3}) > 10
    for x in dicts(rows[1000:]):
        model.learn_one(x)
    assert adjusted_rand_score(labels, [model.predict_one(x) for x in dicts(rows)]) > 0.98


@pytest.mark.parametrize("stop", [0, 100, 700, 2100])
@pytest.mark.parametrize("options", [{}, {"scale": True, "missing": "impute"}])
def test_a_stored_model_goes_on_exactly(stop, options, tmp_path):
    rows, options = slanted()[0], {"loss": AUTO, "window_size": 1024, **options}
    model, whole = fitted(rows[:stop], 3, **options), fitted(rows, 3, **options)
    model.predict_many(rows)
    model.save(tmp_path / "model")
    twins = GradientClustering.load(tmp_path / "model"), pickle.loads(pickle.dumps(model))
    for twin in (*twins, copy.deepcopy(model), model):
        twin.learn_many(rows[stop:])
        np.testing.assert_array_equal(twin.cluster_centers_, whole.cluster_centers_)
        np.testing.assert_array_equal(twin.score_many(rows), whole.score_many(rows))


def test_sparse_rows_give_what_dense_ones_do():
    rows = sparse.random(600, 200, density=0.02, format="csr", random_state=0)
    a, b = (fitted(each, 2, loss=AUTO, relocate=False) for each in (rows, rows.toarray()))
    np.testing.assert_allclose(a.cluster_centers_, b.cluster_centers_, atol=1e-12)


@pytest.mark.parametrize("form", [np.asarray, sparse.csr_matrix])
def test_a_table_that_is_too_wide_is_refused(form):
    model = GradientClustering(2, loss=AUTO)
    with pytest.raises(ValueError, match=r'257 features .* 256 for matrix="auto"'):
        model.learn_many(form(np.ones((5, 257))))
    assert model.n_learned == 0


def test_a_row_that_brings_too_many_features_is_refused_and_changes_nothing():
    model = fitted(slanted(300)[0], 3, loss=AUTO)
    before = pickle.dumps(model)
    with pytest.raises(ValueError, match='256 for matrix="auto"'):
        model.learn_one(dict.fromkeys(range(257), 1.0))
    assert pickle.dumps(model) == before


@pytest.mark.parametrize(
    "rows",
    [np.ones((600, 3)), np.eye(3)[:2], slanted(600)[0][:, :1], slanted(600)[0] * 1e140,
     slanted(600)[0] * 1e-140],
    ids=["identical", "fewer than k", "one feature", "huge", "tiny"],
)  # fmt: skip
def test_degenerate_rows_give_a_usable_matrix(rows):
    model = fitted(rows, 3, loss=AUTO)
    model.converge()
    assert np.isfinite(model.score_many(rows)).all()
    assert np.linalg.eigvalsh(matrix_of(model))[0] > 0


def test_the_checker_accepts_it():
    assert check_loss(AUTO).verdict == "converges"


def test_the_command_learns_it():
    rows, labels = slanted()
    out = table(streamgc("run", "-", "-k", 3, "--loss", AUTO, stdin=as_csv(rows, "x,y,z")).stdout)
    assert adjusted_rand_score(labels[1000:], [row["cluster"] for row in out[1000:]]) > 0.98
