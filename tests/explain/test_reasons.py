"""The features of a row that are off, in the input's units."""

import json

import numpy as np
import pandas as pd
import pytest

from streamgc import GradientClustering
from streamgc._explain.reasons import reasons_many, reasons_one, worded
from streamgc._internal import model_of

RNG = np.random.default_rng(0)
CUSTOMERS = pd.DataFrame(
    {"age": RNG.normal(40, 2, 1024), "spend": RNG.lognormal(5, 1, 1024), "plan": "pro"}
)
USUAL = {"age": 40.0, "spend": 150.0, "plan": "pro"}


def learned(rows, k=1, **settings):
    model = GradientClustering(k, seed=0, **settings)
    model.learn_many(rows)
    return model_of(model)


def test_only_what_is_off_is_named_with_its_value_and_the_usual_one():
    rows = [
        USUAL | {"spend": 1e9},
        USUAL | {"age": 99, "spend": None},
        USUAL | {"age": 90, "spend": 1e11},
    ]
    found = reasons_many(learned(CUSTOMERS), rows)
    assert json.loads(json.dumps(found, allow_nan=False)) == found
    assert [{r["feature"]: r["value"] for r in own} for own in found] == [
        {"spend": 1e9},
        {"age": 99},
        {"age": 90, "spend": 1e11},
    ]
    assert found[0][0]["usual"] == pytest.approx(CUSTOMERS["spend"].median(), rel=0.1)


@pytest.mark.parametrize(("plan", "said"), [("\x1b[2J", "\\x1b[2J"), (None, "missing")])
def test_a_value_that_the_model_has_never_seen_is_named(plan, said):
    found = reasons_one(learned(CUSTOMERS), USUAL | {"plan": plan})
    assert (found[0]["value"], worded(found[:1])) == (plan, f"plan {said} (usually pro)")


def test_the_usual_value_is_that_of_the_rows_own_cluster():
    model = learned(RNG.normal(np.tile([[0, 10], [100, 500]], (512, 1))), 2, scale=False)
    found = reasons_many(model, np.array([[0, 50.0], [100, 460]]))
    assert [(own[0]["feature"], round(own[0]["usual"])) for own in found] == [(1, 10), (1, 500)]


@pytest.mark.parametrize("loss", ["cosine", "jensen_shannon"])
def test_a_loss_that_ignores_size_gives_the_usual_value_at_the_rows_own(loss):
    model = learned(RNG.poisson([4000, 3000, 2000, 1000], (512, 4)), loss=loss)
    (found,) = reasons_many(model, np.array([[400, 300, 200, 0.0]]))
    assert (found[0]["feature"], found[0]["usual"]) == (3, pytest.approx(100, rel=0.15))


def test_a_model_that_cannot_score_yet_gives_no_reason():
    assert reasons_one(learned(CUSTOMERS[:1]), USUAL) == []


def test_values_at_a_large_offset_are_worded_so_that_they_differ():
    reason = {"feature": 0, "share": 1.0, "value": 101_325.75, "usual": 101_325.25}
    assert worded([reason]) == "x0 101325.75 (usually 101325.25)"
