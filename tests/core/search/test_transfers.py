"""In many dimensions, rows do not keep a center just because they have drawn it to themselves."""

import numpy as np

from benchmarks.streams import agreement
from streamgc import GradientClustering
from tests.support import blobs

PLACES = 7 * np.eye(1024)[:2]


def learned(rows, init, **options):
    model = GradientClustering(2, "squared", 64, 64, init=init, seed=0, **options)
    model.learn_many(rows)
    return model.predict_many(rows)


def test_rows_leave_a_center_that_steps_alone_would_keep_them_at():
    rows, truth = blobs(PLACES, 64)
    wrong = np.where(np.arange(64) % 4, truth, 1 - truth)
    init = [rows[wrong == c].mean(axis=0) for c in range(2)]
    assert agreement(wrong, learned(rows, init, relocate=False)) == 1
    assert agreement(truth, learned(rows, init)) > 0.8
