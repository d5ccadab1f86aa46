import gc
import weakref

import numpy as np
import pytest

from streamgc import GradientClustering
from streamgc._records.labelling import explanation_column, label
from streamgc._records.objects import MAX_DEPTH, decode
from streamgc._records.schema import Rows
from tests.support import convoy


def model(**settings):
    return GradientClustering(**{"n_clusters": 2, "batch_size": 8, "seed": 0} | settings)


def test_a_row_outside_the_domain_of_the_loss_is_rejected_alone():
    values = np.random.default_rng(0).random((40, 3))
    values[[3, 20], 1] = -1
    dirty, clean = model(loss="jensen_shannon"), model(loss="jensen_shannon")
    labels = label(dirty, "abc", Rows(values, None, None, {}))
    clean.learn_many(np.delete(values, [3, 20], axis=0))
    assert sorted(labels.reasons) == np.flatnonzero(labels.cluster < 0).tolist() == [3, 20]
    np.testing.assert_array_equal(dirty.cluster_centers_, clean.cluster_centers_)


@pytest.mark.parametrize("size", [1, 5, 13])
def test_labels_do_not_depend_on_how_rows_are_split_into_calls(size):
    values = np.random.default_rng(0).normal(size=(60, 2))
    whole = label(model(), "xy", Rows(values, None, None, {9: "bad", 10: "bad"}))
    learner, scores = model(), []
    for end in [*range(size, 60, size), 60]:
        reasons = {i: "bad" for i in (9, 10) if i < end}
        rows = Rows(values[:end], None, None, reasons).part(len(scores))
        scores += label(learner, "xy", rows, whole_batches=end < 60).outlier_score.tolist()
    assert scores == whole.outlier_score.tolist()


@pytest.mark.parametrize("size", [3, 50])
def test_a_row_has_the_label_of_the_model_that_has_learned_its_part_of_a_batch(size):
    values, learner = np.random.default_rng(0).normal(size=(250, 2)), model(batch_size=150)
    for start in range(0, len(values), size):
        rows = Rows(values[start : start + size], None, None, {})
        found = label(learner, "xy", rows).cluster
        np.testing.assert_array_equal(found, learner.predict_many(rows.table(("x", "y"))))


def test_an_outlier_is_explained_by_the_model_that_has_not_yet_learned_it():
    values = np.random.default_rng(0).normal([20, 5], size=(600, 2))
    values[512:, 1] += 100  # by the end of their batch these have a center
    rows = Rows(values, None, None, {3: "bad"})
    labels = label(model(batch_size=128), "xy", rows, explain_above=1)
    column = explanation_column(labels)
    assert [why is not None for why in column] == (labels.outlier_score > 1).tolist()
    for (why,), value in zip(column[520:], values[520:, 1], strict=True):
        assert (why["feature"], why["value"]) == ("y", value)
        assert why["usual"] == pytest.approx(5, abs=3)
    assert explanation_column(labels.part(590, 592)) == column[590:592]


def test_rows_are_freed_without_the_garbage_collector():
    values = np.ones((20, 2))
    watch = weakref.ref(values)
    learner = model()
    label(learner, "xy", Rows(np.ones((20, 2)), None, None, {}))  # compiling leaves cycles
    gc.disable()
    try:
        label(learner, "xy", Rows(values, None, None, {}))
        del values
        assert watch() is None
    finally:
        gc.enable()


def test_nesting_is_accepted_up_to_its_limit():
    def nested(depth):
        return b'{"a":' * depth + b"1" + b"}" * depth

    assert decode(nested(MAX_DEPTH))
    for depth in (MAX_DEPTH + 1, 100_000):
        with pytest.raises(ValueError, match="nested more than"):
            decode(nested(depth))


def test_a_large_message_is_refused_by_its_size():
    with pytest.raises(ValueError, match="too large: 7 bytes"):
        decode(b'{"a":1}', max_bytes=6)


@pytest.mark.parametrize("size", [37, 300])
def test_under_drift_labels_keep_up_and_do_not_depend_on_the_calls(size):
    values, truth = convoy(3000, speed=0.02)
    whole = label(model(batch_size=256), "xy", Rows(values, None, None, {}))
    assert len(set(zip(whole.cluster[-500:], truth[-500:], strict=True))) == 2
    learner, scores = model(batch_size=256), []
    for end in [*range(size, 3000, size), 3000]:
        rows = Rows(values[len(scores) : end], None, None, {})
        scores += label(learner, "xy", rows, whole_batches=end < 3000).outlier_score.tolist()
    assert scores == whole.outlier_score.tolist()
