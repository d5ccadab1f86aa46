"""A label's score comes from a model that has not learned its row."""

import numpy as np
import pytest

from tests.kafka.harness import points

pytestmark = pytest.mark.usefixtures("apache")


def scores(job):
    labels = sorted(job.cluster.records(job.output), key=lambda label: int(label["id"][1:]))
    return np.array([label["outlier_score"] for label in labels])


def test_a_gross_fault_is_flagged_and_clean_rows_are_not(job, spread):
    job.k = None
    job.send(points(3000))
    daemon = job.start(*spread)
    daemon.handled(3000)
    fault = [record | {"x": record["x"] - 15} for record in points(300, seed=1, first=3000)[::3]]
    job.send(record | {"id": f"m{3000 + i}"} for i, record in enumerate(fault))  # 30 deviations
    daemon.handled(3100)
    job.send(points(900, seed=2, first=3100))
    daemon.handled(4000)
    daemon.stop()
    flagged = scores(job) > 1
    assert job.model().n_learned == len(flagged) == 4000
    assert flagged[3000:3100].mean() >= 0.95
    assert flagged[1000:3000].mean() <= 0.01
    assert flagged[3100:].mean() <= 0.01


def test_an_outlier_rate_takes_effect_on_a_resumed_model(job, spread):
    job.send(points(2000))
    job.drain(*spread)
    job.send(points(6000, seed=1, first=2000))
    job.drain(*spread, "--outlier-rate", 0.1)
    assert job.model().outlier_rate == 0.1
    assert 0.05 < (scores(job)[5000:] > 1).mean() < 0.2
