"""What the checker found."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Literal

import numpy as np

from streamgc.arrays import Array

Verdict = Literal["converges", "descends only", "unsound"]

_MEANINGS: dict[Verdict, str] = {
    "converges": "(Theorem 1): on a fixed window, the centers reach a fixed point",
    "descends only": "(smooth, but not convex or not coercive): no step raises the cost",
    "unsound": "(see the counterexample): a model may give wrong answers with this loss",
}


@dataclass(frozen=True)
class Finding:
    """The result of testing one claim.

    Attributes
    ----------
    claim
        What was tested, in words.
    holds
        Whether no counterexample was found.
    detail
        What went wrong, with the numbers.
    counterexample
        The points that `detail` speaks of, exactly.
    """

    claim: str
    holds: bool = True
    detail: str = ""
    counterexample: Mapping[str, list[float]] = field(default_factory=dict)

    def __str__(self) -> str:
        lines = [f"{'ok' if self.holds else 'NO'}  {self.claim}"]
        lines += [f"      {self.detail}"] if self.detail else []
        lines += [f"      {name} = {point}" for name, point in self.counterexample.items()]
        return "\n".join(lines)


@dataclass(frozen=True)
class Report:
    """The checker's verdict, with a finding for each claim. `str` gives the text of the command.

    Attributes
    ----------
    verdict
        "converges", "descends only" or "unsound".
    findings
        One for each claim that could be tested.
    n_features
        The widths of row that were tried.
    """

    verdict: Verdict
    findings: tuple[Finding, ...]
    n_features: tuple[int, ...]

    def __str__(self) -> str:
        closing = f"verdict: {self.verdict} {_MEANINGS[self.verdict]}"
        return "\n".join([*map(str, self.findings), "", closing])


class Violation(Exception):
    """Raised by a test at its counterexample."""

    def __init__(self, detail: str, **points: Array) -> None:
        super().__init__(detail)
        self.points = {name: np.asarray(point).tolist() for name, point in points.items()}

    def add_context(self, context: str) -> None:
        """Append a circumstance to the detail."""
        self.args = (f"{self} ({context})",)

    def refutes(self, claim: str) -> Finding:
        """Return this violation as the finding on `claim`."""
        return Finding(claim, holds=False, detail=str(self), counterexample=self.points)
