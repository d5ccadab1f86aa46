"""Triples of points at every scale, with what the loss says of them and how precisely."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from streamgc.arrays import Array, Matrix, Vector
from streamgc.losses.checker.subject import Subject, norm

# Triples for each kind of origin. A fault that spans a tenth of a decade is met some 20 times.
_TRIPLES = 1000
# Distances run from 10^-9 to 10^9. Half come from 10^-2 to 10^2, where constants usually lie.
_DECADES, _USUAL_DECADES = 9, 2
# Rays along which the resolution of a formula is measured, and the distances tried on each.
_RAYS = 12
_LADDER = np.logspace(-20, 6, 53)
# A formula's error may be this many times its smallest visible change.
_RESOLUTION_MARGIN = 100
# A larger first change is a jump, a kink or the end of a flat zone, and excuses nothing.
_COARSEST_VALUE, _COARSEST_GRADIENT = 1e-2, 1e-9
# Relative rounding error allowed to a result, and to the coordinates that it came from.
_RESULT_ROUNDING = 1e-12
_INPUT_ROUNDING = 4e-15


class Noise(NamedTuple):
    """For each triple, the differences that rounding alone can explain."""

    g: Vector
    f: Vector
    grad_f: Vector


class Sample(NamedTuple):
    """A row y and two centers x and z in each line; z is often very near x."""

    subject: Subject
    x: Matrix
    z: Matrix
    y: Matrix
    apart: Vector  # how far x is from y, both before and after they were mapped to the domain
    g_x: Vector
    g_z: Vector
    f_x: Vector
    f_z: Vector
    grad_x: Matrix
    grad_z: Matrix
    noise: Noise


def draw(subject: Subject, rng: np.random.Generator) -> Sample:
    """Sample the domain, and evaluate the loss there."""
    shape = (_TRIPLES, subject.width)
    lopsided = np.exp(6 * rng.normal(size=shape))  # reaches the edges and corners of a simplex
    origins = [
        rng.normal(size=shape),
        rng.normal(size=shape) * 1e-6,
        rng.normal(size=shape) * 1e3,
        lopsided / lopsided.max(axis=1, keepdims=True) * rng.uniform(0.5, 1, (_TRIPLES, 1)),
    ]
    raw_y = np.concatenate(origins)
    n = len(raw_y)
    span = np.where(rng.random((n, 1)) < 0.5, _DECADES, _USUAL_DECADES)
    reach = 10 ** (span * rng.uniform(-1, 1, (n, 1)))
    closeness = np.where(rng.random((n, 1)) < 0.6, rng.uniform(-8, -1, (n, 1)), 0.0)
    stride = reach * 10 ** (closeness + rng.uniform(-1, 0.5, (n, 1)))
    raw_x = raw_y + reach * directions(rng, n, subject.width)
    raw_z = raw_x + stride * directions(rng, n, subject.width)
    x, z, y = subject.center(raw_x), subject.center(raw_z), subject.center(raw_y)

    g_x, g_z, f_x, f_z = subject.g(x, y), subject.g(z, y), subject.f(x, y), subject.f(z, y)
    grad_x, grad_z = subject.grad_f(x, y), subject.grad_f(z, y)
    resolution_g, resolution_f, resolution_grad = (
        np.repeat([_resolution(subject, method, raw[:_RAYS], rng) for raw in origins], _TRIPLES)
        for method in (subject.g, subject.f, subject.grad_f)
    )
    resolution_g = resolution_g.clip(max=_COARSEST_VALUE)
    resolution_f = resolution_f.clip(max=_COARSEST_VALUE)
    resolution_grad = resolution_grad.clip(max=_COARSEST_GRADIENT)
    blur = _INPUT_ROUNDING * (norm(x) + norm(z) + norm(y))
    slope_g = np.max(np.abs(g_x) / np.maximum(norm(x - y), 1e-3))
    slope_f = norm(grad_x) + norm(grad_z)
    size_f = np.abs(f_x) + np.abs(f_z)
    # In a formula such as r − log(1 + r) the error grows with r, which is as √f.
    resolution_f += np.sqrt(resolution_f) * np.sqrt(size_f)
    noise = Noise(
        g=resolution_g + _RESULT_ROUNDING * (np.abs(g_x) + np.abs(g_z)) + blur * slope_g,
        f=resolution_f + _RESULT_ROUNDING * size_f + blur * slope_f,
        grad_f=resolution_grad + _RESULT_ROUNDING * slope_f + blur * subject.L,
    )
    apart = np.minimum(reach[:, 0] / (1 + norm(raw_y)), norm(x - y) / (1 + norm(y)))
    return Sample(subject, x, z, y, apart, g_x, g_z, f_x, f_z, grad_x, grad_z, noise)


def directions(rng: np.random.Generator, n: int, width: int) -> Matrix:
    """Return unit vectors, a third of them along an axis."""
    vectors = rng.normal(size=(n, width))
    on_axis = np.arange(width) == rng.integers(width, size=(n, 1))
    vectors = np.where((rng.random((n, 1)) < 1 / 3) & ~on_axis, 0.0, vectors)
    return vectors / norm(vectors)[:, None]


def _resolution(
    subject: Subject,
    method: Callable[[Array, Array], Array],
    raw: Matrix,
    rng: np.random.Generator,
) -> float:
    """Measure a formula's absolute error, as its first change on the way out from x = y.

    A correct formula such as 1 − cos r or √(1 + r²) − 1 moves in steps of 1e-16 near zero. That
    is no fault, but any fixed tolerance would either call it one or hide real faults.
    """
    rays = raw[:, None] + _LADDER[:, None] * directions(rng, *raw.shape)[:, None]
    x = subject.center(rays.reshape(-1, subject.width))
    y = np.repeat(subject.center(raw), len(_LADDER), axis=0)
    change = np.abs(method(x, y) - method(y, y)).reshape(len(raw), len(_LADDER), -1).max(axis=2)
    first = change[np.arange(len(raw)), np.argmax(change > 0, axis=1)]
    return _RESOLUTION_MARGIN * float(first.max())
