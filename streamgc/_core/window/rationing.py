"""Which old rows a step reassigns, where bounds leave more in doubt than it can afford."""

import numpy as np

from streamgc._core.kernels.compilation import kernel
from streamgc._core.kernels.nearest import assign
from streamgc._core.rows import Points
from streamgc._core.window.running import (
    LABEL,
    SECOND,
    TRAVEL,
    UNSURE,
    UNSURE_CENTERS,
    UPPER,
    Slots,
    Sums,
)
from streamgc.arrays import Indices

# If the most doubtful rows gain this share of a typical squared distance by being reassigned, the
# others are worth it too. That keeps the cost within about 0.5% of the exact method's.
_REGRET = 0.0175


def ration(
    points: Points, sums: Sums, slots: Slots, count: int, budget: int, relocated: Indices
) -> int:
    """Cut the UNSURE down to those that cannot wait, and `budget` more; return how many.

    A row cannot wait if its center has been `relocated`, or if such a center may now be nearer.
    """
    centers, _, tally = sums
    facts, _, lists, values = slots
    unsure = lists[UNSURE, :count]
    urgency = values[UNSURE, :count]
    if len(relocated):
        labels = facts[unsure, LABEL].astype(np.int64)
        apart = np.zeros(count)
        moved = np.zeros(len(centers), bool)
        moved[relocated] = True
        if not moved.all():
            scratch = lists[UNSURE_CENTERS], apart, values[SECOND]
            assign(centers[moved], points, np.inf, unsure, *scratch)
        urgency[moved[labels] | (apart < facts[unsure, UPPER] + tally[labels, TRAVEL])] = np.inf
    return _keep_most_urgent(unsure, urgency.view(np.int64), budget, np.zeros(256, np.int64))


@kernel
def regretted(slots: Slots, count: int, typical: float) -> bool:
    """Whether the first `count` of the UNSURE, which have just been assigned, gain much by it."""
    facts, _, lists, values = slots
    gain = 0.0
    for n in range(count):
        if lists[UNSURE_CENTERS, n] != facts[lists[UNSURE, n], LABEL]:
            # Its old center is the second nearest, at best.
            gain += (values[SECOND, n] / typical) ** 2 - (values[UNSURE, n] / typical) ** 2
    return gain > _REGRET * count


@kernel
def _keep_most_urgent(unsure: Indices, urgency: Indices, count: int, tiers: Indices) -> int:
    """Move to the front the slots of infinite `urgency`, and `count` more; return how many.

    Urgency is given as the bits of float64, whose leading ones rank it. `tiers` is zeroed scratch.
    """
    top = len(tiers) - 1
    shift = 49
    least = (1023 << 52 >> shift) - 1  # an urgency is at least 1
    for n in range(len(unsure)):
        infinite = urgency[n] >> 52 == 2047
        urgency[n] = min(max((urgency[n] >> shift) - least, 0), top - 1) + infinite
        tiers[np.uint64(urgency[n])] += 1
    lowest = top - 1
    room = count
    kept = 0
    while lowest > 0 and tiers[lowest] < room:
        lowest, room = lowest - 1, room - tiers[lowest]
    for n in range(len(unsure)):
        last = (urgency[n] == lowest) & (room > 0)
        unsure[np.uint64(kept)] = unsure[n]
        kept = kept + ((urgency[n] > lowest) | last)
        room = room - last
    return kept
