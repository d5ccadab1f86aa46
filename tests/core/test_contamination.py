"""With k given, centers stay on their clusters when outliers are a large share of the rows."""

import numpy as np
import pytest

from benchmarks.streams import OUTLIER, Labelled, prequential, stream
from streamgc import GradientClustering


@pytest.mark.parametrize("seed", [0, *(pytest.param(s, marks=pytest.mark.slow) for s in (1, 2, 3))])
@pytest.mark.parametrize(("d", "share", "where"), [(2, 0.4, "far"), (8, 0.3, "among")])
def test_clusters_are_found_under_heavy_contamination(d, share, where, seed):
    (rows, truth), rng = stream("clean", seed, d=d), np.random.default_rng(seed)
    spoiled = np.flatnonzero(rng.random(len(rows)) < share)
    box = 20 * rows.max() * np.array([-1, 1]) if where == "far" else (rows.min(), rows.max())
    rows[spoiled], truth[spoiled] = rng.uniform(*box, (len(spoiled), d)), OUTLIER
    model = GradientClustering(8, seed=seed)
    assert prequential(model.learn_many, model.predict_many, Labelled(rows, truth)) >= 0.98
