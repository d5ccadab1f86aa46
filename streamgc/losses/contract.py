"""What a loss declares, and what it may add."""

import copy
import math
import numbers
import reprlib
import sys
from typing import Any, ClassVar, Self

import numpy as np
from river import base

from streamgc.arrays import Array


class LossError(ValueError):
    """A loss is unknown, incomplete, or returned something unusable."""


class Loss(base.Base):
    """The four things that gradient clustering needs: `g`, `f`, `grad_f` and `L`.

    `x` (centers) and `y` (rows) broadcast over their leading axes, with features last. Methods
    are called on whole blocks of rows, and must not write to their arguments. Store constructor
    arguments unchanged under their own names, so that `clone`, `repr` and snapshots work.

    Attributes
    ----------
    L
        The Lipschitz constant of `grad_f` in `x`.
    automatic
        The name of a parameter that follows the data when it is None. A model then works with a
        copy of the loss, in which it is the distance that holds nearly all ordinary rows.
    robust
        Whether seeding and relocation cap the cost of far rows. False for a loss whose purpose
        is to count them in full, as k-means does.
    scalable
        Whether it makes sense to give each feature another unit, as `scale=True` does.
    longest_step
        The most that a fixed step may multiply a cluster's mean gradient by. On a domain that is
        not convex, a projected step is sure to descend only up to 1/L, not 2/L.
    """

    L: float
    automatic: ClassVar[str | None] = None
    robust: ClassVar[bool] = True
    scalable: ClassVar[bool] = True
    longest_step: ClassVar[float] = math.inf

    def __str__(self) -> str:
        # river shows a model's parameters by their `str`, which would otherwise be the bare name.
        try:
            given = {name: value for name, value in self._get_params().items() if value is not None}
        except AttributeError:
            given = {}
        shown = (f"{name}={reprlib.repr(value)}" for name, value in given.items())
        return f"{type(self).__name__}({', '.join(shown)})"

    def g(self, x: Array, y: Array) -> Array:
        """Return the metric that assigns rows to centers, with shape (...)."""
        raise NotImplementedError

    def f(self, x: Array, y: Array) -> Array:
        """Return the cost, which increases with `g`, with shape (...)."""
        raise NotImplementedError

    def grad_f(self, x: Array, y: Array) -> Array:
        """Return the gradient of `f` in `x`, with shape (..., d)."""
        raise NotImplementedError

    def to_domain(self, y: Array) -> Array:
        """Map rows into the loss's domain; raise ValueError for a row that has no place there.

        A row that is in the domain stays as it is, so that centers can be passed as `init`.
        """
        return y

    def project(self, x: Array) -> Array:
        """Return the points of the domain that are nearest to the centers `x`."""
        return x

    def fill(self, x: Array, y: Array) -> Array:
        """Complete the NaN cells of rows `y`, before `to_domain`, as centers `x` suggest."""
        return np.where(np.isnan(y), x, y)

    def descend(self, x: Array, gradient: Array) -> Array:
        """Take the default step from centers `x`, given the mean `grad_f` of each one's rows.

        Override this where `L` is far above the real curvature. The result must lie in the
        domain, and must not raise the mean of `f`.
        """
        return self.project(x - gradient / self.L)

    def adapt(self, radius: float) -> Self:
        """Return this loss as it applies to data whose ordinary rows lie within `radius`."""
        if self.automatic is None or getattr(self, self.automatic) is not None:
            return self
        adapted = copy.copy(self)
        setattr(adapted, self.automatic, radius)
        return adapted


def positive(name: str, value: Any) -> None:
    """Refuse a parameter that is not a finite number above zero."""
    if isinstance(value, bool | np.timedelta64) or not isinstance(value, numbers.Real):
        raise ValueError(f"{name} must be a number, not {value!r}")
    # A Python int can be too large to convert.
    number = value if isinstance(value, int) else float(value)
    if not 0 < number <= sys.float_info.max:
        raise ValueError(f"{name} must be positive and finite, not {value!r}")
