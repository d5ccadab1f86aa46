"""Fit the field options, and any saved model, to the fields that an input has."""

import dataclasses
import difflib
import logging
from collections.abc import Callable, Hashable, Sequence

from streamgc._model.stores import MAX_DENSE_FEATURES
from streamgc._records.choosing import Accepts, Choice, FirstRecords, NoFeatures, choose, settle
from streamgc._records.columns.names import Names
from streamgc._records.fields import Fields, fold
from streamgc._records.schema import Schema, listed
from streamgc._records.source import SAMPLE_ROWS, NoRowsYet, RecordSource
from streamgc._records.values.numbers import is_numeric

log = logging.getLogger("streamgc")


def bind(
    source: RecordSource, fields: Fields, accepts: Accepts, decide: Callable[..., Choice] = choose
) -> Choice:
    """Decide what a new model reads from a source, with `choosing.choose` or its first half."""
    named = (*fields.features, *fields.categories)
    try:
        choice = decide(fields, _first(source, named, accepts.gaps), accepts)
    except NoFeatures as error:
        raise (NoRowsYet if source.size < SAMPLE_ROWS else ValueError)(str(error)) from None
    if len(choice.schema.features) > MAX_DENSE_FEATURES:
        raise ValueError(
            f"the input has {len(choice.schema.features):,} features, over the limit of "
            f"{MAX_DENSE_FEATURES:,}; choose fewer with --features"
        )
    return choice


def rebind(
    source: RecordSource,
    fields: Fields,
    gaps: bool,
    numeric: Sequence[Hashable],
    categories: Sequence[Hashable],
) -> Schema:
    """Return a schema that answers, in order, to a saved model's numbers and then categories."""
    if fields.text is not None:
        return settle(fields, source.first(), gaps=gaps)
    known, worded = [*numeric, *categories], tuple(map(str, categories))
    features = tuple(map(str, known)) if categories else _counterparts(source, fields, known)
    fields = dataclasses.replace(fields, features=features, categories=worded)
    schema = settle(fields, _first(source, features, gaps), gaps=gaps, origin="the saved model")
    if len(schema.features) != len(known):
        raise ValueError(
            f"the saved model has the features {listed(list(map(str, known)))}, "
            f"but here they come to {listed(schema.features)}"
        )
    return schema


def _first(source: RecordSource, wanted: Sequence[str], gaps: bool) -> FirstRecords:
    first = source.first()
    if source.complete or not gaps:
        return first
    return first._replace(
        sample=source.sample | {name: [] for name in _yet_to_come(source, wanted)}
    )


def _counterparts(
    source: RecordSource, fields: Fields, known: Sequence[Hashable]
) -> tuple[str, ...]:
    """Go by name, or by position where the model or the input has no names."""
    names = tuple(map(str, known))
    present = {fold(name) for name in source.sample}
    if all(fold(name) in present for name in names) or (source.named and not is_unnamed(known)):
        return names
    others = (*fields.ignore, *fields.by, *source.nominal, fields.weight, fields.time)
    excluded = {fold(name) for name in others if name}
    asked = Names(source.sample, complete=False).features(fields.features, "--features")
    numeric = tuple(asked) or tuple(
        name
        for name, cells in source.sample.items()
        if fold(name) not in excluded and is_numeric(cells)
    )
    if len(numeric) != len(known):
        raise ValueError(
            f"the saved model has {len(known)} features, to be matched by position, but the "
            f"input has {len(numeric)}: {listed(numeric)}; choose with --features or --ignore"
        )
    log.warning("columns are matched with the saved model's features by position")
    return numeric


def is_unnamed(features: Sequence[Hashable]) -> bool:
    """Tell whether a model's features are the positions of an array's columns."""
    return bool(features) and list(features) == list(range(len(features)))


def _yet_to_come(source: RecordSource, wanted: Sequence[str]) -> list[str]:
    """Return the named features that the sample lacks, unless they look like misspellings."""
    present = {fold(name) for name in source.sample}
    groups = {name[:i] for name in present for i, mark in enumerate(name) if mark == "."}
    absent = [name for name in wanted if fold(name) not in present and fold(name) not in groups]
    spare = list(present - {fold(name) for name in wanted})
    if len(absent) == len(wanted) or any(
        difflib.get_close_matches(fold(name), spare, cutoff=0.8) for name in absent[:10]
    ):
        return []
    if absent:
        log.warning("no record so far has %s, which will be a gap until one does", listed(absent))
    return absent
