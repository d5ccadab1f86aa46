"""Match the names that a user typed with those in the data."""

import difflib
from collections.abc import Sequence

from streamgc._records.fields import Fields, fold
from streamgc._records.schema import Sample, listed
from streamgc._records.values.numbers import is_numeric, shown


class Names:
    """The fields of a sample. If that is `complete`, any other name is an error about its flag."""

    def __init__(self, sample: Sample, complete: bool) -> None:
        self.sample = sample
        self.complete = complete
        self.folded: dict[str, list[str]] = {}
        for name in sample:
            self.folded.setdefault(fold(name), []).append(name)

    def one(self, given: str, flag: str) -> str:
        if given in self.sample:
            return given
        # A header's first name is known without the marker of a comment, but may be given with it.
        matches = self.folded.get(fold(given)) or self.folded.get(fold(given.lstrip("#%")), [])
        if len(matches) > 1:
            raise ValueError(f"{flag} {shown(given)} fits {listed(matches)}; spell it exactly")
        if not matches and self.complete:
            near = difflib.get_close_matches(fold(given), self.folded, n=1)
            hint = f"did you mean {shown(self.folded[near[0]][0])}? " if near else ""
            raise ValueError(
                f"{flag}: there is no field {shown(given)}; {hint}the input has "
                f"{listed(self.sample)}"
            )
        return matches[0] if matches else given

    def weight_and_time(self, fields: Fields) -> tuple[str | None, str | None]:
        weight = None if fields.weight is None else self.one(fields.weight, "--weight-field")
        time = None if fields.time is None else self.one(fields.time, "--time-field")
        return weight, time

    def keys(self, fields: Fields) -> tuple[str, ...]:
        """Return the key fields, which can have no other use."""
        by = tuple(self.one(name, "--by") for name in fields.by)
        flags = {
            "--weight-field": fields.weight,
            "--time-field": fields.time,
            "--text": fields.text,
        }
        for flag, given in flags.items():
            if given is not None and self.one(given, flag) in by:
                raise ValueError(
                    f"--by and {flag} both name {shown(given)}; a key has no other use"
                )
        return by

    def all_under(self, names: Sequence[str], flag: str) -> dict[str, None]:
        """Return the fields in order. An object or a list stands for all that is in it."""
        found = (self._inside(given) or [self.one(given, flag)] for given in names)
        return {name: None for some in found for name in some}

    def features(self, names: Sequence[str], flag: str) -> dict[str, None]:
        """Return the fields in order. An object or a list stands for the numbers in it."""
        found: dict[str, None] = {}
        for given in names:
            inside = [name for name in self._inside(given) if is_numeric(self.sample[name])]
            found |= dict.fromkeys(inside or [self.one(given, flag)])
        return found

    def _inside(self, given: str) -> list[str]:
        same = self.folded.get(fold(given), [])
        if any(cell is not None for name in same for cell in self.sample[name]):
            return []
        prefix = f"{fold(given)}."
        return [n for key, names in self.folded.items() if key.startswith(prefix) for n in names]
