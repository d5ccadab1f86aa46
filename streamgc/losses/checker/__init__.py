"""Test a loss numerically against the assumptions of the method."""

from collections.abc import Callable, Iterable, Iterator
from typing import NamedTuple

import numpy as np

from streamgc.losses.checker import assumptions, consistency
from streamgc.losses.checker.report import Finding, Report, Verdict, Violation
from streamgc.losses.checker.sample import Sample, draw
from streamgc.losses.checker.subject import Misfit, Subject
from streamgc.losses.contract import Loss, LossError
from streamgc.losses.radial import RadialLoss
from streamgc.losses.registry import resolve

# Narrow rows meet a fault most often, and give a readable counterexample. The wide one exposes
# an L that should grow with the number of features.
_WIDTHS = (2, 3, 16)
# A loss that fits none of those is tried up to here, before the caller is asked for its width.
_WIDEST_GUESS = 64
# A loss that follows the data is also tested as a model would adapt it to these radii.
_RADII = (1e-3, 1e3)

_USABLE = "the methods broadcast, and return finite numbers of the right shape"


class _Claim(NamedTuple):
    text: str
    test: Callable[[Sample], None]
    otherwise: Verdict


_CLAIMS = (
    _Claim(
        "f increases with g (Assumption 1)", assumptions.cost_increases_with_distance, "unsound"
    ),
    _Claim("g is a metric (Assumption 2)", assumptions.distance_is_a_metric, "unsound"),
    _Claim(
        "f is coercive, or its domain is bounded (Assumption 3)",
        assumptions.cost_is_coercive,
        "descends only",
    ),
    _Claim("grad_f matches finite differences of f", consistency.gradient_matches_cost, "unsound"),
    _Claim("grad_f is Lipschitz with the declared L", assumptions.gradient_is_lipschitz, "unsound"),
    _Claim(
        "grad_f is co-coercive with the declared L (Assumption 4)",
        assumptions.gradient_is_co_coercive,
        "descends only",
    ),
    _Claim(
        "the default step stays in the domain and lowers the cost",
        consistency.default_step_descends,
        "unsound",
    ),
)
_RADIAL_CLAIM = _Claim(
    "dphi(r) = r up to quadratic_radius", consistency.quadratic_zone_is_exact, "unsound"
)


def check_loss(loss: str | Loss, *, n_features: int | None = None, seed: int = 0) -> Report:
    """Search a loss's domain for a counterexample to the paper's assumptions.

    A counterexample is proof of a fault. Finding none is evidence, not proof.

    Parameters
    ----------
    loss
        An instance, or a registered name such as `huber:delta=3`.
    n_features
        The width of row to test. By default, several that the loss accepts.
    seed
        Chooses the points.

    Examples
    --------
    >>> check_loss("huber:delta=3").verdict
    'converges'
    """
    loss = resolve(loss)
    if n_features is not None and (type(n_features) is not int or n_features < 1):
        raise LossError(f"n_features must be a whole number from 1 up, not {n_features!r}")
    rng = np.random.default_rng(seed)
    widths: list[int] = []
    # Overflow in a branch that np.where discards is harmless; results are checked instead.
    with np.errstate(all="ignore"):
        try:
            widths = _widths(loss, n_features)
            samples = [draw(subject, rng) for subject in _subjects(loss, widths)]
        except Violation as violation:
            return Report("unsound", (violation.refutes(_USABLE),), tuple(widths))
        zoned = isinstance(loss, RadialLoss) and loss.quadratic_radius > 0
        claims = (*_CLAIMS, _RADIAL_CLAIM) if zoned else _CLAIMS
        findings = [_test(claim, samples, loss) for claim in claims]

    failed = {c.otherwise for c, finding in zip(claims, findings, strict=True) if not finding.holds}
    verdict: Verdict = "unsound" if "unsound" in failed else next(iter(failed), "converges")
    return Report(verdict, (Finding(_USABLE), *findings), tuple(widths))


def _test(claim: _Claim, samples: list[Sample], loss: Loss) -> Finding:
    for sample in samples:
        try:
            claim.test(sample)
        except Violation as violation:
            tested = sample.subject.loss
            if tested is not loss and loss.automatic:
                violation.add_context(f"{loss.automatic} = {getattr(tested, loss.automatic)}")
            return violation.refutes(claim.text)
    return Finding(claim.text)


def _subjects(loss: Loss, widths: list[int]) -> Iterator[Subject]:
    for width in widths:
        yield Subject(loss, width)
    for radius in _RADII:
        if (adapted := loss.adapt(radius)) is not loss:
            yield Subject(resolve(adapted), widths[0])


def _widths(loss: Loss, n_features: int | None) -> list[int]:
    """Return widths of row on which the loss's methods work."""
    if n_features is None and isinstance(loss, RadialLoss) and loss.factors:
        n_features = len(loss.factors.root)
    if n_features is not None:
        consistency.methods_broadcast(Subject(loss, n_features))
        return [n_features]

    misfits: list[Misfit] = []

    def fitting(widths: Iterable[int]) -> Iterator[int]:
        for width in widths:
            try:
                consistency.methods_broadcast(Subject(loss, width))
            except Misfit as misfit:
                misfits.append(misfit)
            else:
                yield width

    usual = list(fitting(_WIDTHS))
    if len(usual) == len(_WIDTHS):
        return [*usual, *(width for width in fitting([1]) if Subject(loss, width).has_room())]
    if usual:
        return usual
    # One feature is the last resort: there, a gradient that was summed by mistake fits too.
    refused = isinstance(misfits[0].__cause__, Exception)
    for width in fitting([*range(4, _WIDEST_GUESS + 1), *([1] if refused else [])]):
        return [width]
    if refused:
        misfits[0].add_context(f"no width up to {_WIDEST_GUESS} fits; if need be, give n_features")
    raise misfits[0]
