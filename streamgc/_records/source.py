"""What the readers of every format offer."""

import abc
from collections.abc import Generator, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from typing import Any

from streamgc._records.choosing import FirstRecords
from streamgc._records.formats.delimited.joining import CellJoiner
from streamgc._records.objects import Record
from streamgc._records.schema import Rows, Schema

# Enough rows to see what a column holds, and few enough to start at once.
SAMPLE_ROWS = 1000
# Wide rows make a shorter sample, so that looking at it takes under a second or so.
SAMPLE_CHARACTERS = 2**21


# Short records may stand for wide rows, so a block's size is bounded in numbers too.
_BLOCK_VALUES = 2**19
_LEAST_BLOCK_ROWS = 32


def groups(n: int, width: int) -> Iterator[slice]:
    """Split n records into blocks of a bounded size."""
    step = max(_LEAST_BLOCK_ROWS, _BLOCK_VALUES // width)
    return (slice(start, start + step) for start in range(0, n, step))


class NoRowsYet(ValueError):
    """The input so far has no usable row. A live one may yet send some."""


@dataclass
class Block:
    """Consecutive records: where each begins, each in its source's own form, and their numbers."""

    places: Sequence[int]
    items: Sequence[Any]
    rows: Rows

    def part(self, start: int, stop: int | None = None) -> "Block":
        """Return consecutive records."""
        return Block(self.places[start:stop], self.items[start:stop], self.rows.part(start, stop))

    def then(self, more: "Block") -> "Block":
        """Return these records followed by `more`."""
        rows = Rows.joined([self.rows, more.rows])
        return Block([*self.places, *more.places], [*self.items, *more.items], rows)


def read_ahead(blocks: Iterator[Block | None]) -> Generator[Block, None, None]:
    """Read each block of a file while the last is being dealt with. A file has no pauses."""
    blocks = filter(None, blocks)
    with ThreadPoolExecutor(1) as reader:
        coming = reader.submit(next, blocks, None)
        while block := coming.result():
            coming = reader.submit(next, blocks, None)
            yield block


class RecordSource(abc.ABC):
    """An input whose first records have been looked at, but not yet consumed.

    Attributes
    ----------
    description
        The format, for a person.
    unit
        What a block's places count.
    sample, size
        The first records by field, and their number.
    header
        The column headings for a table of these records.
    named
        False if the input names no fields, so that ours are made up.
    complete
        Whether the sample has every field of the input.
    nominal
        The fields that the input declares to be no quantities, whatever they look like.
    delimiter
        What parts the cells, if the input is a table of text.
    marked
        Whether the input had a byte-order mark, or another encoding than UTF-8.
    skipped
        Counts of the lines that held no record, by kind.
    """

    description: str
    unit = "line"
    sample: dict[str, list[object]]
    size: int
    header: list[str]
    named = True
    complete = True
    nominal: tuple[str, ...] = ()
    delimiter: str | None = None
    marked = False
    skipped: dict[str, int]

    def first(self) -> FirstRecords:
        """Return the sample. A name that it lacks is taken for a mistake."""
        return FirstRecords(self.sample, self.size, True, self.named, self.nominal, self.delimiter)

    @abc.abstractmethod
    def blocks(self, schema: Schema) -> Iterator[Block | None]:
        """Read the whole input, the sample included. None is a pause in a live one."""

    @abc.abstractmethod
    def lines(self, items: Sequence[Any], join: CellJoiner) -> list[str]:
        """Return records as lines of cells under `header`, as `join` would make them."""

    @abc.abstractmethod
    def objects(self, items: Sequence[Any], schema: Schema) -> tuple[list[bytes], list[Record]]:
        """Return records as JSON objects, each encoded on one line and decoded."""

    def bulk(self, items: Sequence[Any]) -> int:
        """Return about how many bytes these records take."""
        return sum(map(len, map(self.text, items)))

    @abc.abstractmethod
    def text(self, item: Any) -> str:
        """Return a record as it came, for the file of rejects."""
