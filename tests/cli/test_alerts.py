import numpy as np
import pytest

from streamgc import GradientClustering
from tests.cli.running import as_csv, streamgc, table


def flagged(values, *options):
    rows = table(streamgc("run", "-", *options, stdin=as_csv(values.round(4), "a,b,c")).stdout)
    return np.array([float(row["outlier_score"]) > 1 for row in rows])


@pytest.mark.parametrize("options", [(), ("-k", 3)], ids=["auto", "k given"])
@pytest.mark.parametrize("length", [10, 100, 300])
def test_a_fault_of_thirty_deviations_is_flagged(length, options):
    values = np.random.default_rng(0).normal(size=(6000, 3))
    values[4700 : 4700 + length, 1] += 30
    found = flagged(values, *options)
    assert found[4700 : 4700 + length].all()
    assert found[1000:4700].mean() < 0.01


def test_about_the_outlier_rate_is_flagged_and_a_resumed_run_may_change_it(tmp_path):
    first, second = np.random.default_rng(0).normal(size=(2, 8000, 3))
    model = tmp_path / "m"
    found = flagged(first, "--outlier-rate", 0.02, "--save", model)
    assert found[2000:].mean() == pytest.approx(0.02, rel=0.5)
    assert flagged(second, "--resume", model).mean() == pytest.approx(0.02, rel=0.5)
    found = flagged(second, "--resume", model, "--outlier-rate", 0.1, "--save", model)
    assert found.mean() == pytest.approx(0.1, rel=0.5)
    assert GradientClustering.load(model).outlier_rate == 0.1
