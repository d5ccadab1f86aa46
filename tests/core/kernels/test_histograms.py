import numpy as np
import pytest

from streamgc._core.checked import pairwise
from streamgc.losses import JensenShannon

LOSS = JensenShannon()


def histograms(d):
    """Return centers, and rows that have empty bins, are all empty, or are nearly a center."""
    rng = np.random.default_rng(d)
    centers = LOSS.project(rng.dirichlet(np.ones(d) / 3, 5))
    counts = rng.poisson(rng.gamma(0.4, 30, (200, d))).astype(float)
    counts[0] = 0
    counts[1:6] = centers * (1 + 1e-4 * rng.normal(size=centers.shape))
    return centers, LOSS.to_domain(counts)


@pytest.mark.parametrize("d", [2, 7, 16, 130])
def test_compiled_distances_and_gradients_are_those_of_the_loss(d):
    centers, rows = histograms(d)
    own = centers[np.arange(-1, len(rows) - 1) % len(centers)]
    for method, x, y in (("g", centers, rows[:, None]), ("g", own, rows), ("grad_f", own, rows)):
        expected = getattr(LOSS, method)(x, y)
        np.testing.assert_allclose(pairwise(LOSS, method, x, y), expected, rtol=1e-8, atol=1e-14)


def test_a_subclass_keeps_its_own_divergence():
    class Doubled(JensenShannon):
        def f(self, x, y):
            return 4 * super().f(x, y)

    centers, rows = histograms(4)
    found = pairwise(Doubled(), "g", centers, rows[:, None])
    np.testing.assert_allclose(found, 2 * LOSS.g(centers, rows[:, None]))
