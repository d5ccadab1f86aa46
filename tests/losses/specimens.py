"""Losses as strangers might write them: some sound, and some wrong in one way each."""

import numpy as np

from streamgc import Loss, RadialLoss
from streamgc.losses import Huber, JensenShannon, Squared


def length(v):
    return np.linalg.norm(v, axis=-1)


class Plain(Loss):
    """k-means, declared in full."""

    L = 1.0

    def g(self, x, y):
        return length(x - y)

    def f(self, x, y):
        return 0.5 * length(x - y) ** 2

    def grad_f(self, x, y):
        return x - y


def variant(base=Plain, /, **members):
    """Return an instance of `base` with some members replaced by values or plain functions."""
    members = {k: staticmethod(v) if callable(v) else v for k, v in members.items()}
    return type("Variant", (base,), members)()


def profile(phi, dphi, curvature=1.0, **members):
    return variant(RadialLoss, phi=phi, dphi=dphi, curvature=curvature, **members)


def naive_pseudo_huber(delta):
    return profile(
        lambda r: delta**2 * (np.sqrt(1 + (r / delta) ** 2) - 1),
        lambda r: r / np.sqrt(1 + (r / delta) ** 2),
    )


def weighted(weights, L):
    return variant(
        L=L,
        g=lambda x, y: np.sqrt((weights * (x - y) ** 2).sum(-1)),
        f=lambda x, y: 0.5 * (weights * (x - y) ** 2).sum(-1),
        grad_f=lambda x, y: weights * (x - y),
    )


def expanded_square(x, y):
    return np.maximum((x * x).sum(-1) - 2 * (x * y).sum(-1) + (y * y).sum(-1), 0)


def logarithm(y):
    if (y <= 0).any():
        raise ValueError("rows must be positive")
    return np.log(y)


def unit_interval(y):
    if ((y < 0) | (y > 1)).any():
        raise ValueError("rows must be shares")
    return y


def subtract_in_place(x, y):
    x -= 1.0
    return x + 1.0 - y


def unit(v):
    return v / length(v)[..., None]


def wrapped(v):
    return (v + np.pi) % (2 * np.pi) - np.pi


class PapersJensenShannon(JensenShannon):
    L = 0.5  # what the Hessian in the paper's appendix implies


class FixedCurvature(RadialLoss):
    """Right at a scale of 1, but its curvature is 1/scale²."""

    automatic = "scale"
    curvature = 1.0
    scale = None

    def phi(self, r):
        return np.hypot(1, r / (self.scale or 1)) - 1

    def dphi(self, r):
        return r / np.hypot(1, r / (self.scale or 1)) / (self.scale or 1) ** 2


CONVERGES = {
    "k-means": Plain(),
    "a generous L": variant(L=50.0),
    "a constant added to f": variant(f=lambda x, y: 3 + 0.5 * length(x - y) ** 2),
    "pseudo-Huber that cancels near zero": naive_pseudo_huber(1.0),
    "the same with a large constant": naive_pseudo_huber(1e4),
    "the same with a small constant": naive_pseudo_huber(1e-5),
    "log cosh": profile(lambda r: np.logaddexp(r, -r) - np.log(2), np.tanh),
    "fair": profile(lambda r: r - np.log1p(r), lambda r: r / (1 + r)),
    "a dead zone": profile(
        lambda r: 0.5 * np.maximum(r - 1, 0) ** 2, lambda r: np.maximum(r - 1, 0)
    ),
    "an expanded square": variant(
        g=lambda x, y: np.sqrt(expanded_square(x, y)), f=lambda x, y: 0.5 * expanded_square(x, y)
    ),
    "guards against dividing by zero": variant(
        g=lambda x, y: np.sqrt(length(x - y) ** 2 + 1e-10),
        grad_f=lambda x, y: (x - y) * (length(x - y) / (length(x - y) + 1e-8))[..., None],
    ),
    "angles on a sphere": variant(
        g=lambda x, y: np.arccos((x * y).sum(-1).clip(-1, 1)),
        f=lambda x, y: 1 - (x * y).sum(-1),
        grad_f=lambda x, y: 0 * x - y,
        to_domain=unit,
        project=unit,
    ),
    "a concave function of a metric": variant(g=lambda x, y: np.sqrt(length(x - y))),
    "seven weighted features": weighted(np.arange(1.0, 8.0), L=7.0),
    "positive rows on a log scale": variant(to_domain=logarithm),
    "a box": variant(to_domain=unit_interval, project=lambda x: x.clip(0, 1)),
}

# Each maps to the loss, and words from the claims that it must fail.
DESCENDS = {
    "Cauchy": (profile(lambda r: 0.5 * np.log1p(r * r), lambda r: r / (1 + r * r)), ["co-coerc"]),
    "Geman-McClure": (
        profile(lambda r: 0.5 * r * r / (1 + r * r), lambda r: r / (1 + r * r) ** 2),
        ["is coercive", "co-coerc"],
    ),
    "Welsch that cancels near zero": (
        profile(lambda r: 1 - np.exp(-r * r / 2), lambda r: r * np.exp(-r * r / 2)),
        ["is coercive", "co-coerc"],
    ),
    "angles with no domain": (
        variant(
            g=lambda x, y: np.sqrt((2 - 2 * np.cos(x - y)).sum(-1)),
            f=lambda x, y: (1 - np.cos(x - y)).sum(-1),
            grad_f=lambda x, y: np.sin(x - y),
        ),
        ["is coercive", "co-coerc"],
    ),
}

# Each maps to the loss, and words from one claim that it must fail.
UNSOUND = {
    "gradient 10% long": (variant(L=2.0, grad_f=lambda x, y: 1.1 * (x - y)), "finite diff"),
    "gradient 10% short": (variant(grad_f=lambda x, y: 0.9 * (x - y)), "finite diff"),
    "gradient 0.5% short": (variant(grad_f=lambda x, y: 0.995 * (x - y)), "finite diff"),
    "gradient 10% long, under a huge L": (
        variant(L=1e9, grad_f=lambda x, y: 1.1 * (x - y)),
        "finite diff",
    ),
    "gradient in y": (variant(grad_f=lambda x, y: y - x), "finite diff"),
    "no gradient": (variant(grad_f=lambda x, y: 0 * (x - y)), "finite diff"),
    "gradient wrong only far out": (
        variant(grad_f=lambda x, y: (x - y).clip(-1e5, 1e5)),
        "finite diff",
    ),
    "profile's slope 10% short": (
        profile(lambda r: 0.5 * np.log1p(r * r), lambda r: 0.9 * r / (1 + r * r)),
        "finite diff",
    ),
    "histogram gradient 10% short": (
        variant(JensenShannon, grad_f=lambda x, y: 0.9 * JensenShannon().grad_f(x, y)),
        "finite diff",
    ),
    "L halved": (variant(L=0.5), "Lipschitz"),
    "L 1% short": (variant(Huber, curvature=0.99), "Lipschitz"),
    "L short for a profile that is not convex": (
        profile(lambda r: 0.5 * np.log1p(r * r), lambda r: r / (1 + r * r), 0.9),
        "Lipschitz",
    ),
    "L short in one direction of forty": (weighted(np.r_[np.ones(39), 1.2], L=1.1), "Lipschitz"),
    "L short near the simplex's edge": (PapersJensenShannon(), "Lipschitz"),
    "L short once adapted": (FixedCurvature(), "Lipschitz"),
    "quartic": (profile(lambda r: r**4 / 4, lambda r: r**3, 1e6), "Lipschitz"),
    "k-medians": (profile(lambda r: r, np.ones_like, 1e3), "Lipschitz"),
    "a hinge": (profile(lambda r: np.maximum(r - 1, 0), lambda r: 1.0 * (r > 1), 1e3), "Lipschitz"),
    "a kink opposite the center": (
        variant(
            g=lambda x, y: length(wrapped(x - y)),
            f=lambda x, y: 0.5 * length(wrapped(x - y)) ** 2,
            grad_f=lambda x, y: wrapped(x - y),
        ),
        "Lipschitz",
    ),
    "squared distance as g": (variant(g=lambda x, y: length(x - y) ** 2), "metric"),
    "g a little too convex": (variant(g=lambda x, y: length(x - y) ** 1.05), "metric"),
    "g not symmetric": (variant(g=lambda x, y: length(x - y) * (2 + np.tanh(y[..., 0]))), "metric"),
    "g never zero": (variant(g=lambda x, y: length(x - y) + 0.01), "metric"),
    "g blind to a feature": (variant(g=lambda x, y: length((x - y)[..., 1:])), "metric"),
    "g negative": (variant(g=lambda x, y: -length(x - y)), "metric"),
    "f follows another metric": (variant(g=lambda x, y: np.abs(x - y).sum(-1)), "increases"),
    "f falls with distance": (
        profile(lambda r: np.exp(-r * r / 2), lambda r: -r * np.exp(-r * r / 2)),
        "increases",
    ),
    "f negative": (variant(f=lambda x, y: 0.5 * length(x - y) ** 2 - 1), "increases"),
    "g levels off": (variant(g=lambda x, y: np.minimum(length(x - y), 5)), "increases"),
    "0/0 at the center": (
        variant(grad_f=lambda x, y: (x - y) * (length(x - y) / length(x - y))[..., None]),
        "finite numbers",
    ),
    "overflow far out": (profile(lambda r: np.log(np.cosh(r)), np.tanh), "finite numbers"),
    "gradient summed": (variant(grad_f=lambda x, y: (x - y).sum(-1, keepdims=True)), "shape"),
    "wrong axis": (variant(g=lambda x, y: np.linalg.norm(x - y, axis=1)), "shape"),
    "rows not independent": (variant(g=lambda x, y: length(x - y) / len(x)), "broadcast"),
    "raises": (variant(f=lambda x, y: 1 / 0), "finite numbers"),
    "returns nothing": (variant(f=lambda x, y: None), "finite numbers"),
    "writes to its argument": (variant(grad_f=subtract_in_place), "finite numbers"),
    "a step too long": (variant(descend=lambda x, gradient: x - 3 * gradient), "default step"),
    "a step that stands still": (variant(descend=lambda x, gradient: x), "default step"),
    "a step out of the domain": (
        variant(project=lambda x: x.clip(0, 1), descend=lambda x, gradient: x - 1.5 * gradient),
        "default step",
    ),
    "a quadratic zone too wide": (variant(Huber, quadratic_radius=2.0), "quadratic_radius"),
    "an override of a built-in": (variant(Squared, grad_f=lambda x, y: 0.9 * (x - y)), "finite d"),
}
