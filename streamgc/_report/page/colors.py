"""Give each cluster a style, a color with a shape, that it keeps and its neighbours lack."""

from collections.abc import Collection, Sequence

import numpy as np

from streamgc.arrays import Matrix

# As in the page's stylesheet. Style s has the color s % COLORS.
COLORS, SHAPES = 8, 4


def styled(
    known: dict[int, int], alive: Sequence[int], places: Matrix, ended: Collection[int]
) -> dict[int, int]:
    """Return a style for each label, given where (k, 2) on the map those `alive` are."""
    order, position = sorted({*alive, *ended}), {label: c for c, label in enumerate(alive)}
    styles = {label: known[label] for label in order if label in known}
    neighbours = dict(zip(order, zip([-1, *order], [*order[1:], -1], strict=False), strict=False))
    worn = np.array([styles.get(label, -1) for label in alive], int)
    for label in (label for label in (*alive, *ended) if label not in styles):
        crowding, has = np.zeros(COLORS * SHAPES), worn >= 0
        if label in position:
            distances = np.hypot(*(places[has] - places[position[label]]).T)
            crowding += np.bincount(worn[has], 1 / (1 + distances) ** 2, len(crowding))
        else:
            crowding += np.bincount(list(styles.values()), minlength=len(crowding))
        colors = crowding.reshape(SHAPES, COLORS).sum(axis=0)
        # Labels that follow one another are neighbours in the chart of shares.
        colors[[styles[n] % COLORS for n in neighbours[label] if n in styles]] = np.inf
        color = int(colors.argmin())
        styles[label] = color + COLORS * int(crowding[color::COLORS].argmin())
        if label in position:
            worn[position[label]] = styles[label]
    return styles
