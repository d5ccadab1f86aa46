"""A loss under test: every call is watched, and every point is brought into its domain."""

from collections.abc import Callable
from contextlib import suppress

import numpy as np

from streamgc.arrays import Array
from streamgc.losses.checker.report import Violation
from streamgc.losses.contract import Loss
from streamgc.losses.discovery import explain


def norm(points: Array) -> Array:
    """Return Euclidean lengths along the last axis."""
    return np.asarray(np.sqrt(dot(points, points)))


def dot(a: Array, b: Array) -> Array:
    """Return inner products along the last axis."""
    return np.asarray(np.einsum("...j,...j->...", a, b))


# Ways to turn any point into a row that `to_domain` may accept, the widest first.
_FOLDS: tuple[Callable[[Array], Array], ...] = (
    lambda raw: raw,
    lambda raw: np.abs(raw) + 1e-300,
    lambda raw: np.abs((raw + 1) % 2 - 1).clip(1e-12, 1 - 1e-12),
    lambda raw: np.abs(raw) / np.abs(raw).sum(axis=-1, keepdims=True),
    lambda raw: raw / norm(raw)[..., None],
)


class Misfit(Violation):
    """An error or a wrong shape, which may only mean that the loss is made for another width."""


class Subject:
    """The methods of a loss on rows of one width, raising `Violation` at an unusable result."""

    def __init__(self, loss: Loss, width: int) -> None:
        self.loss = loss
        self.width = width
        self.L = float(loss.L)
        self._fold = self._accepted_fold()

    def g(self, x: Array, y: Array) -> Array:
        return self._call("g", vector=False, x=x, y=y)

    def f(self, x: Array, y: Array) -> Array:
        return self._call("f", vector=False, x=x, y=y)

    def grad_f(self, x: Array, y: Array) -> Array:
        return self._call("grad_f", vector=True, x=x, y=y)

    def project(self, x: Array) -> Array:
        return self._call("project", vector=True, x=x)

    def descend(self, x: Array, gradient: Array) -> Array:
        return self._call("descend", vector=True, x=x, gradient=gradient)

    def row(self, raw: Array) -> Array:
        """Turn any points into rows of the domain."""
        return self._call("to_domain", vector=True, y=self._fold(raw))

    def center(self, raw: Array) -> Array:
        """Turn any points into centers of the domain."""
        return self.project(self.row(raw))

    def has_room(self) -> bool:
        """Return whether a center can move at all: on a line, a sphere is just two points."""
        raw = np.random.default_rng(0).normal(size=(16, self.width))
        return len(np.unique(self.center(raw).round(9), axis=0)) > 2

    def _accepted_fold(self) -> Callable[[Array], Array]:
        sizes = np.logspace(-9, 12, 64)[:, None]
        raw = sizes * np.random.default_rng(0).normal(size=(len(sizes), self.width))
        for fold in _FOLDS:
            with suppress(Exception):
                self.loss.to_domain(fold(raw))
                return fold
        return _FOLDS[0]  # whose first use reports the loss's own error

    def _call(self, method: str, vector: bool, **arguments: Array) -> Array:
        call = f"{method}({', '.join(arguments)})"
        shapes = " and ".join(str(value.shape) for value in arguments.values())
        shape = np.broadcast_shapes(*(value.shape for value in arguments.values()))

        def at(index: tuple[int, ...]) -> dict[str, Array]:
            return {name: np.broadcast_to(v, shape)[index] for name, v in arguments.items()}

        first = (0,) * (len(shape) - 1)
        copies = [value.copy() for value in arguments.values()]
        try:
            result = np.asarray(getattr(self.loss, method)(*copies))
        except Exception as error:
            raise Misfit(f"{call} on {shapes} raised {explain(error)}", **at(first)) from error
        expected = shape if vector else shape[:-1]
        if result.shape != expected or result.dtype.kind not in "fiu":
            raise Misfit(
                f"{call} on {shapes} returned {result.dtype} of shape {result.shape}, "
                f"where numbers of shape {expected} are due",
                **at(first),
            )
        if not all(map(np.array_equal, copies, arguments.values())):
            raise Violation(f"{call} writes to its arguments", **at(first))
        if not np.isfinite(result).all():
            index = tuple(np.argwhere(~np.isfinite(result))[0])
            raise Violation(
                f"{call} returned {result[index]}; if no row or center can lie there, "
                "say so with to_domain and project",
                **at(index[: len(first)]),
            )
        return result.astype(float, copy=False)
