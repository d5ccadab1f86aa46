import numpy as np
import pytest
from click.testing import CliRunner
from sklearn.cluster import KMeans

from examples import paper_experiments
from examples.paper import experiments
from examples.paper.baselines import FixedPoint
from examples.paper.experiments import BASELINE, DEFAULT, LITERAL, PAPER
from streamgc import GradientClustering, losses


def test_the_command_prints_a_table_and_saves_the_pictures(tmp_path):
    options = ["--data", "iris", "--runs", "2", "--steps", "5", "--out", tmp_path]
    result = CliRunner().invoke(paper_experiments.main, options, catch_exceptions=False)
    assert [line.split(" | ")[1] for line in result.stdout.splitlines()[2:]] == [
        str(noise) for noise in experiments.NOISES
    ]
    assert {path.name for path in tmp_path.iterdir()} == {
        "paper-iris-kmeans.png",
        "paper-iris-huber.png",
    }


def test_the_default_step_is_lloyds_and_the_papers_step_catches_up():
    scores = experiments.compare(experiments.iris(), experiments.NOISES[0], 5, 200).accuracy
    np.testing.assert_array_equal(scores[DEFAULT], scores[BASELINE])
    np.testing.assert_allclose(scores[PAPER][:, -1], 0.89, atol=0.01)
    np.testing.assert_allclose(scores[LITERAL][:, 1], scores[LITERAL][:, 0], atol=0.01)


def test_the_baseline_without_delta_is_scikit_learns_lloyd():
    rows = experiments.iris().rows
    lloyd = FixedPoint(rows, rows[[3, 60, 110]])
    for _ in range(50):
        lloyd.step()
    expected = KMeans(3, init=rows[[3, 60, 110]], tol=0).fit(rows).cluster_centers_
    np.testing.assert_allclose(lloyd.centers, expected)


def test_both_huber_methods_share_their_fixed_point():
    rows = np.random.default_rng(0).standard_t(1.5, (200, 3))
    rival = FixedPoint(rows, rows[:1], delta=1.0)
    for _ in range(200):
        rival.step()
    model = GradientClustering(n_clusters=1, loss=losses.Huber(1.0), init=rows[:1], relocate=False)
    model.learn_many(rows)
    model.converge(tol=1e-10)
    np.testing.assert_allclose(model.cluster_centers_, rival.centers, atol=1e-7)


def test_accuracy_takes_the_best_pairing_of_labels():
    classes, labels = np.array([0, 0, 1, 1, 2]), np.array([2, 2, 0, 1, 1])
    assert experiments.accuracy(classes, labels) == pytest.approx(0.8)


@pytest.mark.slow
def test_mnist_is_the_papers_selection():
    dataset = experiments.mnist()
    assert (dataset.rows.shape, dataset.rows.max()) == ((3500, 784), 1.0)
    assert np.bincount(dataset.classes).tolist() == [500] * 7
