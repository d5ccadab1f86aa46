"""Look into a stored model that has keys."""

import difflib
from collections.abc import Mapping, Sequence
from typing import Any

from streamgc._internal import AnyModel, freeze, key_fields, keyed_of
from streamgc._keyed.keys import Key
from streamgc._records.schema import listed
from streamgc._records.values.numbers import shown
from streamgc._report.page.listing import first_keys
from streamgc._report.page.unusual import UnusualRows
from streamgc.cli._shared import stored
from streamgc.cli._shared.options import split_names
from streamgc.estimator import GradientClustering
from streamgc.keyed import KeyedClustering


def outliers(model: KeyedClustering, extra: dict[str, Any]) -> Mapping[Key, int]:
    """Count each key's: those that a command flagged, or else those among the rows it holds."""
    if (flagged := stored.outliers_of(extra)) is not None:
        return flagged
    from streamgc._report.page.alone import collect_unusual

    models, rows = keyed_of(model).models, UnusualRows()
    return {key: collect_unusual(own, freeze(own), key, rows) for key, own in models.items()}


def ranked(model: KeyedClustering, outliers: Mapping[Key, int]) -> list[Key]:
    """Return every key, those with most outliers first."""
    return first_keys(list(model), outliers, len(model))


def opened(model: AnyModel, given: Sequence[str]) -> tuple[Key, GradientClustering]:
    """Return the key that `--key` names, and its model."""
    if not isinstance(model, KeyedClustering):
        raise ValueError("--key is given, but the model has no keys")
    fields = list(map(str, key_fields(model)))
    values = split_names(given) if len(given) == 1 < len(fields) else tuple(given)
    if len(values) != len(fields):
        raise ValueError(f"--key takes one value for each of {listed(fields)}")
    key: Key = values if len(values) > 1 else values[0]
    if key not in model:
        texts = [own for own in model if isinstance(own, str)]
        near = difflib.get_close_matches(values[0], texts, n=1)
        hint = f"did you mean {shown(near[0])}? " if near else ""
        raise ValueError(f"there is no key {shown(key)}; {hint}`streamgc inspect` lists them")
    return key, model[key]
