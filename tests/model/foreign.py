"""Classes of a user's own. Pickles in tests/data name them, so they must stay where they are."""

import numpy as np

from streamgc import GradientClustering, Loss


class Unregistered(Loss):
    L = 1.0

    def g(self, x, y):
        return np.sqrt(((x - y) ** 2).sum(axis=-1))

    def f(self, x, y):
        return ((x - y) ** 2).sum(axis=-1) / 2

    def grad_f(self, x, y):
        return x - y


class Tagged(GradientClustering):
    def __init__(self, n_clusters=5, tag=None, **options):
        self.tag = tag
        super().__init__(n_clusters, **options)
        self.n_clusters = n_clusters
