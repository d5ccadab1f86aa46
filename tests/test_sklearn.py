import re
from pathlib import Path

import joblib
import numpy as np
import pandas as pd
import pytest
from scipy import sparse
from sklearn.base import clone
from sklearn.datasets import make_blobs
from sklearn.exceptions import ConvergenceWarning
from sklearn.metrics import adjusted_rand_score
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.utils.estimator_checks import check_estimator

from streamgc import GradientClustering
from streamgc.sklearn import GradientClusterer
from tests.cli.running import as_csv, streamgc, table

CENTERS = [[0, 0], [30, 5], [10, 40], [50, 50]]
X, TRUTH = make_blobs(600, centers=CENTERS, shuffle=False, random_state=0)


def clusterer(n_clusters=4, **settings):
    return GradientClusterer(n_clusters, random_state=0, **settings)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::sklearn.exceptions.SkipTestWarning")
@pytest.mark.parametrize(
    "settings",
    [{}, {"n_clusters": "auto"}, {"scale": True, "missing": "impute", "mark_outliers": True}],
    ids=str,
)
def test_scikit_learns_own_checks_pass(settings):
    results = check_estimator(GradientClusterer(**settings), on_fail=None)
    assert len(results) > 40
    assert {r["check_name"]: r["exception"] for r in results if r["status"] == "failed"} == {}


def test_it_has_every_parameter_of_the_river_estimator():
    ours, theirs = GradientClusterer().get_params(), GradientClustering()._get_params()
    assert ours.keys() ^ theirs.keys() == {"seed", "random_state", "mark_outliers"}
    assert [name for name in theirs if ours.get(name) != theirs[name]] == ["window_size", "missing"]


@pytest.mark.parametrize("n_clusters", [4, "auto"])
def test_fit_finds_sorted_clusters_and_numbers_them_from_zero(n_clusters):
    fitted = clusterer(n_clusters).fit(X)
    assert adjusted_rand_score(TRUTH, fitted.labels_) == 1
    assert fitted.cluster_labels_.tolist() == [0, 1, 2, 3]
    distances = np.linalg.norm(X[:, None] - fitted.cluster_centers_, axis=2)
    np.testing.assert_allclose(fitted.transform(X), distances)
    assert fitted.score(X) == pytest.approx(-(distances.min(axis=1) ** 2).sum())


def test_fit_is_the_routine_of_the_command():
    rows = table(streamgc("fit", "-", "-k", 7, stdin=as_csv(X)).stdout)
    labels = clusterer(7, missing="impute").fit_predict(X)
    assert [int(row["cluster"]) for row in rows] == labels.tolist()


def test_it_works_in_a_pipeline_with_frames_and_survives_joblib(tmp_path):
    frame = pd.DataFrame(X, columns=["a", "b"], index=np.arange(600) + 7)
    pipeline = make_pipeline(StandardScaler(), clusterer()).set_output(transform="pandas")
    distances = pipeline.fit_transform(frame)
    assert list(distances) == [f"gradientclusterer{label}" for label in range(4)]
    assert distances.index.equals(frame.index)
    joblib.dump(pipeline, tmp_path / "p")
    loaded = joblib.load(tmp_path / "p", mmap_mode="r")
    assert loaded.predict(frame).tolist() == distances.to_numpy().argmin(axis=1).tolist()
    assert loaded[-1].partial_fit(loaded[0].transform(frame)).model_.n_learned == 1200


def test_a_grid_search_finds_the_number_of_clusters():
    order = np.random.default_rng(0).permutation(600)
    search = GridSearchCV(
        clusterer(), {"n_clusters": [2, 4, 7]}, scoring="adjusted_rand_score", cv=2
    )
    assert search.fit(X[order], TRUTH[order]).best_params_ == {"n_clusters": 4}


@pytest.mark.parametrize("method", ["fit", "partial_fit"])
def test_weights_pull_the_centers(method):
    learn = getattr(clusterer(1, loss="squared"), method)
    fitted = learn([[0.0], [10.0], [99.0]], sample_weight=[1.5, 0.5, 0])
    assert fitted.cluster_centers_[0, 0] == pytest.approx(2.5)


def test_sparse_rows_too_wide_to_be_made_dense_are_clustered():
    rng = np.random.default_rng(0)
    truth = np.repeat(np.arange(3), 2000)
    columns = 300_000 * truth[:, None] + rng.integers(12, size=(6000, 5))
    rows = sparse.csr_array(
        (np.ones(30_000), columns.ravel(), np.arange(0, 30_001, 5)), (6000, 2**20)
    )
    fitted = clusterer(3, loss="cosine", window_size=1000).fit(rows)
    assert adjusted_rand_score(truth, fitted.labels_) == 1


def test_partial_fit_labels_each_batch_after_a_step_on_it():
    online = clusterer("auto")
    first = np.random.default_rng(0).permutation(X[:300])
    assert online.partial_fit(first) is online
    before = online.predict(X[:300])
    online.partial_fit(X[300:400])  # less than a batch, of a cluster that is new
    assert online.labels_.tolist() == online.predict(X[300:400]).tolist()
    assert set(online.labels_).isdisjoint(before)
    assert online.predict(X[:300]).tolist() == before.tolist()


def test_a_parameter_that_is_set_between_batches_takes_effect_or_is_refused():
    online = clusterer().fit(X).set_params(halflife=50)
    assert online.partial_fit(X).model_.halflife == 50
    with pytest.raises(ValueError, match="n_clusters is fixed"):
        online.set_params(n_clusters=3).partial_fit(X)


def test_outliers_are_marked_only_on_request():
    rows = np.vstack([X, [[900, -900]]])
    plain = clusterer().fit(rows)
    marking = clone(plain).set_params(mark_outliers=True).fit(rows)
    assert plain.labels_.min() == 0
    assert marking.labels_.tolist() == [*plain.labels_[:-1], -1]
    assert marking.partial_fit(rows[-2:]).labels_[-1] == -1


@pytest.mark.parametrize(
    ("settings", "weights", "cause"),
    [
        ({"window_size": 0}, None, "window_size"),
        ({"mark_outliers": "no"}, None, "mark_outliers"),
        ({"n_clusters": 601}, None, "n_samples=600"),
        ({}, -np.ones(600), "cannot be negative"),
        ({}, np.zeros(600), "weight of zero"),
    ],
)
def test_a_mistake_is_named(settings, weights, cause):
    with pytest.raises(ValueError, match=cause):
        clusterer(**settings).fit(X, sample_weight=weights)


def test_the_python_in_the_docs_runs():
    page, names = Path(__file__).parents[1] / "docs/scikit-learn.md", {}
    exec(re.search(r"```python\n(.*?)```", page.read_text(), re.DOTALL)[1], names)
    assert names["distances"].shape == (len(names["labels"]), 3)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("store", [np.asarray, np.float32, sparse.csr_array])
@pytest.mark.parametrize("n", [8, 3000])
def test_fewer_distinct_rows_than_clusters_are_warned_of_as_by_kmeans(store, n):
    rows = store(np.resize(np.array(CENTERS, float), (n, 2)))
    with pytest.warns(ConvergenceWarning, match="8 clusters .* only 4 distinct rows") as caught:
        clusterer(8).fit(rows)
    assert len(caught) == 1
    clusterer(4).fit(rows)
    clusterer("auto").fit(rows)
    with pytest.warns(ConvergenceWarning, match="only 3 distinct rows"):
        clusterer(4).fit(rows, sample_weight=np.arange(n) % 4)
