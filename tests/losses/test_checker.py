import numpy as np
import pytest

from streamgc import LossError
from streamgc.losses import Mahalanobis, check_loss
from tests.losses.specimens import CONVERGES, DESCENDS, UNSOUND, length, weighted


def failed(report):
    return [finding for finding in report.findings if not finding.holds]


def counterexample(specimen):
    loss, words = UNSOUND[specimen]
    (finding,) = [f for f in failed(check_loss(loss)) if words in f.claim]
    return loss, *(np.array(finding.counterexample[name]) for name in "xzy")


@pytest.mark.parametrize(
    "name",
    [
        "squared",
        "huber",
        "huber:delta=1e-8",
        "huber:delta=1e7,matrix=[[4,1],[1,9]]",
        "pseudo_huber",
        "mahalanobis:matrix=[[1e8,0],[0,1e-6]]",
        "jensen_shannon",
        "jensen_shannon:epsilon=0.1",
        "cosine",
    ],
)
def test_the_built_in_losses_converge(name):
    report = check_loss(name)
    assert report.verdict == "converges", str(report)


@pytest.mark.parametrize("specimen", CONVERGES)
def test_a_sound_loss_converges_however_it_is_written(specimen):
    report = check_loss(CONVERGES[specimen])
    assert (report.verdict, failed(report)) == ("converges", [])


@pytest.mark.parametrize("specimen", DESCENDS)
def test_a_smooth_loss_that_is_not_convex_or_not_coercive_descends_only(specimen):
    loss, claims = DESCENDS[specimen]
    report = check_loss(loss)
    assert report.verdict == "descends only", str(report)
    for words, finding in zip(claims, failed(report), strict=True):
        assert words in finding.claim


@pytest.mark.slow
@pytest.mark.parametrize("specimen", UNSOUND)
def test_a_faulty_loss_is_unsound_for_the_right_reason(specimen):
    loss, words = UNSOUND[specimen]
    report = check_loss(loss)
    assert report.verdict == "unsound"
    assert any(words in f.claim and f.counterexample for f in failed(report)), str(report)


@pytest.mark.parametrize("specimen", ["gradient 10% short", "L halved", "squared distance as g"])
def test_one_fault_is_not_blamed_on_the_rest(specimen):
    loss, words = UNSOUND[specimen]
    others = [f.claim for f in failed(check_loss(loss)) if words not in f.claim]
    assert [claim for claim in others if "co-coercive" not in claim] == []


def test_counterexamples_can_be_verified_by_hand():
    loss, x, z, y = counterexample("L short in one direction of forty")
    assert length(loss.grad_f(x, y) - loss.grad_f(z, y)) > loss.L * length(x - z)
    loss, x, z, y = counterexample("squared distance as g")
    assert abs(loss.g(x, y) - loss.g(z, y)) > loss.g(x, z)
    loss, x, z, y = counterexample("f follows another metric")
    assert (loss.g(x, y) - loss.g(z, y)) * (loss.f(x, y) - loss.f(z, y)) < 0


def test_a_counterexample_lies_in_the_domain():
    loss, *points = counterexample("L short near the simplex's edge")
    np.testing.assert_allclose(np.sum(points, axis=1), 1)
    assert np.min(points) >= loss.epsilon


def test_a_fault_of_the_adapted_loss_names_the_parameter():
    assert "(scale = 0.001)" in str(check_loss(UNSOUND["L short once adapted"][0]))


def test_the_width_is_found_or_asked_for():
    assert check_loss(Mahalanobis(np.eye(70))).n_features == (70,)
    assert check_loss(weighted(np.ones(3), L=1.0)).n_features == (3,)
    wide = weighted(np.ones(70), L=1.0)
    assert "give n_features" in str(check_loss(wide))
    assert check_loss(wide, n_features=70).verdict == "converges"
    with pytest.raises(LossError, match="n_features"):
        check_loss(wide, n_features=0)


def test_the_seed_fixes_the_report():
    loss, _ = UNSOUND["L halved"]
    assert check_loss(loss, seed=1) == check_loss(loss, seed=1) != check_loss(loss, seed=2)
