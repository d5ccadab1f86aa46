"""Clusters that no single center describes."""

import numpy as np

from streamgc import GradientClustering

# These tests are of what is done with a ring once it is found. At the usual granularity about one
# run in twenty cuts a ring into arcs.
COARSE = 0.7


def rings(n=4096, seed=0, radii=(4.0, 10.0)):
    """Return n rows on circles around the origin, and which circle each is on."""
    rng = np.random.default_rng(seed)
    truth, angles = rng.integers(len(radii), size=n), rng.uniform(0, 2 * np.pi, n)
    rows = np.take(radii, truth)[:, None] * np.column_stack([np.cos(angles), np.sin(angles)])
    return rows + rng.normal(0, 0.25, rows.shape), truth


def with_rings(rows=None, **settings):
    """Return a model that has found two rings, in `rows` if those are given."""
    model = GradientClustering("auto", granularity=COARSE, seed=0, **settings)
    model.learn_many(rings(8192)[0] if rows is None else rows)
    assert len(model.cluster_labels_) == 2 < len(model.prototype_labels_)
    return model
