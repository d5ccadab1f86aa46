"""A quick test of whether records have the fields that the user named, before any is read."""

import difflib
from collections.abc import Hashable

from streamgc._records.fields import Fields, fold
from streamgc._records.objects import MOST_SHAPES, Record, leaves, shape
from streamgc._records.values.numbers import shown

# Looking for a near name is slow on wide records, each of which may have a shape of its own.
_MOST_SEARCHES = 32


class NamedFields:
    """Finds which of the named fields a record lacks, once for each shape."""

    def __init__(self, fields: Fields, gaps: bool) -> None:
        self._features, self._gaps = (fields.text,) if fields.text else fields.features, gaps
        roles = [*(("the key", name) for name in fields.by), ("weight", fields.weight)]
        self._others = [(role, name) for role, name in (*roles, ("time", fields.time)) if name]
        self._faults: dict[Hashable, str | None] = {}
        self._hints: dict[str, str] = {}
        self._searches = 0

    @property
    def wanted(self) -> tuple[str, ...]:
        """All of the names."""
        return (*self._features, *(name for _, name in self._others))

    def fault(self, record: Record) -> str | None:
        """Return why no schema could accept a record, if its names alone show that."""
        if not (self._features or self._others):
            return None
        key = shape(record)
        if key not in self._faults:
            if len(self._faults) >= MOST_SHAPES:
                self._faults.clear()
            self._faults[key] = self._find_fault(_spellings(record))
        return self._faults[key]

    def absent_features(self, records: list[Record], role: str = "feature") -> list[str]:
        """Describe each named feature that none of the records has."""
        names: dict[str, str] = {}
        for record in {shape(r): r for r in records}.values() if self._features else ():
            names |= _spellings(record)
        absent = (given for given in self._features if not _has(names, given))
        return [self._missing(role, given, names) for given in absent]

    def _find_fault(self, names: dict[str, str]) -> str | None:
        absent = [given for given in self._features if not _has(names, given)]
        if absent and (not self._gaps or len(absent) == len(self._features)):
            return self._missing("feature", absent[0], names)
        for role, given in self._others:
            if not _has(names, given):
                return self._missing(role, given, names)
        return None

    def _missing(self, role: str, given: str, names: dict[str, str]) -> str:
        if given not in self._hints and self._searches < _MOST_SEARCHES:
            self._searches += 1
            others = names.keys() - map(fold, self._features)
            near = sorted(name for name in others if name.endswith(f".{fold(given)}"))
            if near := near or difflib.get_close_matches(fold(given), others, n=1):
                self._hints[given] = f"; did you mean {shown(names[near[0]])}?"
        return f"{role} {shown(given)} is missing{self._hints.get(given, '')}"


def _spellings(record: Record) -> dict[str, str]:
    """Map the folded name of each of a record's values, lists and objects to its spelling."""
    names: dict[str, None] = {}
    for name, _, _ in leaves(record):
        while name and name not in names:
            names[name] = None
            name = name.rpartition(".")[0]
    return {fold(name): name for name in names}


def _has(names: dict[str, str], given: str) -> bool:
    return fold(given) in names or fold(given.lstrip("#%")) in names
