"""Decide what each field of a stream is. `fit`, `run` and the daemon all decide it here.

A caller gathers some first records, asks once, and says what was decided::

    choice = choose(fields, FirstRecords(sample_of(records), len(records)), Accepts.of(model))
    for line in choice.notes(): ...      # each choice, with the flag that undoes it
    for line in choice.warnings(): ...   # what was too doubtful to act on
    rows = ObjectReader(choice.schema).read(records, {})

Notes and warnings name fields and never values, so a daemon may log them. The model itself decides
on scaling and logarithms. `choose` is `propose`, which goes by names and spelling, and then
`narrow`, which goes by the numbers; a caller that can survey all of its rows calls the two itself.
"""

import dataclasses
import shlex
from collections.abc import Collection, Mapping, Sequence
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from streamgc._model.categories import MOST_VALUES
from streamgc._records.columns import textual
from streamgc._records.columns.names import Names
from streamgc._records.columns.numeric import Columns, spelled_as_ids
from streamgc._records.columns.textual import BROKEN_NUMBERS, FREE_TEXT, MANY_VALUES, Texts
from streamgc._records.columns.titles import ID, LABEL, TIME, Suspect, Title
from streamgc._records.fields import Fields
from streamgc._records.schema import Sample, Schema, listed
from streamgc._records.values import numbers, times
from streamgc._records.values.decimal_marks import infer_marks
from streamgc._records.values.numbers import shown
from streamgc._text import embedder
from streamgc.losses.registry import resolve

if TYPE_CHECKING:
    from streamgc._internal import AnyModel

EMPTY = "empty"
UNSUITED = "a category under a loss for numbers"
OVER_LIMIT = "more values than a model takes"

# Past a few, lines hide one another.
_MOST_LINES = 8
_REMARKS = {
    FREE_TEXT: "which is free text; --text {0} clusters by it",
    MANY_VALUES: "which has too many values for a category; --keep {0} uses it",
    UNSUITED: "a category, since this loss is for numbers alone; --keep {0} uses it",
    OVER_LIMIT: (
        f"which has over {MOST_VALUES} values, too many for a category; --by {{0}} keeps a model "
        "for each"
    ),
}


class NoFeatures(ValueError):
    """The first records have no field to cluster. Later ones may."""


class Accepts(NamedTuple):
    """Whether a model takes rows with gaps, and whether its loss suits unlike kinds of feature."""

    gaps: bool = True
    categories: bool = True

    @classmethod
    def of(cls, model: "AnyModel") -> "Accepts":
        """Ask a model. A loss that cannot be scaled is for one kind, such as shares or angles."""
        from streamgc._internal import template_of

        template = template_of(model)
        return cls(template.missing == "impute", resolve(template.loss).scalable)


class FirstRecords(NamedTuple):
    """The first `size` records of a stream, and what its format says of them.

    Attributes
    ----------
    complete
        Whether the sample has every field there is, so that any other name is a mistake.
    named
        False if the names are made up.
    nominal
        The fields that are declared to be no quantities, whatever they look like.
    delimiter
        A table's, which is a hint of its decimal mark.
    """

    sample: Sample
    size: int
    complete: bool = False
    named: bool = True
    nominal: tuple[str, ...] = ()
    delimiter: str | None = None


class Choice(NamedTuple):
    """A schema, and how it came about.

    Attributes
    ----------
    asked
        The features that the user named, about which there is nothing to say.
    left_out, doubtful
        What each field seems to be that is no feature, or is one all the same.
    """

    schema: Schema
    asked: frozenset[str]
    left_out: Mapping[str, str]
    doubtful: Mapping[str, Suspect]

    def notes(self) -> list[str]:
        """Say each choice, with the flag that undoes it."""
        left = [name for name, kind in self.left_out.items() if kind not in (EMPTY, BROKEN_NUMBERS)]
        lines = []
        for name in left[:_MOST_LINES]:
            kind = self.left_out[name]
            remark = _REMARKS.get(kind, f"which looks like {kind}; --keep {{0}} uses it")
            typed = shlex.quote(name) if kind == FREE_TEXT else _typed(name)
            lines.append(f"Left out {shown(name)}, {remark.format(typed)}.")
        if more := left[_MOST_LINES:]:
            lines.append(f"Left out {listed(more)} likewise.")
        if found := [name for name in self.schema.categories if name not in self.asked]:
            what, which = ("a category", "it") if len(found) == 1 else ("categories", "one")
            undo = f"--ignore {_typed(found[0])} leaves {which} out"
            lines.append(f"Read {listed(found)} as {what}; {undo}.")
        return lines

    def warnings(self) -> list[str]:
        """Warn of features that may be none, and of fields that may have been meant as such."""
        lines = []
        for name, (kind, _) in list(self.doubtful.items())[:_MOST_LINES]:
            other = f" or --time-field {shown(name)}" if kind == TIME else ""
            lines.append(f"{shown(name)} looks like {kind}; consider --ignore {shown(name)}{other}")
        for kind, cause in ((EMPTY, "empty"), (BROKEN_NUMBERS, "only sometimes a number")):
            if names := [name for name, found in self.left_out.items() if found == kind]:
                lines.append(
                    f"not clustered, being {cause} in the first rows: {listed(names)}; "
                    "--features can name any field"
                )
        return lines


def choose(fields: Fields, first: FirstRecords, accepts: Accepts) -> Choice:
    """Decide from the first records, or raise ValueError saying why not."""
    choice = propose(fields, first, accepts)
    return narrow(choice, first_numbers(first, choice.schema))


def propose(fields: Fields, first: FirstRecords, accepts: Accepts) -> Choice:
    """Find the categories, and take every numeric field for now."""
    fields.check()
    if fields.text is not None:
        schema = settle(fields, first, gaps=accepts.gaps)
        return Choice(schema, frozenset(schema.features), {}, {})
    sample = _without(fields.na_values, first.sample)
    names = Names(sample, first.complete)
    ignored = {*names.all_under(fields.ignore, "--ignore"), *names.keys(fields)}
    codes = names.all_under(fields.categories, "--categories")
    asked = names.features(fields.features, "--features") | codes
    if not fields.features:
        asked |= names.all_under(fields.keep, "--keep")
    taken = {name: name in codes or _is_category(name, sample, first) for name in asked}
    left_out: dict[str, str] = {}
    if not fields.features:
        passed = {*ignored, *asked, *names.weight_and_time(fields)}
        found, left_out = _sort_out(first._replace(sample=sample), passed, accepts)
        both = found | taken
        taken = {name: both[name] for name in (*sample, *asked) if name in both}
    features = tuple(name for name in taken if name not in ignored)
    categories = tuple(name for name in features if taken[name])
    # A stream's first records may be no more than a greeting.
    unproven = features == categories and not asked and first.size < textual.LEAST_VALUES
    if not features or unproven:
        raise _no_features(sample, left_out)
    for name in categories:
        if len(Texts(sample.get(name, ())).distinct) > MOST_VALUES:
            raise _over_limit(name)
    fields = dataclasses.replace(fields, features=features, categories=categories)
    schema = settle(fields, first, gaps=accepts.gaps)
    unasked = [name for name in features if name not in asked and not taken[name]]
    doubtful = dict.fromkeys(spelled_as_ids(sample, unasked), Suspect(ID))
    return Choice(schema, frozenset(asked), left_out, doubtful)


def narrow(choice: Choice, columns: Columns, crowded: Collection[str] = ()) -> Choice:
    """Leave out the numbers that measure nothing, and the categories that proved `crowded`."""
    schema, asked = choice.schema, choice.asked
    if asked.issuperset(schema.features) and not crowded:
        return choice
    for name in asked.intersection(crowded):
        raise _over_limit(name)
    found = {**columns.suspects(), **choice.doubtful}
    doubtful = {name: found[name] for name in columns.names if name in found and name not in asked}
    unwanted = {name: kind for name, (kind, sure) in doubtful.items() if sure}
    unwanted |= dict.fromkeys(crowded, OVER_LIMIT)
    if len(unwanted) == len(schema.features):
        if not columns.names or FREE_TEXT in choice.left_out.values():
            raise _no_features([*schema.features, *choice.left_out], choice.left_out)
        unwanted = dict.fromkeys(crowded, OVER_LIMIT)  # there is nothing else to go by
    doubtful = {name: what for name, what in doubtful.items() if name not in unwanted}
    return Choice(schema.without(unwanted), asked, {**unwanted, **choice.left_out}, doubtful)


def settle(
    fields: Fields, first: FirstRecords, *, gaps: bool, origin: str = "--features"
) -> Schema:
    """Work out how to read just the features, or the text, that `fields` names.

    Those not among its categories are numbers. `origin` says, in an error, who asked for them.
    """
    sample = _without(fields.na_values, first.sample)
    names = Names(sample, first.complete)
    weight, time = names.weight_and_time(fields)
    by = names.keys(fields)
    categories: tuple[str, ...] = ()
    identity = None
    if fields.text is None:
        features = tuple(dict.fromkeys(names.one(name, origin) for name in fields.features))
        categories = tuple(names.one(name, origin) for name in fields.categories)
    else:
        features = (names.one(fields.text, "--text"),)
        identity = embedder.load(fields.embedder or embedder.DEFAULT).identity
    columns = (*features, *by, *(name for name in (weight, time) if name is not None))
    words = {*(features if identity else categories), *by}
    counted = [name for name in columns if name not in words]
    found = {}
    if not fields.decimal:
        keyless = {**sample, **dict.fromkeys(by, ())}
        found = dict(zip(counted, infer_marks(keyless, counted, first.delimiter), strict=True))
    marks = tuple(fields.decimal or found.get(name, "unknown") for name in columns)
    time_format = fields.time_format
    if time is not None and time_format is None:
        try:
            time_format = times.infer_format(sample.get(time, ()))
        except ValueError as error:
            raise ValueError(f"time {shown(time)} {error}") from None
    return Schema(
        features, weight, time, marks, time_format, gaps, fields.na_values, categories, identity, by
    )


def first_numbers(first: FirstRecords, schema: Schema) -> Columns:
    """Return the numeric features of the first records."""
    values = np.full((max(first.size, 1), len(schema.numeric)), np.nan)
    for column, j in zip(values.T, schema.numeric, strict=True):
        cells = first.sample.get(schema.features[j], ())
        column[: len(cells)] = schema.read_column(j, cells, {}, {})
    values[np.isin(values, numbers.values_of(schema.na_values))] = np.nan
    return Columns([schema.features[j] for j in schema.numeric], values, first.named)


def _sort_out(
    first: FirstRecords, passed: Collection[str | None], accepts: Accepts
) -> tuple[dict[str, bool], dict[str, str]]:
    """Return whether each would-be feature is a category, and what the other fields are."""
    sample, size, nominal = first.sample, first.size, set(first.nominal)
    # A stray record must not add its fields; where gaps are refused, nor must a rare field.
    least = min(size - 1, 2) + size // 200 if accepts.gaps else size // 2 + 1
    taken, left_out = {}, {}
    last = list(sample)[-1:]
    wordy = {name for name, cells in sample.items() if name in nominal or textual.is_wordy(cells)}
    for name, cells in sample.items():
        if name in passed or len(cells) < least:
            continue
        if name not in wordy:
            taken[name] = False
        elif all(map(numbers.is_gap, cells)):
            left_out[name] = EMPTY
        elif not textual.is_in_list(name, sample) and (texts := Texts(cells)).values:
            kind = texts.kind(Title(name), sample)
            if name in nominal and kind in (None, BROKEN_NUMBERS):
                kind = MANY_VALUES if len(texts.distinct) == len(texts.values) > 1 else None
            if kind in (None, MANY_VALUES) and len(texts.distinct) > MOST_VALUES:
                kind = OVER_LIMIT
            # By custom the class comes last, in ARFF and in a bare table of numbers.
            customary = name in nominal or (not first.named and len(wordy) == 1)
            if kind is None and customary and name in last:
                kind = LABEL
            if kind is None and not accepts.categories:
                kind = UNSUITED
            if kind is None:
                taken[name] = True
            else:
                left_out[name] = kind
    return taken, left_out


def _is_category(name: str, sample: Sample, first: FirstRecords) -> bool:
    """Tell what a field is that the user has named as a feature."""
    cells = sample.get(name, ())
    if not textual.is_wordy(cells) or all(map(numbers.is_gap, cells)):
        return False
    texts = Texts(cells)
    if texts.has_numbers or not texts.values:
        return False
    if len(texts.values) < textual.LEAST_VALUES and name not in first.nominal:
        # A number's first cells may be bad ones.
        raise NoFeatures(
            f"{shown(name)} is not a number in the few records so far; "
            f"if it is a category, pass --categories {_typed(name)}"
        )
    return True


def _without(na_values: tuple[str, ...], sample: Sample) -> Sample:
    if not na_values:
        return sample
    return {
        name: [None if numbers.is_among(cell, na_values) else cell for cell in cells]
        for name, cells in sample.items()
    }


def _no_features(names: Collection[str], left_out: Mapping[str, str]) -> NoFeatures:
    texts: Sequence[str] = [name for name, kind in left_out.items() if kind == FREE_TEXT]
    way = "name the features with --features, or a text with --text"
    if texts:
        way = f"--text {shlex.quote(texts[0])} clusters by that text"
    return NoFeatures(f"no number or category to cluster among {listed(names) or 'none'}; {way}")


def _over_limit(name: str) -> ValueError:
    return ValueError(
        f"{shown(name)} has more than the limit of {MOST_VALUES} values for a category; leave it "
        "out, or cluster by its text with --text"
    )


def _typed(name: str) -> str:
    """Spell a name as a shell, and then a list of names, must have it."""
    return shlex.quote('"' + name.replace('"', '""') + '"' if "," in name or '"' in name else name)
