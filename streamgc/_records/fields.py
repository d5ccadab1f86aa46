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
        Empty leaves them to `choosing`. The name of an object or a list takes the numbers in it.
    ignore
        Fields that are not features.
    weight, time
        The fields that hold each record's weight and time.
    decimal, time_format
        How numbers and times are spelled in text. None goes by the first records.
    na_values
        Further spellings of a gap in a feature. One that is a number stands for its value.
    keep
        Fields that are features, though they look like times, identifiers or labels.
    categories
        Features whose values are names or codes, even if they are numbers.
    text, embedder
        A field whose text is clustered in place of any features, and the model that embeds it.
    by
        The fields that hold each record's key, if there is a model for each.
    """

    features: tuple[str, ...] = ()
    ignore: tuple[str, ...] = ()
    weight: str | None = None
    time: str | None = None
    decimal: Literal[".", ","] | None = None
    time_format: str | None = None
    na_values: tuple[str, ...] = ()
    keep: tuple[str, ...] = ()
    categories: tuple[str, ...] = ()
    text: str | None = None
    embedder: str | None = None
    by: tuple[str, ...] = ()

    def check(self) -> None:
        """Raise ValueError if a new model could not follow all of the options."""
        if self.text is None and self.embedder is not None:
            raise ValueError("--embedder needs a --text to embed")
        if self.text is not None and (self.features or self.keep or self.categories):
            raise ValueError(
                "--text clusters by that text alone; leave out --features, --keep and --categories"
            )


def fold(name: str) -> str:
    """Return the form in which two spellings of one name are equal."""
    return " ".join(unicodedata.normalize("NFKC", name).casefold().split())
