"""Jensen-Shannon and cosine in a model with default settings, on streams of their kind."""

import numpy as np
import pytest
from river import feature_extraction

from streamgc import GradientClustering
from streamgc.losses.registry import resolve
from tests.losses.streams import embeddings, histograms, score

STREAMS = {"jensen_shannon": histograms, "cosine": embeddings}
each_loss = pytest.mark.parametrize("loss", STREAMS)


def assert_in_domain(model, loss):
    centers = model.cluster_centers_
    np.testing.assert_allclose(resolve(loss).project(centers), centers, atol=1e-12)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize(
    ("loss", "shape"),
    [
        ("jensen_shannon", {}),
        ("jensen_shannon", {"k": 12, "d": 100, "draws": 30, "sparsity": 0.05}),
        ("cosine", {}),
        ("cosine", {"shared": 2}),
        ("cosine", {"k": 20, "noise": 2}),
    ],
    ids=str,
)
def test_drifting_clusters_are_recovered(loss, shape, seed):
    rows, labels = STREAMS[loss](seed, **shape)
    model = GradientClustering(n_clusters=int(labels.max()) + 1, loss=loss, seed=seed)
    assert score(model, rows, labels) >= 0.95
    assert_in_domain(model, loss)


@each_loss
def test_clusters_are_recovered_from_rows_with_gaps(loss):
    rows, labels = STREAMS[loss](0, k=4, d=40, n=3072, drift=0.2)
    rows[np.random.default_rng(0).random(rows.shape) < 0.1] = np.nan
    model = GradientClustering(n_clusters=4, loss=loss, missing="impute", seed=0)
    assert score(model, rows, labels, last=1024) >= 0.95
    assert_in_domain(model, loss)


@each_loss
def test_empty_rows_do_not_shift_a_center(loss):
    rows, _ = STREAMS[loss](0, k=1, d=6, n=100)
    centers = []
    for data in (rows, np.vstack([rows, np.zeros((20, 6))])):
        model = GradientClustering(n_clusters=1, loss=loss, seed=0)
        model.learn_many(data)
        model.converge(tol=1e-10, max_steps=5000)
        centers.append(model.cluster_centers_)
    np.testing.assert_allclose(*centers, atol=1e-7)


@each_loss
def test_text_is_clustered_after_tfidf_even_if_it_starts_empty(loss):
    rng = np.random.default_rng(0)
    topics = [["goal", "match", "team", "coach"], ["oven", "flour", "salt", "dough"]]
    model = GradientClustering(n_clusters=2, loss=loss, batch_size=32, seed=0)
    pipeline = feature_extraction.TFIDF() | model
    for i in range(300):
        pipeline.learn_one(" ".join(rng.choice(topics[i % 2], 6)) if i % 25 > 1 else "")
    assert pipeline.predict_one("team goal") != pipeline.predict_one("salt dough")
    assert pipeline.predict_one("") in model.centers
    assert_in_domain(model, loss)


@each_loss
def test_starting_centers_are_read_as_rows_are(loss):
    init = np.array([[10.0, 30.0, 60.0], [5.0, 4.0, 1.0]])
    model = GradientClustering(n_clusters=2, loss=loss, init=init)
    np.testing.assert_allclose(model.cluster_centers_, resolve(loss).to_domain(init))


@each_loss
def test_a_row_maps_to_the_same_bits_alone_and_in_any_block(loss):
    rows = STREAMS[loss](0, d=301, n=40)[0] / 3
    to_domain = resolve(loss).to_domain
    alone = np.vstack([to_domain(row[None]) for row in rows])
    np.testing.assert_array_equal(to_domain(rows), alone)
    np.testing.assert_array_equal(to_domain(np.asfortranarray(rows)), alone)


@each_loss
def test_scaling_is_refused(loss):
    with pytest.raises(ValueError, match="scale"):
        GradientClustering(loss=loss, scale=True)
