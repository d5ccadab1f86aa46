"""The table behind `make ablate`, and its switches."""

import numpy as np

from benchmarks import ablate, switches
from benchmarks.tuning import NOT_TUNING, TUNING
from streamgc._core import radii
from streamgc._core.search import regrouping
from streamgc._core.upkeep import automatic


def test_every_constant_of_the_core_is_listed_once():
    assert ablate.unlisted(switches.constants()) == []
    assert not set(TUNING) & set(NOT_TUNING)


def test_a_new_constant_is_noticed():
    assert ablate.unlisted([*switches.constants(), "engine._NEW"]) == ["engine._NEW"]


def test_a_switch_reaches_the_modules_that_import_a_constant_and_is_undone():
    usual = radii.LEAST_ROWS
    with switches.switched("radii.LEAST_ROWS", 99):
        assert radii.LEAST_ROWS == automatic.LEAST_ROWS == regrouping.LEAST_ROWS == 99
    assert radii.LEAST_ROWS == automatic.LEAST_ROWS == regrouping.LEAST_ROWS == usual


def test_a_switch_reaches_compiled_code_and_is_undone():
    distances = np.linspace(1, 2, 101)
    usual = radii.own_cap(distances, np.inf)
    with switches.switched("radii._CAP_DEVIATIONS", 0.0):
        assert radii.own_cap(distances, np.inf) == 1.5 < usual
    assert radii.own_cap(distances, np.inf) == usual


def test_a_constant_that_its_scenario_does_without_is_not_called_needed():
    name = "descent._OUTLIER_SHARE"
    assert ablate.judge(name, TUNING[name])[2] == ablate.NEEDED
    assert ablate.judge("metric._RESTARTS", TUNING[name]._replace(off=0))[2] == "UNPROVEN"
