"""The loss for histograms."""

import numpy as np

from streamgc.arrays import Array
from streamgc.losses.contract import Loss, positive

# Stands in for an empty bin under a logarithm or a division.
_TINY = 1e-300
_BELOW_ONE = float(np.nextafter(1.0, 0.0))
# Where a center has less than this in a row's observed bins, it cannot tell the row's total.
_NO_OVERLAP = 1e-12


class JensenShannon(Loss):
    """The Jensen-Shannon divergence in nats, with its square root as the metric.

    Rows are counts or shares. They are scaled to sum to 1, and keep their empty bins. Centers
    lie on the restricted simplex: they sum to 1, with at least `epsilon` in each bin. An all-zero
    row stays zero: it is equally far from every center, and draws none toward any bin.

    Parameters
    ----------
    epsilon
        The least share that a center gives a bin. It must be below 1 / (number of bins).

    Examples
    --------
    >>> loss = JensenShannon()
    >>> rows = loss.to_domain(np.array([[5.0, 0.0], [0.0, 2.0]]))
    >>> loss.f(rows[0], rows).round(4)
    array([0.    , 0.6931])
    """

    scalable = False

    def __init__(self, epsilon: float = 1e-6) -> None:
        positive("epsilon", epsilon)
        if not _TINY <= epsilon < 0.5:
            raise ValueError(f"epsilon must be between {_TINY} and 0.5, not {epsilon!r}")
        self.epsilon = epsilon

    @property
    def L(self) -> float:  # type: ignore[override]
        # The Hessian is diagonal, with entries y / (2x(x + y)) < 1 / (2x).
        return 0.5 / float(self.epsilon)

    def g(self, x: Array, y: Array) -> Array:
        return np.sqrt(self.f(x, y))

    def f(self, x: Array, y: Array) -> Array:
        # With t = (x − y)/(x + y), x/m = 1 + t and y/m = 1 − t. A difference of entropies would
        # be cheaper, but leaves g with only half its digits, which distance bounds cannot bear.
        t = np.subtract(x, y, dtype=float)
        t /= np.maximum(np.add(x, y, dtype=float), _TINY)
        np.clip(t, -_BELOW_ONE, _BELOW_ONE, out=t)
        total = np.einsum("...j,...j->...", x, np.log1p(t))
        total = total + np.einsum("...j,...j->...", y, np.log1p(-t))
        return np.asarray(0.5 * np.maximum(total, 0.0))

    def grad_f(self, x: Array, y: Array) -> Array:
        x = np.maximum(x, _TINY, dtype=float)  # a center is 0 in a bin that has just appeared
        return 0.5 * np.log(2 * x / (x + y))

    def to_domain(self, y: Array) -> Array:
        y = np.ascontiguousarray(y, dtype=float)  # so that a row sums alike alone and in a block
        self._check_room(y.shape[-1])
        if (y < 0).any():
            raise ValueError(
                f"the jensen_shannon loss takes counts or shares, but a row holds the negative "
                f"value {y[y < 0][0]:g}; use cosine or huber for signed features"
            )
        total = y.sum(axis=-1, keepdims=True)
        return np.asarray(y / np.where(total == 0, 1.0, total))

    def project(self, x: Array) -> Array:
        d = x.shape[-1]
        self._check_room(d)
        if d == 0:
            return x
        # Lower all bins by one amount, and stop each at epsilon. Only differences matter, and
        # taking them first keeps the digits of a point that is far away.
        x = x - x.max(axis=-1, keepdims=True)
        largest = np.cumsum(-np.sort(-x, axis=-1), axis=-1)
        drops = (largest - (1 - d * self.epsilon)) / np.arange(1, d + 1)
        return np.asarray(np.maximum(x - drops.max(axis=-1, keepdims=True), 0.0) + self.epsilon)

    def fill(self, x: Array, y: Array) -> Array:
        gap = np.isnan(y)
        seen = np.abs(np.where(gap, 0.0, y)).sum(axis=-1, keepdims=True)
        expected = np.where(gap, 0.0, x).sum(axis=-1, keepdims=True)
        comparable = (seen > 0) & (expected > _NO_OVERLAP)
        total = np.where(seen > 0, seen, 1.0) / np.where(comparable, expected, 1.0)
        return np.where(gap, total * x, y)

    def descend(self, x: Array, gradient: Array) -> Array:
        """Take a mirror step, where a step of 1/L = 2ε would hardly move.

        f(x, y) is the least value of ½KL(x‖m) + ½KL(y‖m) over m, reached at m = (x + y)/2. With
        each row's m held still, the best x is their geometric mean, which is x·exp(−2·gradient),
        brought onto the domain in KL's sense. Neither half of this raises the cost.
        """
        if x.shape[-1] == 0:
            return x
        target = np.log(np.maximum(x, _TINY)) - 2 * gradient
        target = np.exp(target - target.max(axis=-1, keepdims=True))
        # Divide all bins by one amount, and stop each at epsilon.
        largest = np.cumsum(-np.sort(-target, axis=-1), axis=-1)
        divisors = largest / (1 - self.epsilon * np.arange(x.shape[-1])[::-1])
        return np.asarray(np.maximum(target / divisors.max(axis=-1, keepdims=True), self.epsilon))

    def _check_room(self, bins: int) -> None:
        if bins * self.epsilon >= 1:
            raise ValueError(
                f"epsilon={self.epsilon:g} in each of {bins} bins leaves a center no freedom; "
                f"choose an epsilon well below {1 / bins:.3g}"
            )
