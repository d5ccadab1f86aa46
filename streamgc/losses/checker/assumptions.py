"""The paper's four assumptions. Each test raises `Violation` at a counterexample."""

from collections.abc import Iterator

import numpy as np

from streamgc.arrays import Array, Mask, Matrix
from streamgc.losses.checker.report import Violation
from streamgc.losses.checker.sample import Sample, directions
from streamgc.losses.checker.subject import Subject, dot, norm

# An inequality must fail by this share of its terms, beyond the noise, to count.
_SLACK = 1e-6
# Points this far apart, relative to their size, are distinct under any sane formula.
_DISTINCT = 1e-3
# g(y, y) may be this share of a typical distance: a guard, as in √(r² + 1e-8), does no harm.
_GUARD = 1e-3
# Coercivity is judged at these distances: a logarithm gains as much from the second to the
# third as from the first to the second, while a bounded cost has long stopped growing.
_FAR = (1e12, 1e24, 1e36)
_LEAST_GAIN = 0.25
_FAR_RAYS = 64
# The steepest pairs are refined, which finds a narrow peak or the stiffest of many directions.
_CLIMBERS, _CLIMB_ROUNDS = 32, 24


def failures(s: Sample, failed: Mask) -> Iterator[int]:
    """Yield the failed triple that is easiest to read, if there is one: that nearest unit size."""
    if failed.any():
        oddness = np.abs(np.log(norm(s.x - s.y) + 1e-300)) + np.log1p(norm(s.y))
        oddness += np.abs(np.log(norm(s.x - s.z) + 1e-300)) / 4
        yield int(np.argmin(np.where(failed, oddness, np.inf)))


def violation(s: Sample, i: int, detail: str) -> Violation:
    """Return a violation at triple `i`."""
    return Violation(detail, x=s.x[i], z=s.z[i], y=s.y[i])


def cost_increases_with_distance(s: Sample) -> None:
    """Assumption 1: f ≥ 0, and g(x, y) ≤ g(z, y) implies f(x, y) ≤ f(z, y)."""
    rise_g, rise_f = s.g_z - s.g_x, s.f_z - s.f_x
    opposed = (rise_g * rise_f < 0) & (np.abs(rise_g) > s.noise.g) & (np.abs(rise_f) > s.noise.f)
    # Where g has levelled off and f has not, rows go to a center that costs far more.
    blind = (rise_g == 0) & (s.g_x * _SLACK > s.noise.g)
    blind &= np.abs(rise_f) > s.noise.f + np.minimum(np.abs(s.f_x), np.abs(s.f_z))
    for i in failures(s, opposed | blind):
        raise violation(
            s,
            i,
            f"g(x, y) = {s.g_x[i]:.10g} and g(z, y) = {s.g_z[i]:.10g}, "
            f"but f(x, y) = {s.f_x[i]:.10g} and f(z, y) = {s.f_z[i]:.10g}",
        )
    for i in failures(s, s.f_x < -s.noise.f):
        raise Violation(f"f(x, y) = {s.f_x[i]:.6g}, but a cost is at least 0", x=s.x[i], y=s.y[i])


def distance_is_a_metric(s: Sample) -> None:
    """Assumption 2: g is zero just where x = y, symmetric, and obeys the triangle inequality."""
    g = s.subject.g
    own = g(s.y, s.y)
    for i in failures(s, np.abs(own) > s.noise.g + _GUARD * np.median(np.abs(s.g_x))):
        raise Violation(f"g(y, y) = {own[i]:.6g}, not 0", y=s.y[i])
    for i in failures(s, (s.g_x <= 0) & (s.apart > _DISTINCT)):
        raise Violation(f"g(x, y) = {s.g_x[i]:.6g}, though x ≠ y", x=s.x[i], y=s.y[i])
    back = g(s.y, s.x)
    for i in failures(s, np.abs(back - s.g_x) > s.noise.g + _SLACK * np.abs(back)):
        raise Violation(
            f"g(x, y) = {s.g_x[i]:.10g}, but g(y, x) = {back[i]:.10g}", x=s.x[i], y=s.y[i]
        )
    between = g(s.x, s.z)
    for side, other, start, via in ((s.g_x, s.g_z, "x", "z"), (s.g_z, s.g_x, "z", "x")):
        detour = between + other
        for i in failures(s, side > detour * (1 + _SLACK) + 3 * s.noise.g):
            raise violation(
                s,
                i,
                f"the triangle inequality fails: g({start}, y) = {side[i]:.10g}, "
                f"but g({start}, {via}) + g({via}, y) = {detour[i]:.10g}",
            )


def cost_is_coercive(s: Sample) -> None:
    """Assumption 3: f grows without bound along every ray that does not end in the domain."""
    rays = directions(np.random.default_rng(0), _FAR_RAYS, s.subject.width)
    y = s.y[:_FAR_RAYS]
    try:
        points = [s.subject.center(distance * rays) for distance in _FAR]
        near, far, farthest = (s.subject.loss.f(x, y) for x in points)
    except (Violation, ValueError, ArithmeticError):
        return  # the loss refuses such points, so its domain ends before them
    endless = norm(points[2]) > 2 * norm(points[1])
    growing = farthest - far > np.maximum(_LEAST_GAIN * (far - near), _SLACK * np.abs(far))
    stalled = np.flatnonzero(endless & ~growing & ~np.isposinf(farthest))
    if len(stalled):
        i = stalled[0]
        raise Violation(
            f"f(x, y) = {near[i]:.6g}, and is still {farthest[i]:.6g} when x is "
            f"{_FAR[2] / _FAR[0]:.0e} times as far out",
            x=points[0][i],
            y=y[i],
        )


def gradient_is_lipschitz(s: Sample) -> None:
    """The half of Assumption 4 that descent rests on: ‖∇f(x) − ∇f(z)‖ ≤ L‖x − z‖."""
    to_z = _rate(s.x, s.z, s.grad_x, s.grad_z, s.noise.grad_f)
    # The row itself is a second candidate for z, because that is where a kink usually is.
    to_y = _rate(s.x, s.y, s.grad_x, s.subject.grad_f(s.y, s.y), s.noise.grad_f)
    by_z, by_y = np.argsort(to_z)[-_CLIMBERS:], np.argsort(to_y)[-_CLIMBERS:]
    chosen = np.concatenate([by_z, by_y])
    y, z = s.y[chosen], np.concatenate([s.z[by_z], s.y[by_y]])
    x, z, rates = _climb(s.subject, s.x[chosen], z, y, s.noise.grad_f[chosen])
    i = rates.argmax()
    if rates[i] > s.subject.L * (1 + _SLACK):
        raise Violation(
            f"grad_f changes at a rate of {rates[i]:.6g} between x and z, "
            f"but L = {s.subject.L:.6g}; raise L, or smooth f if it has a kink there",
            x=x[i],
            z=z[i],
            y=y[i],
        )


def gradient_is_co_coercive(s: Sample) -> None:
    """Assumption 4. Given a Lipschitz gradient, this fails just where f is not convex."""
    change, move = s.grad_x - s.grad_z, s.x - s.z
    inner, bound = dot(change, move), dot(change, change) / s.subject.L
    reach = norm(move) + 2 * norm(change) / s.subject.L
    for i in failures(s, inner < bound - (s.noise.grad_f + _SLACK * norm(change)) * reach):
        raise violation(
            s,
            i,
            f"with Δ = grad_f(x, y) − grad_f(z, y), ⟨Δ, x − z⟩ = {inner[i]:.6g} "
            f"is below ‖Δ‖²/L = {bound[i]:.6g}",
        )


def _rate(x: Array, z: Array, grad_x: Array, grad_z: Array, noise: Array) -> Array:
    """Return how fast the gradient changes from x to z, less what rounding could add."""
    length = norm(x - z)
    return np.maximum(norm(grad_x - grad_z) - noise, 0) / np.where(length > 0, length, np.inf)


def _climb(
    subject: Subject, x: Matrix, z: Matrix, y: Matrix, noise: Array
) -> tuple[Matrix, Matrix, Array]:
    """Move each pair x, z to where the gradient changes faster, and return the rates too."""
    grad_x, grad_z = subject.grad_f(x, y), subject.grad_f(z, y)
    rates = _rate(x, z, grad_x, grad_z, noise)
    for _ in range(_CLIMB_ROUNDS):
        change = grad_z - grad_x
        # One step of the power method on the Hessian, then one of bisection.
        turned = x + change * (norm(z - x) / np.maximum(norm(change), 1e-300))[:, None]
        for raw in (turned, (x + z) / 2):
            try:
                new = subject.center(raw)
            except Violation:
                continue  # the move left the domain
            grad = subject.grad_f(new, y)
            from_x, from_z = _rate(x, new, grad_x, grad, noise), _rate(z, new, grad_z, grad, noise)
            as_z = ((from_x > rates) & (from_x >= from_z))[:, None]
            as_x = ((from_z > rates) & (from_z > from_x))[:, None]
            x, grad_x = np.where(as_x, new, x), np.where(as_x, grad, grad_x)
            z, grad_z = np.where(as_z, new, z), np.where(as_z, grad, grad_z)
            rates = np.maximum(rates, np.maximum(from_x, from_z))
    return x, z, rates
