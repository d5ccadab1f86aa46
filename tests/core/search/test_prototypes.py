"""A cluster is a set of prototypes, and as few as its shape needs."""

import numpy as np
import pytest
from scipy import sparse
from scipy.spatial.distance import cdist

from benchmarks import feeds
from benchmarks.streams import agreement, stream
from streamgc import GradientClustering
from tests.model.streams import reopened
from tests.shapes import rings, with_rings
from tests.support import dicts, fitted

PROBES = np.random.default_rng(1).uniform(-12, 12, (200, 2))


@pytest.mark.parametrize("k", [8, "auto"])
def test_separate_round_clusters_have_one_prototype_each(k):
    model = fitted(stream("outliers", n=8192).rows, k)
    np.testing.assert_array_equal(model.prototypes_, model.cluster_centers_)
    assert model.prototype_labels_.tolist() == model.cluster_labels_.tolist() == list(range(8))


def test_circles_that_lie_apart_need_only_one_each():
    assert len(fitted(feeds.circles().rows, "auto").prototypes_) == 4


def test_a_label_is_that_of_the_nearest_prototype():
    model = with_rings()
    expected = model.prototype_labels_[cdist(PROBES, model.prototypes_).argmin(axis=1)].tolist()
    assert model.predict_many(PROBES).tolist() == expected
    assert [model.predict_one(x) for x in dicts(PROBES)] == expected


def test_a_distance_is_that_to_the_clusters_nearest_prototype():
    model = with_rings()
    table = cdist(PROBES, model.prototypes_)
    expected = [table[:, model.prototype_labels_ == c].min(axis=1) for c in model.cluster_labels_]
    np.testing.assert_allclose(model.distances_many(PROBES), np.transpose(expected))
    assert list(model.distances_one(dicts(PROBES)[0])) == model.cluster_labels_.tolist()


def test_a_cluster_has_one_center_and_one_summary_however_many_prototypes():
    model = with_rings()
    assert list(model.centers) == list(model.clusters()) == model.cluster_labels_.tolist()
    np.testing.assert_allclose(model.cluster_centers_, np.zeros((2, 2)), atol=0.5)
    assert [c["weight"] for c in model.clusters().values()] == pytest.approx([0.5, 0.5], abs=0.05)


def test_steps_move_every_prototype_to_the_papers_fixed_point():
    rows = rings(8192)[0]
    model = with_rings(rows, loss="squared")
    model.converge()
    nearest = cdist(rows[-4096:], model.prototypes_).argmin(axis=1)
    means = [rows[-4096:][nearest == c].mean(axis=0) for c in range(len(model.prototypes_))]
    np.testing.assert_allclose(model.prototypes_, means, atol=1e-6)


def test_prototypes_are_in_the_inputs_units():
    rows, truth = rings(8192)
    model = with_rings(rows * [1e3, 1e-3], scale=True)
    assert np.abs(model.prototypes_).max(axis=0) == pytest.approx([1e4, 1e-2], rel=0.2)
    assert agreement(truth, model.predict_many(rows * [1e3, 1e-3])) > 0.95


def test_sparse_rows_have_shapes_too():
    rows, truth = rings(4096)
    wide = sparse.hstack([sparse.csr_array(rows), sparse.csr_array((len(rows), 998))]).tocsr()
    assert agreement(truth, with_rings(wide).predict_many(wide)) > 0.95


def test_a_stored_model_keeps_its_prototypes_and_goes_on_alike(tmp_path):
    model = with_rings()
    model.save(tmp_path / "model")
    twins = GradientClustering.load(tmp_path / "model"), reopened(model)
    for each in (model, *twins):
        each.learn_many(rings(6000, seed=1)[0])
    for twin in twins:
        np.testing.assert_array_equal(twin.prototypes_, model.prototypes_)
        np.testing.assert_array_equal(twin.prototype_labels_, model.prototype_labels_)
