"""Shows that each tuning constant of the core is needed, by switching it off.

python -m benchmarks.ablate [NAME ...]
"""

import argparse
import functools
import sys
from collections.abc import Iterable

from benchmarks import switches
from benchmarks.scenarios.scoring import Scenario
from benchmarks.tuning import NOT_TUNING, TUNING, Ablation

NEEDED = "needed"
_ROW = "{:<35} {:>15} {:>7}  {:<31} {:>7} {:>7} {:>8}  {}"


def unlisted(constants: Iterable[str]) -> list[str]:
    """Return the constants that are in neither list, and the entries that name no constant."""
    return sorted(set(constants) ^ {*TUNING, *NOT_TUNING})


@functools.cache
def _usual_score(scenario: Scenario) -> float:
    return scenario.score()


def judge(constant: str, ablation: Ablation) -> tuple[float, float, str]:
    """Return a scenario's score with a constant and without it, and the verdict."""
    scenario = ablation.scenario
    usual = _usual_score(scenario)
    with switches.switched(constant, ablation.off):
        without = scenario.score()
    if not scenario.passes(usual):
        return usual, without, "FAILS WITH IT"
    return usual, without, "UNPROVEN" if scenario.passes(without) else NEEDED


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("names", nargs="*", help="only the constants that have one of these words")
    words = parser.parse_args().names
    values = switches.constants()
    if strays := unlisted(values):
        print(f"benchmarks/tuning.py and the core disagree on {', '.join(strays)}", file=sys.stderr)
        return 1
    chosen = [name for name in TUNING if not words or any(word in name for word in words)]
    if not chosen:
        parser.error(f"no tuning constant has any of {words} in its name")

    print(_ROW.format("constant", "value", "off", "scenario", "with", "without", "bar", "verdict"))
    needed = 0
    for name in chosen:
        off, scenario = TUNING[name]
        usual, without, verdict = judge(name, TUNING[name])
        bar = f"{'<=' if scenario.ceiling else '>='} {scenario.bar:g}"
        settings = (f"{v:g}" if isinstance(v, float) else str(v) for v in (values[name], off))
        scores = f"{usual:.3f}", f"{without:.3f}"
        print(_ROW.format(name, *settings, scenario.name, *scores, bar, verdict), flush=True)
        needed += verdict == NEEDED
    print(f"{needed} of {len(chosen)} tuning constants are shown to be needed")
    return int(needed < len(chosen))


if __name__ == "__main__":
    sys.exit(main())
