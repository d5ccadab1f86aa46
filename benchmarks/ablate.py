"""Halves and doubles each tuning constant of the core, and shows what that costs on one panel.

A constant matters if either change makes some measure worse by more than its margin, and by more
than a change of seed does. The run fails if a constant does not matter.
"""

import argparse
import math
import sys
import time
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

from threadpoolctl import threadpool_limits

from benchmarks import switches, tuning
from benchmarks.panel import Measure, panel
from benchmarks.timing import row, table

SEEDS = 3


class Baseline(NamedTuple):
    """A measure's usual score with the first seed, and the change in it that would count."""

    measure: Measure
    usual: float
    margin: float

    @classmethod
    def of(cls, measure: Measure) -> "Baseline":
        scores = [measure.take(seed) for seed in range(SEEDS)]
        least = measure.margin * (scores[0] if measure.relative else 1)
        return cls(measure, scores[0], max(least, max(scores) - min(scores)))


class Effect(NamedTuple):
    """What one value of a constant does to one measure. The loss is in margins."""

    loss: float
    value: Any
    words: str


def variants(value: Any) -> list[Any]:
    """Return half and twice a value, as far as they differ from it.

    A whole number stays whole and at least 1. Any other may be a share or a ratio, so where it
    would reach 1 it goes only half way there. A tuple changes as a whole.
    """
    return [new for factor in (0.5, 2) if (new := _scaled(value, factor)) != value]


def _scaled(value: Any, factor: float) -> Any:
    if isinstance(value, tuple):
        return tuple(_scaled(part, factor) for part in value)
    new = value * factor
    if isinstance(value, int):
        return int(new) or value
    return (value + 1) / 2 if value < 1 <= new or new <= 1 < value else new


def effects(constant: str, value: Any, baselines: Sequence[Baseline]) -> list[Effect]:
    """Take every measure with the constant at `value`. One that raises is an endless loss."""
    found = []
    with switches.switched(constant, value):
        for measure, usual, margin in baselines:
            try:
                score = measure.take(0)
            except Exception as error:
                found.append(Effect(math.inf, value, f"{measure.name}: {type(error).__name__}"))
                continue
            loss = (score - usual if measure.lower_is_better else usual - score) / margin
            found.append(Effect(loss, value, f"{measure.name}: {usual:.4g} → {score:.4g}"))
    return found


def verdict(found: Sequence[Effect]) -> str:
    """An error shows only that a value is out of range, so it is no evidence either way."""
    if any(1 < effect.loss < math.inf for effect in found):
        return "matters"
    return "UNJUDGED" if not found or any(e.loss == math.inf for e in found) else "DOES NOT MATTER"


def _shown(value: Any) -> str:
    return f"{value:.3g}" if isinstance(value, float) else str(value)


def _cell(effect: Effect | None) -> str:
    if effect is None:
        return "–"
    size = "" if effect.loss == math.inf else f" ({abs(effect.loss):.1f})"
    return f"at {_shown(effect.value)}, {effect.words}{size}"


def _report(constant: str, value: Any, baselines: Sequence[Baseline]) -> bool:
    found = [effect for new in variants(value) for effect in effects(constant, new, baselines)]
    ranked = sorted(found, key=lambda effect: effect.loss)
    loss = next((effect for effect in reversed(ranked) if 0 < effect.loss < math.inf), None)
    gain = next((effect for effect in ranked if effect.loss < -1), None)
    errors = [f"raises {_cell(effect)}" for effect in found if effect.loss == math.inf]
    tried = ", ".join(map(_shown, variants(value)))
    judged = "; ".join([verdict(found), *errors[:1]])
    row(f"`{constant}`", _shown(value), tried, _cell(loss), _cell(gain), judged)
    return verdict(found) == "matters"


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", help="only the constants that have one of these words")
    parser.add_argument("--data", type=Path, help="a folder of real sets, as for make quality")
    parser.add_argument("--panel", action="store_true", help="print the usual scores, and stop")
    given = parser.parse_args()
    if given.data and not given.data.is_dir():
        parser.error(f"{given.data} is not a folder")
    chosen = {
        name: value
        for name, value in tuning.tuning_constants().items()
        if not given.names or any(word in name for word in given.names)
    }
    if not chosen:
        parser.error(f"no tuning constant has any of {given.names} in its name")

    measures = panel(given.data)
    with threadpool_limits(1):
        table("measure", "cases", "usual", "margin", "seconds")
        baselines = []
        for measure in measures:
            began = time.perf_counter()
            baselines.append(Baseline.of(measure))
            seconds = (time.perf_counter() - began) / SEEDS
            _, usual, margin = baselines[-1]
            row(measure.name, len(measure.cases), f"{usual:.4g}", f"{margin:.2g}", f"{seconds:.2f}")
        if given.panel:
            return 0
        table("constant", "value", "tried", "largest loss (in margins)", "largest gain", "verdict")
        mattering = sum(_report(name, value, baselines) for name, value in chosen.items())
    print(f"\n{mattering} of {len(chosen)} tuning constants matter")
    return int(mattering < len(chosen))


if __name__ == "__main__":
    sys.exit(main())
