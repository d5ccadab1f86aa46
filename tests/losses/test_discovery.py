import importlib
import sys

import numpy as np
import pytest

from streamgc import GradientClustering, LossError
from streamgc.losses import Huber, Squared, discovery
from streamgc.losses.registry import describe, resolve
from tests.losses.installing import install_sources, run
from tests.losses.plugins import BROKEN, offering

pytestmark = pytest.mark.usefixtures("installed")


def test_a_name_with_parameters_reaches_an_installed_plugin():
    loss = resolve("only_one:delta=2")
    assert (type(loss).__module__, loss.delta) == ("twin_one", 2)


@pytest.mark.parametrize("package", BROKEN)
def test_a_broken_plugin_is_reported_once_by_name_and_breaks_no_other(package, caplog):
    assert type(resolve("huber")) is Huber
    assert type(resolve("only_one")).__name__ == "One"
    discovery.catalog(refresh=True)
    (message,) = [message for message in caplog.messages if package in message]
    assert BROKEN[package][1] in message


def test_an_unknown_name_points_to_the_plugins_that_were_skipped():
    with pytest.raises(LossError, match=r"unknown loss 'lost'.*a-misspells.*streamgc_loses"):
        resolve("lost")


def test_a_name_offered_twice_is_an_error_that_names_both_packages():
    with pytest.raises(LossError, match="'twin' is offered by twin-one and twin-two"):
        GradientClustering(loss="twin")


def test_an_instance_is_saved_only_under_a_name_that_can_be_loaded():
    one, two = (importlib.import_module(name) for name in ("twin_one", "twin_two"))
    assert describe(one.One())[0] == "only_one"
    with pytest.raises(LossError, match="twin-one and twin-two"):
        describe(two.Two())


def test_one_class_offered_twice_is_no_clash():
    assert type(resolve("squared")) is Squared


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("no_gradient", "NoGradient lacks grad_f, L"),
        ("duck", "'duck' of odd: Duck must subclass streamgc.Loss"),
        ("made", "'made' of odd: the plugin must offer a subclass"),
    ],
)
def test_an_unusable_offer_is_refused_without_harm_to_its_siblings(name, message):
    with pytest.raises(LossError, match=message):
        resolve(name)
    assert resolve("needy:width=3").width == 3


def test_a_plugin_may_use_streamgc_while_it_is_imported(caplog):
    eager = importlib.import_module("eager")
    assert type(resolve("eager")) is eager.Eager
    assert "eager" not in caplog.text


def test_the_environment_turns_autoloading_off(monkeypatch):
    monkeypatch.setenv("STREAMGC_DISABLE_PLUGIN_AUTOLOAD", "1")
    assert type(resolve("huber")) is Huber
    with pytest.raises(LossError, match="STREAMGC_DISABLE_PLUGIN_AUTOLOAD is set"):
        resolve("only_one")
    assert "twin_one" not in sys.modules
    monkeypatch.setenv("STREAMGC_DISABLE_PLUGIN_AUTOLOAD", "0")
    assert isinstance(resolve("only_one"), Huber)


def test_a_plugin_installed_while_the_process_runs_is_found(tmp_path, monkeypatch):
    resolve("huber")
    monkeypatch.syspath_prepend(install_sources(tmp_path, {"late": offering("{'late': Huber}")}))
    assert type(resolve("late")) is Huber


def test_a_snapshot_needs_its_plugin_and_says_so(site, tmp_path):
    model = GradientClustering(n_clusters=2, loss="only_one:delta=2", seed=0)
    model.learn_many(np.random.default_rng(0).normal(size=(300, 2)))
    model.save(tmp_path / "model.gc")
    assert GradientClustering.load(tmp_path / "model.gc").centers == model.centers
    load = "import streamgc; streamgc.GradientClustering.load('model.gc')"
    without = run(tmp_path, "-c", load, cwd=tmp_path)
    assert "unknown loss 'only_one'" in without.stderr.splitlines()[-1]
