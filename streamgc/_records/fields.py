"""What a user asks to have read from each record. Needs only the standard library."""

import unicodedata
from dataclasses import dataclass
from typing import Literal


@dataclass(frozen=True)
class Fields:
    """The field options. Names are dotted paths, and match whatever their case.

    Attributes
    ----------
    features
        Empty takes the numeric fields. The name of an object or a list takes the numbers in it.
    ignore
        Fields that are not features.
    weight, time
        The fields that hold each record's weight and time.
    decimal, time_format
        How numbers and times are spelled in text. None goes by the first records.
    na_values
        Further spellings of a gap in a feature. One that is a number stands for its value.
    """

    features: tuple[str, ...] = ()
    ignore: tuple[str, ...] = ()
    weight: str | None = None
    time: str | None = None
    decimal: Literal[".", ","] | None = None
    time_format: str | None = None
    na_values: tuple[str, ...] = ()


def fold(name: str) -> str:
    """Return the form in which two spellings of one name are equal."""
    return " ".join(unicodedata.normalize("NFKC", name).casefold().split())
