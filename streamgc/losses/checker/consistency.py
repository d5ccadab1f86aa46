"""Tests that a loss's methods agree with each other. Each raises `Violation` if they do not."""

import numpy as np

from streamgc.arrays import Array
from streamgc.losses.checker.assumptions import failures, violation
from streamgc.losses.checker.report import Violation
from streamgc.losses.checker.sample import Sample
from streamgc.losses.checker.subject import Subject, dot, norm
from streamgc.losses.radial import RadialLoss

# A gradient that is off by more than this share is wrong, not rounded.
_GRADIENT_SLACK = 1e-4
# An error of this share of a typical gradient is a guard, as in 1 / (r + 1e-8), and does no harm.
_GUARD = 1e-6
# The curvature is taken to be at most this many times the most seen, so a huge L excuses nothing.
_UNSEEN_CURVATURE = 100
# Two ways to compute one value may differ by this share.
_SAME = 1e-6


def methods_broadcast(subject: Subject) -> None:
    """Call the methods in the shapes that a model uses, and compare the answers."""
    raw = np.random.default_rng(0).normal(size=(16, subject.width))
    # 5 and 11 differ from the usual widths, so that no mistaken axis happens to fit.
    x, y = subject.center(raw[:5]), subject.row(raw[5:])
    shape = (len(y), *x.shape)
    each_x, each_y = (
        np.broadcast_to(points, shape).reshape(-1, subject.width) for points in (x, y[:, None])
    )
    for method in (subject.g, subject.f, subject.grad_f):
        paired = method(each_x, each_y).reshape(*shape[:2], -1)
        layouts = {
            "every center against every row": (method(x, y[:, None]), paired),
            "every center against one row": (method(x, y[0]), paired[0]),
            "one center against every row": (method(x[0], y), paired[:, 0]),
        }
        for layout, (result, expected) in layouts.items():
            if np.abs(result.ravel() - expected.ravel()).max() > _SAME * np.abs(paired).max():
                raise Violation(
                    f"{method.__name__} gives other values for {layout} than pair by pair; "
                    "reduce over axis=-1 only",
                    x=x[0],
                    y=y[0],
                )


def gradient_matches_cost(s: Sample) -> None:
    """Compare f(z) − f(x) with the gradient, by the trapezoid rule.

    Both points lie in the domain, as those of a textbook difference quotient might not. The
    rule's own error is bounded by the curvature, so only short moves can convict.
    """
    move, mean = s.z - s.x, (s.grad_x + s.grad_z) / 2
    length, actual, predicted = norm(move), s.f_z - s.f_x, dot(mean, move)
    change = norm(s.grad_z - s.grad_x)
    steepest = np.max(change[length > 0] / length[length > 0], initial=0.0)
    bend = min(s.subject.L, _UNSEEN_CURVATURE * steepest) * length / 2 + change
    slack = _GRADIENT_SLACK * norm(mean) + _GUARD * np.quantile(norm(mean), 0.75)
    allowed = s.noise.f + length * (bend + s.noise.grad_f + slack)
    for i in failures(s, (np.abs(actual - predicted) > allowed) & (length > 0)):
        raise violation(
            s,
            i,
            f"from x to z, f has a slope of {actual[i] / length[i]:.6g}, "
            f"but grad_f gives {predicted[i] / length[i]:.6g}",
        )


def quadratic_zone_is_exact(s: Sample) -> None:
    """Test the `quadratic_radius` of a radial loss, within which a model never calls `dphi`."""
    loss = s.subject.loss
    if not isinstance(loss, RadialLoss) or not loss.quadratic_radius > 0:
        return
    r = min(loss.quadratic_radius, 1e9) * np.logspace(0, -6, 200)
    slope = loss.dphi(r)
    wrong = np.flatnonzero(~(np.abs(slope - r) <= _SAME * r))
    if len(wrong):
        raise Violation(
            f"quadratic_radius is {loss.quadratic_radius:.6g}, "
            f"but dphi(r) = {slope[wrong[0]]:.6g}, not r",
            r=r[wrong[:1]],
        )


def default_step_descends(s: Sample) -> None:
    """Step from x for the cluster of rows y and z: the center stays in the domain, and gains."""
    subject = s.subject

    def cost(center: Array) -> Array:
        return (subject.f(center, s.y) + subject.f(center, s.z)) / 2

    gradient = (s.grad_x + subject.grad_f(s.x, s.z)) / 2
    moved = subject.descend(s.x, gradient)
    before, after = cost(s.x), cost(moved)
    noise = 2 * s.noise.f + _SAME * np.abs(before)
    for i in failures(s, after > before + noise):
        raise violation(
            s,
            i,
            f"descend moves the center x of rows y and z so that their mean cost rises "
            f"from {before[i]:.6g} to {after[i]:.6g}",
        )
    outside = norm(subject.project(moved) - moved)
    for i in failures(s, outside > _SAME * (norm(moved) + norm(s.x))):
        raise violation(
            s, i, f"descend leaves the center x of rows y and z {outside[i]:.6g} outside the domain"
        )
    if not (after < before - noise).any():
        plain = cost(subject.project(s.x - gradient / subject.L))
        for i in failures(s, plain < before - 2 * noise):
            raise violation(s, i, "descend never lowers the cost, though a step of 1/L does")
