import numpy as np
import pytest
from scipy.stats import circmean
from sklearn.metrics import adjusted_rand_score
from streamgc_periodic import Periodic

from streamgc import GradientClustering
from streamgc.losses import check_loss


@pytest.mark.parametrize(
    "name", ["periodic", "time_of_day", "time_of_day:period=86400", "periodic:period=[24,360]"]
)
def test_each_name_is_found_and_descends(name):
    report = check_loss(name)
    assert report.verdict == "descends only", str(report)


def test_the_metric_is_the_chord_of_each_features_circle():
    loss = Periodic([24, 360])
    chords = loss.g(np.zeros(2), np.array([[12.0, 0.0], [0.0, 180.0], [48.0, -360.0]]))
    np.testing.assert_allclose(chords, [24 / np.pi, 360 / np.pi, 0], atol=1e-12)


def test_every_value_wraps_to_below_the_period():
    wrapped = Periodic(24).to_domain(np.array([-1e-20, -1.0, 24.0, 49.0]))
    np.testing.assert_array_equal(wrapped, [0, 23, 0, 1])


@pytest.mark.parametrize("seed", range(3))
def test_a_cluster_at_midnight_stays_whole_and_is_centered_there(seed):
    rng = np.random.default_rng(seed)
    labels = rng.integers(3, size=1000)
    hours = (rng.normal(8.0 * labels, 0.7) % 24)[:, None]
    model = GradientClustering(n_clusters=3, loss="time_of_day", seed=seed)
    model.learn_many(hours)
    found = model.predict_many(hours)
    assert adjusted_rand_score(labels, found) == 1
    model.converge()
    means = [circmean(hours[found == label], high=24) for label in range(3)]
    np.testing.assert_allclose(model.cluster_centers_[:, 0], means, atol=1e-4)


def test_a_cluster_keeps_its_label_as_it_drifts_across_north():
    rng, n = np.random.default_rng(0), 8192
    headings = rng.normal(180.0 * (np.arange(n) % 2) + np.linspace(-40, 40, n), 8)[:, None] % 360
    model = GradientClustering(n_clusters=2, loss="periodic:period=360", window_size=1024, seed=0)
    model.learn_many(headings[:1024])
    label = model.predict_one({0: 325.0})
    model.learn_many(headings[1024:])
    assert model.centers[label][0] == pytest.approx(40, abs=3)  # where it is by now


def test_rows_must_have_one_feature_for_each_period():
    model = GradientClustering(loss="periodic:period=[24,360]")
    with pytest.raises(ValueError, match="period has 2 entries, but rows have 3"):
        model.learn_many(np.zeros((4, 3)))
    assert model.n_learned == 0


@pytest.mark.parametrize("period", [0, -24, np.nan, np.inf, "24", None, [], [[1]], [1, [2]], True])
def test_a_bad_period_is_refused(period):
    with pytest.raises(ValueError, match="period must be a positive number"):
        Periodic(period)
