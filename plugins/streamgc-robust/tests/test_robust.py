import numpy as np
import pytest
from sklearn.metrics import adjusted_rand_score
from streamgc_robust import Cauchy, Tukey, Welsch

from streamgc import GradientClustering
from streamgc.losses import check_loss

NAMES = ["cauchy", "welsch", "tukey"]
KINDS = [Cauchy, Welsch, Tukey]


def test_profiles_match_their_textbook_forms():
    r, c = np.linspace(0, 9, 50), 3.0
    biweight = np.where(r < c, 1 - (1 - (r / c) ** 2) ** 3, 1)
    np.testing.assert_allclose(Cauchy(c).phi(r), c**2 / 2 * np.log(1 + (r / c) ** 2))
    np.testing.assert_allclose(Welsch(c).phi(r), c**2 / 2 * (1 - np.exp(-((r / c) ** 2))))
    np.testing.assert_allclose(Tukey(c).phi(r), c**2 / 6 * biweight)


@pytest.mark.parametrize("parameters", ["", ":scale=1e-4", ":scale=50,matrix=[[2,1],[1,2]]"])
@pytest.mark.parametrize("name", NAMES)
def test_each_name_is_found_and_descends(name, parameters):
    report = check_loss(name + parameters)
    assert report.verdict == "descends only", str(report)


@pytest.mark.parametrize("radius", [1e-200, 1.0, 1e153])
@pytest.mark.parametrize("kind", KINDS)
def test_nothing_overflows_up_to_the_largest_distance(kind, radius):
    loss, r = kind().adapt(radius), np.append(0, np.logspace(-160, 153, 314))
    with np.errstate(over="raise", invalid="raise", divide="raise"):
        cost, pull = loss.phi(r), loss.dphi(r)
    assert (np.diff(cost) >= 0).all()
    assert ((pull >= 0) & (pull <= r * (1 + 1e-9))).all()


@pytest.mark.parametrize("scale", [0, -1, np.nan, np.inf, "2", True])
def test_a_bad_scale_is_refused(scale):
    with pytest.raises(ValueError, match="scale must be a positive number"):
        Cauchy(scale)


@pytest.mark.parametrize("unit", [1e-6, 1e6])
@pytest.mark.parametrize("name", NAMES)
def test_the_default_scale_follows_drifting_dirty_data_in_any_unit(name, unit):
    rng, n = np.random.default_rng(0), 8192
    labels = rng.integers(4, size=n)
    rows = 10 * np.eye(4)[labels] + rng.normal(size=(n, 4)) + np.linspace(0, 4, n)[:, None]
    stray = rng.random(n) < 0.1
    rows[stray] = rng.uniform(-300, 300, (stray.sum(), 4))
    model = GradientClustering(n_clusters=4, loss=name, seed=0)
    model.learn_many(rows * unit)
    recent = np.flatnonzero(~stray)[-1000:]
    assert adjusted_rand_score(labels[recent], model.predict_many(rows[recent] * unit)) >= 0.95


@pytest.mark.parametrize("name", NAMES)
def test_outliers_on_one_side_shift_a_center_far_less_than_under_huber(name):
    rows = np.random.default_rng(0).normal(size=(2000, 2))
    clean = rows[np.arange(2000) % 8 > 0].mean(axis=0)
    rows[::8] += 100
    shifts = []
    for loss in (name, "huber"):
        model = GradientClustering(n_clusters=1, loss=loss, seed=0)
        model.learn_many(rows)
        model.converge()
        shifts.append(np.linalg.norm(model.cluster_centers_[0] - clean))
    assert shifts[0] < shifts[1] / 5


@pytest.mark.parametrize("loss", ["tukey", "cauchy:scale=2", Welsch(3.0)], ids=str)
def test_a_saved_model_goes_on_as_the_original_does(loss, tmp_path):
    rows = np.random.default_rng(0).normal(size=(1200, 2))
    model = GradientClustering(n_clusters=2, loss=loss, seed=0)
    model.learn_many(rows[:600])
    model.save(tmp_path / "model.gc")
    loaded = GradientClustering.load(tmp_path / "model.gc")
    for each in (model, loaded):
        each.learn_many(rows[600:])
    np.testing.assert_allclose(loaded.cluster_centers_, model.cluster_centers_, atol=1e-9)


@pytest.mark.parametrize("name", ["cauchy", "welsch", "tukey"])
def test_a_learned_matrix_tells_long_clusters_apart(name):
    rng = np.random.default_rng(0)
    truth = rng.integers(2, size=2000)
    rows = rng.normal(size=(2000, 2)) * [2.5, 0.4] + np.outer(truth, [3.0, 3.5])
    model = GradientClustering(2, loss=f"{name}:matrix=auto", seed=0)
    model.learn_many(rows)
    assert abs(np.corrcoef(model.predict_many(rows), truth)[0, 1]) > 0.99
