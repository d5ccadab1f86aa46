import datetime

import numpy as np
import pandas as pd
import pytest

from streamgc import GradientClustering
from tests.support import blobs, fitted

ROWS = blobs([[0, 20], [20, 0]], 600)[0]
MINUTES = [
    np.timedelta64(60_000_000_000, "ns"),
    np.timedelta64(1, "m"),
    datetime.timedelta(minutes=1),
    pd.Timedelta("1min"),
]


@pytest.mark.parametrize("minute", MINUTES, ids=repr)
@pytest.mark.parametrize("name", ["halflife", "max_age"])
def test_a_length_of_time_is_in_seconds_whatever_its_unit(name, minute):
    made, mutated = GradientClustering(**{name: minute}), GradientClustering()
    mutated.mutate({name: minute})
    assert getattr(made, name) == getattr(mutated, name) == 60


@pytest.mark.parametrize("length", [np.timedelta64(1, "M"), np.timedelta64("NaT", "s")], ids=repr)
def test_a_length_of_time_that_is_not_fixed_is_refused(length):
    with pytest.raises(ValueError, match="halflife"):
        GradientClustering(halflife=length)


@pytest.mark.parametrize(
    ("name", "value"),
    [("n_clusters", 5), ("loss", "cosine"), ("window_size", 9), ("init", ROWS[:2]), ("seed", 1)],
)
def test_assigning_to_a_fixed_parameter_is_refused_by_name(name, value, tmp_path):
    model = fitted(ROWS, 2)
    with pytest.raises(AttributeError, match=f"{name} is fixed"):
        setattr(model, name, value)
    model.save(tmp_path / "model")
    assert GradientClustering.load(tmp_path / "model").centers == model.centers


def test_assigning_to_a_mutable_parameter_takes_effect():
    model, twin = fitted(ROWS, 2), fitted(ROWS, 2)
    model.halflife = 5
    twin.mutate({"halflife": 5})
    assert model.cost == twin.cost != fitted(ROWS, 2).cost


def test_the_default_batch_follows_a_small_window():
    model = fitted(ROWS, 2, window_size=100)
    assert model.batch_size == model.clone().batch_size == 25
    with pytest.raises(ValueError, match="batch_size=256 is larger than window_size=100"):
        GradientClustering(window_size=100, batch_size=256)
