"""Automatic k and drift give one model, however rows arrive and whenever it is stored."""

import itertools

import numpy as np
import pytest

from streamgc import GradientClustering
from streamgc._internal import model_of
from tests.model.streams import reopened
from tests.support import convoy, dicts, phases

CHANGING = phases([[0, 0], [30, 0]], [[30, 0], [0, 30]], [[0, 0], [0, 30]], n=800)
CASES = {
    "births and ends": (CHANGING, {"n_clusters": "auto", "window_size": 512, "batch_size": 64}),
    "drift": (convoy(2400)[0], {"n_clusters": 2}),
    "both": (convoy(2400)[0], {"n_clusters": "auto"}),
}


def outcome(model):
    return model.centers, model.events(), model.clusters(), model.n_learned


@pytest.fixture(params=CASES, scope="module")
def case(request):
    """Rows, and the model that has learned them in one call."""
    rows, options = CASES[request.param]
    model = GradientClustering(seed=0, **options)
    model.learn_many(rows)
    if request.param == "births and ends":
        assert {"birth", "end"} <= {event["kind"] for event in model.events()}
    else:
        assert model_of(model).state.engine.interval < model.batch_size
    return rows, model


@pytest.mark.parametrize(
    "sizes",
    [[1, 700, 33, 255], *(pytest.param([n], marks=pytest.mark.slow) for n in (16, 256))],
    ids=str,
)
def test_the_model_is_the_same_however_rows_are_split_into_calls(case, sizes):
    rows, whole = case
    model, sizes = whole.clone(), itertools.cycle(sizes)
    while (start := model.n_learned) < len(rows):
        model.learn_many(rows[start : start + next(sizes)])
        model.predict_many(rows[:2])
    assert outcome(model) == outcome(whole)


@pytest.mark.slow
def test_the_model_is_the_same_row_by_row(case):
    rows, whole = case
    model = whole.clone()
    for x in dicts(rows):
        model.predict_one(x)
        model.learn_one(x)
    assert outcome(model) == outcome(whole)


@pytest.mark.parametrize("how", ["snapshot", pytest.param("pickle", marks=pytest.mark.slow)])
def test_a_stored_model_continues_exactly(case, how, tmp_path):
    rows, whole = case
    model = whole.clone()
    for part in np.split(rows, range(100, len(rows), 331)):
        model.learn_many(part)
        if how == "pickle":
            model = reopened(model)
        else:
            model.save(tmp_path / "model")
            model = GradientClustering.load(tmp_path / "model")
    assert outcome(model) == outcome(whole)
