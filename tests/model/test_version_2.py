"""Models stored in format version 2 open whole, and go on learning.

The files, and what is expected of them, were written by the release 81d6005.

================  ==========================================================================
settled           automatic k, with an ended cluster, a baseline and waiting rows
drifting          automatic k, caught with a short horizon while its clusters move
relocated         k given, after a relocation
sparse            k given, on sparse rows
sparse-automatic  automatic k, on sparse rows with the cosine loss
matrix            a learned matrix, without which its long clusters would be cut across
scaled-gaps       automatic k, scaling and imputing, with units from a thousandth to a thousand
clusterer         a fitted `GradientClusterer` with automatic k
================  ==========================================================================
"""

import json
import pickle
from pathlib import Path

import numpy as np
import pytest

from streamgc import GradientClustering
from tests.support import blobs

DATA = Path(__file__).parents[1] / "data" / "version-2"
EXPECTED = json.loads((DATA / "expected.json").read_text())
MODELS = ["settled", "drifting", "relocated", "sparse", "sparse-automatic", "matrix", "scaled-gaps"]

pytestmark = pytest.mark.filterwarnings("ignore:Trying to unpickle estimator GradientClusterer")


@pytest.fixture(params=["sgc", "pickle"])
def opened(request):
    """Open a model by name, from its snapshot or from its pickle."""

    def read(name):
        path = DATA / f"{name}.{request.param}"
        if request.param == "sgc":
            return GradientClustering.load(path)
        return pickle.loads(path.read_bytes())

    return read


def texts(topics, n):
    """Return dicts with the 4 words of each topic in turn, and 3 of 300 stray words."""
    rng = np.random.default_rng(2)
    return [
        {f"t{topic}w{word}": 1 + rng.random() / 2 for word in range(4)}
        | {f"s{word}": 0.25 for word in rng.integers(300, size=3)}
        for topic in np.resize(topics, n)
    ]


def around(places, n, shape=None, speed=0.0):
    """Return dicts around each place in turn, which move along the first feature at `speed`."""
    names = list(places[0])
    noise = np.random.default_rng(2).normal(size=(n, len(names)))
    rows = np.resize([list(place.values()) for place in places], noise.shape)
    rows = rows + (noise if shape is None else noise @ shape)
    rows[:, 0] += speed * np.arange(n)
    return [dict(zip(names, row, strict=True)) for row in rows.tolist()]


def more_rows(expected, n):
    """Return the next rows of a model's stream: one from each probe's cluster in turn."""
    if "topics" in expected:
        return texts(expected["topics"], n)
    return around(expected["probes"], n, expected.get("shape"), expected.get("speed", 0.0))


def learn(model, rows):
    for x in rows:
        model.learn_one(x)


def labels_of(model, rows):
    return [model.predict_one(x) for x in rows]


@pytest.mark.parametrize("name", MODELS)
def test_it_opens_with_the_same_labels_centers_and_events(opened, name):
    model, expected = opened(name), EXPECTED[name]
    assert (model.n_clusters, model.n_learned) == (expected["n_clusters"], expected["n_learned"])
    assert model.feature_names_in_ == expected["features"]
    assert model.cluster_labels_.tolist() == expected["labels"]
    np.testing.assert_allclose(model.cluster_centers_, expected["centers"], rtol=1e-12)
    assert model.events() == expected["events"]
    assert [c["generation"] for c in model.clusters().values()] == expected["generations"]
    assert labels_of(model, expected["probes"]) == expected["probe_labels"]


@pytest.mark.parametrize("name", MODELS)
def test_it_opens_with_the_same_distances_and_cost_and_the_same_plain_outliers(opened, name):
    model, expected = opened(name), EXPECTED[name]
    distances = [list(model.distances_one(x).values()) for x in expected["probes"]]
    np.testing.assert_allclose(distances, expected["probe_distances"], rtol=1e-6)
    flagged = np.array([model.score_one(x) > 1 for x in expected["probes"]])
    before = np.array(expected["probe_scores"])
    assert flagged[before > 2].all()
    assert not flagged[before < 0.5].any()
    assert model.cost == pytest.approx(expected["cost"], rel=1e-9)


@pytest.mark.parametrize("name", MODELS)
def test_its_clusters_keep_their_labels_as_it_goes_on_learning(opened, name):
    model, expected = opened(name), EXPECTED[name]
    # Several windows, so that none of the stored rows is left, and whole turns of the clusters.
    k = len(expected["probes"])
    rows = more_rows(expected, 400 * k)
    learn(model, rows)
    assert model.n_learned == expected["n_learned"] + len(rows)
    assert not np.array_equal(model.cluster_centers_, expected["centers"])
    probes = rows[-k:] if name == "drifting" else expected["probes"]
    assert labels_of(model, probes) == expected["probe_labels"]
    assert model.cluster_labels_.tolist() == expected["labels"]
    assert model.events() == expected["events"]


@pytest.mark.parametrize("name", MODELS)
def test_saved_again_it_continues_exactly_as_it_would_have(opened, name, tmp_path):
    model = opened(name)
    model.save(tmp_path / "model")
    twin = GradientClustering.load(tmp_path / "model")
    for each in (model, twin):
        learn(each, more_rows(EXPECTED[name], 300))
    assert (twin.centers, twin.events()) == (model.centers, model.events())


def test_an_ended_cluster_returns_to_its_label_and_a_new_one_gets_an_unused_label(opened):
    model, expected = opened("settled"), EXPECTED["settled"]
    places = [*expected["probes"], expected["ended"]["place"], {"a": -30.0, "b": -30.0}]
    learn(model, around(places, 1024))
    assert labels_of(model, places) == [*expected["probe_labels"], expected["ended"]["label"], 5]


def test_a_model_that_imputes_still_learns_and_labels_rows_with_gaps(opened):
    model, expected = opened("scaled-gaps"), EXPECTED["scaled-gaps"]
    probes = [x | {name: None} for x, name in zip(expected["probes"], "abc", strict=True)]
    assert labels_of(model, probes) == expected["probe_labels"]
    rows = more_rows(expected, 600)
    rows[::7] = [x | {"b": None} for x in rows[::7]]
    learn(model, rows)
    assert labels_of(model, probes) == expected["probe_labels"]


def test_a_fitted_clusterer_opens_whole_and_goes_on_learning():
    pytest.importorskip("sklearn")
    clusterer = pickle.loads((DATA / "clusterer.pickle").read_bytes())
    expected = EXPECTED["clusterer"]
    probes = np.array(expected["probes"])
    assert clusterer.get_params().items() >= expected["parameters"].items()
    assert clusterer.labels_.tolist() == expected["row_labels"]
    assert clusterer.cluster_labels_.tolist() == expected["labels"]
    assert clusterer.cluster_centers_.tolist() == expected["centers"]
    assert clusterer.model_.events() == expected["events"]
    assert clusterer.predict(probes).tolist() == expected["probe_labels"]
    np.testing.assert_allclose(clusterer.transform(probes), expected["probe_distances"], rtol=1e-6)

    clusterer.partial_fit(blobs(probes, 1024, seed=2)[0])
    assert clusterer.model_.n_learned == expected["n_learned"] + 1024
    assert clusterer.cluster_labels_.tolist() == expected["labels"]
    assert clusterer.predict(probes).tolist() == expected["probe_labels"]
