"""With default settings, a model decides what each column is."""

import pickle
from collections import Counter
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import sparse
from sklearn.datasets import load_digits
from sklearn.metrics import adjusted_rand_score
from sklearn.preprocessing import scale

from streamgc import GradientClustering, losses
from streamgc._internal import model_of, units_of
from streamgc.sklearn import GradientClusterer
from tests.support import SEEDS, LogCosh, blobs, fitted

PLACES = 20 * np.eye(3)


def unlike(seed=0, n=1500):
    """Return three clusters, and an unrelated column in a far larger unit."""
    rows, truth = blobs(PLACES, n, seed)
    return np.c_[rows, np.random.default_rng(seed).normal(0, 1e4, n)], truth


def survey(seed=0, n=1500):
    """Return answers from 1 to 5, and an unrelated age."""
    rows, truth = blobs([[1.5, 4.5, 3] * 3, [3, 1.5, 4.5] * 3, [4.5, 3, 1.5] * 3], n, seed, 0.7)
    ages = np.random.default_rng(seed).integers(20, 60, n)
    return np.c_[rows.round().clip(1, 5), ages], truth


def amounts(seed=0, n=1500):
    """Return small orders and large ones, each of which spans an order of magnitude."""
    rows, truth = blobs(np.log([[20, 3, 50], [900, 150, 4000]]), n, seed, 0.7)
    return np.exp(rows), truth


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize("table", [unlike, survey, amounts])
def test_a_stream_and_a_fit_are_right_whatever_the_units(table, seed):
    rows, truth = table(seed)
    assert adjusted_rand_score(truth, fitted(rows, "auto", seed=seed).predict_many(rows)) > 0.9
    found = GradientClusterer("auto", random_state=seed).fit_predict(rows)
    assert adjusted_rand_score(truth, found) > 0.9


@pytest.mark.parametrize("loss", ["huber", LogCosh()])
def test_skewed_amounts_go_by_their_logarithms_and_are_reported_in_their_own_units(loss):
    rows, _ = amounts()
    model = fitted(rows, 2, loss=loss)
    assert list(units_of(model).logged) == [0, 1, 2]
    centers = np.sort(model.cluster_centers_, axis=0)
    assert centers == pytest.approx(np.array([[20, 3, 50], [900, 150, 4000]]), rel=0.2)
    labels = [model.predict_one(dict(enumerate(row))) for row in rows.tolist()]
    assert labels == model.predict_many(rows).tolist()


def test_units_survive_a_snapshot(tmp_path):
    rows, _ = amounts(n=9000)
    model = fitted(rows[:700], 2)
    model.save(tmp_path / "model")
    copies = GradientClustering.load(tmp_path / "model"), pickle.loads(pickle.dumps(model))
    for each in (model, *copies):
        each.learn_many(rows[700:])
    assert [each.centers for each in copies] == [model.centers] * 2


def one_unit():
    rng = np.random.default_rng(0)
    directions = rng.normal(size=(600, 40)) / np.arange(1, 41)
    words = [
        Counter(f"w{word % 90}" for word in rng.zipf(1.5, rng.integers(3, 40))) for _ in range(600)
    ]
    return {
        "embeddings": directions / np.linalg.norm(directions, axis=1)[:, None],
        "standard scores": scale(np.c_[rng.lognormal(0, 2, 600), rng.normal(size=(600, 2))]),
        "pixels": load_digits().data,
        "words": words,
        "shares": rng.dirichlet([30, 5, 0.3, 0.1, 0.05], 600),
        "coordinates": pd.DataFrame(
            rng.normal([48, 11], [0.01, 2], (600, 2)), columns=["lat", "lon"]
        ),
        "clusters far apart along one feature": blobs([[5, 5], [50, 5], [900, 5]], 600)[0],
    }


@pytest.mark.parametrize("kind", one_unit())
def test_features_of_one_unit_are_left_alone(kind):
    assert not units_of(fitted(one_unit()[kind], 3)).scaled


@pytest.mark.parametrize(
    "options",
    [
        {"scale": False},
        {"init": np.eye(4)[:3]},
        {"loss": "huber:delta=3"},
        {"loss": losses.Huber(matrix=np.eye(4))},
        {"loss": "cosine"},
    ],
)
def test_nothing_is_scaled_once_the_user_has_given_something_in_the_datas_units(options):
    assert not units_of(fitted(unlike()[0], 3, **options)).scaled


def test_a_large_unit_that_wakes_late_is_scaled():
    rows, truth = unlike(n=6 * 1024)
    rows[:2000, 3] = 0
    model = fitted(rows, 3, window_size=1024)
    assert adjusted_rand_score(truth[-1024:], model.predict_many(rows[-1024:])) > 0.95


def test_a_time_among_the_features_draws_one_warning():
    frame = pd.DataFrame(blobs(PLACES, 900)[0]).assign(ts=1.79e12 + 1000 * np.arange(900))
    with pytest.warns(UserWarning, match="'ts' looks like a time") as caught:
        fitted(frame, 3).learn_many(frame)
    assert len(caught) == 1


def readings(first):
    """One dict in ten lacks the pressure, from the `first` on."""
    rows, truth = blobs(np.c_[PLACES, [1000] * 3], 1200)
    named = pd.DataFrame(rows, columns=["a", "b", "c", "pressure"]).to_dict("records")
    for row in named[first::10]:
        del row["pressure"]
    return named, truth


@pytest.mark.parametrize("first", [0, 5, 600])
@pytest.mark.parametrize("scale", ["auto", True])
def test_a_usual_feature_that_a_dict_lacks_is_a_gap(first, scale):
    rows, truth = readings(first)
    model = GradientClustering("auto", scale=scale, seed=0)
    for row in rows:
        model.learn_one(row)
    assert [center["pressure"] for center in model.centers.values()] == pytest.approx(
        [1000] * 3, abs=1
    )
    assert adjusted_rand_score(truth, [model.predict_one(row) for row in rows]) == 1
    assert max(map(model.score_one, rows)) < 1
    assert fitted(rows, "auto", scale=scale).centers == model.centers


def test_a_one_hot_key_that_a_dict_lacks_is_zero():
    rows = [{"x": i % 7, "red" if i % 10 else "blue": 1} for i in range(1, 601)]
    assert fitted(rows, 1).centers[0]["red"] == pytest.approx(0.9, abs=0.01)


def test_gaps_cost_nothing_until_the_first():
    rng = np.random.default_rng(0)
    X = sparse.random_array((512, 2000), density=0.005, rng=rng, format="csr")
    model = fitted(X, 3)
    assert model_of(model).state.window.sparse
    assert model.centers == fitted(X, 3, missing="raise").centers


@pytest.mark.parametrize("loss", ["huber", "cosine", LogCosh()])
def test_a_first_gap_may_come_at_any_time_and_in_any_call(loss):
    rows, truth = blobs(20 * np.eye(3).repeat(2, axis=1), 1000)
    gappy = np.where(np.arange(6) == np.arange(1000)[:, None] % 6, np.nan, rows)
    model = fitted(rows[:512], 3, loss=loss)
    assert adjusted_rand_score(truth, model.predict_many(gappy)) == 1
    assert np.isfinite(model.score_many(gappy)).all()
    model.learn_many(gappy[512:600])
    assert np.isfinite(model.cost)
    model.learn_many(gappy[600:])
    assert adjusted_rand_score(truth, model.predict_many(rows)) == 1


def test_the_example_in_the_docs_runs():
    page = (Path(__file__).parents[2] / "docs/columns.md").read_text()
    names = {}
    exec(page.split("```python\n")[1].split("```")[0], names)
    large = max(names["model"].centers.values(), key=lambda center: center["amount"])
    assert (large["amount"], large["channel"]) == (pytest.approx(4000, rel=0.1), "sales")
