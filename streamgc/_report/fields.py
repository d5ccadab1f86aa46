"""What a model does to its fields, and how their values fall in each cluster."""

from collections.abc import Collection, Hashable

import numpy as np

from streamgc._describe.fields import fields_in, shares
from streamgc._internal import FrozenWindow
from streamgc._wording import feature_name

_MOST_LISTED = 8


def cluster_shares(window: FrozenWindow) -> dict[int, dict[Hashable, float | dict[str, float]]]:
    """Return each flag's share of each cluster's rows, and that of each value of a category."""
    table = window.table(scored=False)
    counted = [field for field in fields_in(table) if field.is_counted]
    ordinary = (table.distances <= 1) & (table.p > 0)
    found: dict[int, dict[Hashable, float | dict[str, float]]] = {}
    for label in np.unique(table.labelled.cluster[ordinary]).tolist() if counted else ():
        own = ordinary & (table.labelled.cluster == label)
        share = shares(table.rows[own], table.p[own]).tolist()
        found[label] = {
            field.name: share[field.columns[0]]
            if field.is_flag
            else {v: share[j] for v, j in zip(field.values, field.columns, strict=True) if share[j]}
            for field in counted
        }
    return found


def treatment(window: FrozenWindow) -> list[str]:
    """Say what the model does to the fields before it takes distances, if anything."""
    scaled, logged = window.units()
    said = ["scaled features"] * scaled
    if logged:
        said.append(f"logarithms of {_listed(logged)}")
    if window.left_out:
        said.append(f"{_listed(window.left_out)} left out, for having too many values")
    return said


def _listed(names: Collection[Hashable]) -> str:
    more = f" and {len(names) - _MOST_LISTED:,} more" * (len(names) > _MOST_LISTED)
    return ", ".join(feature_name(name, 40) for name in list(names)[:_MOST_LISTED]) + more
