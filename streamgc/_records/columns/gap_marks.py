"""Warn of numbers that seem to stand for a gap. Unlike a `Choice`, this names values."""

from collections.abc import Collection

from streamgc._records.columns.numeric import Columns
from streamgc._records.schema import listed

# Past a few, warnings hide one another.
_MOST_WARNINGS = 8


def gap_marks(columns: Columns, features: Collection[str]) -> list[str]:
    """Return a warning for each such value in the `features`."""
    by_value: dict[float, dict[str, float]] = {}
    for name, (value, share) in columns.sentinels().items():
        if name in features:
            by_value.setdefault(value, {})[name] = share
    found = []
    for value, shares in list(by_value.items())[:_MOST_WARNINGS]:
        spelled = repr(value).removesuffix(".0")
        found.append(
            f"{spelled} fills {'up to ' * (len(shares) > 1)}{max(shares.values()):.0%} of "
            f"{listed(shares, 4)}, far from the other values; if it marks a gap, pass "
            f"--na-values {spelled}"
        )
    return found
