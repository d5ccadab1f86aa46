"""The examples and the claims of docs/alerting.md, and the measures behind its figures."""

import re
from pathlib import Path

import numpy as np
import pytest
from river import anomaly

from benchmarks import anomalies, scores
from benchmarks.detectors import Ours, Verdicts
from benchmarks.peers import dicts
from streamgc import GradientClustering

PAGE = (Path(__file__).parents[1] / "docs/alerting.md").read_text(encoding="utf-8")
EXAMPLES = re.findall(r"```python\n(.*?)```", PAGE, re.DOTALL)
WINDOW = 1024


@pytest.mark.parametrize("number", range(2))
def test_each_example_prints_what_its_comment_says(number, capsys):
    assert len(EXAMPLES) == 2
    exec(EXAMPLES[number], {})
    assert capsys.readouterr().out == EXAMPLES[number].rpartition("  # ")[2]


def test_a_new_state_is_flagged_for_an_eighth_of_the_window_and_then_becomes_normal():
    assert WINDOW // 8 <= scores.rows_until_normal(WINDOW, seed=0) < WINDOW


@pytest.mark.parametrize("protected", [True, False])
def test_a_threshold_filter_that_protects_the_model_never_accepts_a_new_state(protected):
    model = GradientClustering("auto", window_size=WINDOW, seed=0)
    detector = anomaly.ThresholdFilter(model, 1, protected)
    *records, last = dicts(anomalies.fault(2 * WINDOW, after=0, before=WINDOW).rows)
    for x in records:
        detector.learn_one(x)
    assert detector.classify(detector.score_one(last)) == protected


def test_a_quantile_filter_takes_the_model():
    detector = anomaly.QuantileFilter(GradientClustering(1, seed=0), 0.9, False)
    *records, last = dicts(anomalies.fault(1, after=0, before=WINDOW).rows)
    for x in records:
        detector.learn_one(x)
    assert detector.classify(detector.score_one(last))
    assert not detector.classify(detector.score_one(detector.anomaly_detector.centers[0]))


def test_the_benchmark_scores_each_batch_before_it_is_learned():
    rows = anomalies.fault(100).rows
    found = Ours().on_arrival(rows, 256).scores
    assert not found[:256].any()
    np.testing.assert_array_equal(found[512:768], Ours().after(rows[:512], rows[512:768]).scores)


class Threshold:
    """Flags the rows that have a large value."""

    def __init__(self, bar):
        self._bar = bar

    def on_arrival(self, rows, batch):
        return Verdicts(rows.max(axis=1), rows.max(axis=1) > self._bar)


def test_the_measures_tell_a_good_detector_from_a_deaf_one_and_a_jumpy_one():
    data = anomalies.fault(100)
    clean = data.rows[~data.anomalous]
    detectors = [Threshold(bar) for bar in (15, 99, -99)]
    assert [scores.caught(detector, data) for detector in detectors] == [1, 0, 1]
    assert [scores.alarms(detector, clean) for detector in detectors] == [0, 0, 1]
    assert scores.auc(detectors[0], data) == 1


@pytest.mark.parametrize(
    ("ours", "lower_is_better", "missed"),
    [(0.4, False, True), (0.6, False, False), (0.6, True, True), (np.nan, True, True)],
)
def test_a_missed_target_is_marked(ours, lower_is_better, missed):
    line = scores.Line("measure", [ours, 0.5], False, 0.5, lower_is_better)
    assert line.cells()[-1].endswith("MISSED") == missed
