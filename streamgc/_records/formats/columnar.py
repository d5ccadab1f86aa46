"""What the formats that hold typed columns share. They are read and spelled a column at a time."""

import abc
import decimal
import functools
import itertools
from collections.abc import Iterator, Sequence
from typing import Any

import msgspec
import numpy as np

from streamgc._records.formats.delimited.joining import CellJoiner
from streamgc._records.formats.json import as_cell
from streamgc._records.objects import ObjectReader, Record, sample_of
from streamgc._records.schema import Rows, Schema, Words
from streamgc._records.source import SAMPLE_ROWS, Block, RecordSource
from streamgc.arrays import Indices

Column = np.ndarray | list[Any]
"""Numbers as an array, (n,) or for lists of one length (n, m); anything else as a list.

An array (n,) is masked where a value is absent.
"""

BLOCK_VALUES = 2**17
BLOCK_BYTES = 2**22

_encode = msgspec.json.Encoder(decimal_format="number", enc_hook=str).encode


class _Run(Sequence[tuple[Any, int]]):
    """The items of consecutive rows of a batch, which seldom need to be made one by one."""

    def __init__(self, batch: Any, rows: range) -> None:
        self.batch = batch
        self.rows = rows

    def __len__(self) -> int:
        return len(self.rows)

    def __getitem__(self, which: Any) -> Any:
        rows = self.rows[which]
        return _Run(self.batch, rows) if isinstance(rows, range) else (self.batch, rows)

    def __iter__(self) -> Iterator[tuple[Any, int]]:
        return zip(itertools.repeat(self.batch), self.rows)


class ColumnarSource(RecordSource):
    """An item is a batch of rows, with the position of one in it."""

    unit = "row"

    @abc.abstractmethod
    def batches(self) -> Iterator[Any]:
        """Yield all of the rows, in batches that have a `len` and `nbytes`."""

    @abc.abstractmethod
    def take(self, batch: Any, rows: Indices) -> Any:
        """Return some rows of a batch."""

    @abc.abstractmethod
    def column(self, batch: Any, j: int) -> Column:
        """Return the values under `header[j]`, with None for one that is absent."""

    def _take_sample(self) -> None:
        records: list[Record] = []
        for batch in self.batches():
            wanted = min(len(batch), SAMPLE_ROWS - len(records))
            records += self._records(self.take(batch, np.arange(wanted)))
            if len(records) == SAMPLE_ROWS or batch.nbytes >= BLOCK_BYTES:
                break
        if not records:
            raise ValueError("the input has no rows")
        self.sample, self.size = sample_of(list(map(_readable, records))), len(records)
        self.skipped = {}

    def _columns(self, batch: Any) -> list[Column]:
        return [self.column(batch, j) for j in range(len(self.header))]

    def _records(self, batch: Any) -> list[Record]:
        columns = map(_as_list, self._columns(batch))
        return [dict(zip(self.header, row, strict=True)) for row in zip(*columns, strict=True)]

    def blocks(self, schema: Schema) -> Iterator[Block | None]:
        reader, first = ObjectReader(schema), 1
        places = [self._place(name) for name in schema.columns]
        for batch in self.batches():
            rows = self._by_column(batch, schema, places)
            if rows is None:
                rows = reader.read(list(map(_readable, self._records(batch))), {})
            n = len(batch)
            yield Block(range(first, first + n), _Run(batch, range(n)), rows)
            first += n

    def _place(self, name: str) -> tuple[int, int | None] | None:
        """Find a field's column, and its position if that holds lists. None is anywhere deeper."""
        if name in self._positions:
            return self._positions[name], None
        parent, _, index = name.rpartition(".")
        if parent in self._positions and index.isdecimal():
            return self._positions[parent], int(index)
        return None

    @functools.cached_property
    def _positions(self) -> dict[str, int]:
        return {name: j for j, name in enumerate(self.header)}

    def _by_column(
        self, batch: Any, schema: Schema, places: Sequence[tuple[int, int | None] | None]
    ) -> Rows | None:
        """Return the numbers of a batch, unless some must be looked for record by record."""
        column = functools.cache(lambda j: self.column(batch, j))
        matrix = np.empty((len(places) - (schema.time is not None), len(batch)))
        moments, reasons, words = None, dict[int, str](), Words()
        for j, place in enumerate(places):
            if place is None:
                return None
            cells, index = column(place[0]), place[1]
            if index is not None:
                if isinstance(cells, list) or cells.ndim != 2 or index >= cells.shape[1]:
                    return None
                cells = cells[:, index]
            if j == len(matrix):
                moments = schema.read_times(_readable(_as_list(cells)), reasons)
            elif schema.is_key(j):  # as a float, a long decimal would lose digits
                matrix[j] = schema.read_column(j, _as_list(cells), reasons, words)
            elif isinstance(cells, np.ndarray) and cells.ndim == 1 and not schema.is_coded(j):
                matrix[j] = (
                    cells
                    if type(cells) is np.ndarray
                    else np.ma.filled(cells.astype(float), np.nan)
                )
            else:
                matrix[j] = schema.read_column(j, _readable(_as_list(cells)), reasons, words)
        return schema.screen(np.ascontiguousarray(matrix.T), moments, reasons, words)

    def parts(self, items: Sequence[Any]) -> Iterator[Any]:
        """Yield the rows of `items`, as batches."""
        if isinstance(items, _Run) and items:
            yield self.take(items.batch, np.arange(items.rows.start, items.rows.stop))
            return
        for _, run in itertools.groupby(items, lambda item: id(item[0])):
            batches, rows = zip(*run, strict=True)
            yield self.take(batches[0], np.array(rows))

    def lines(self, items: Sequence[Any], join: CellJoiner) -> list[str]:
        def spelled(column: Column) -> list[str]:
            if isinstance(column, np.ndarray) and column.ndim == 1:
                return _spell(column)
            return join.column([v if type(v) is str else _as_text(v) for v in _as_list(column)])

        columns = (map(spelled, self._columns(part)) for part in self.parts(items))
        return [
            line for each in columns for line in map(join.delimiter.join, zip(*each, strict=True))
        ]

    def objects(self, items: Sequence[Any], schema: Schema) -> tuple[list[bytes], list[Record]]:
        records = [record for part in self.parts(items) for record in self._records(part)]
        return list(map(_encode, records)), records

    def bulk(self, items: Sequence[Any]) -> int:
        return sum({id(batch): batch.nbytes for batch, _ in items}.values())

    def text(self, item: tuple[Any, int]) -> str:
        return _encode(self._records(next(self.parts([item])))[0]).decode()


def _as_list(column: Column) -> list[Any]:
    return column if isinstance(column, list) else column.tolist()


def _as_text(value: Any) -> str:
    if type(value) in (dict, list, bytes):
        return _encode(value).decode().strip('"')
    return as_cell(value)


def _spell(numbers: np.ndarray) -> list[str]:
    """Spell each number in the fewest digits that keep its value; several times as fast as str."""
    values = np.ma.getdata(numbers)
    cells = _encode(values.tolist())[1:-1].decode().split(",")
    for i in np.flatnonzero(~np.isfinite(values)).tolist():
        cells[i] = str(float(values[i]))
    for i in np.flatnonzero(np.ma.getmask(numbers)).tolist():
        cells[i] = ""
    return cells


def _readable(value: Any) -> Any:
    """Turn decimals, at any depth, into the floats that a schema reads."""
    if type(value) is dict:
        return {key: _readable(item) for key, item in value.items()}
    if type(value) is list:
        return [_readable(item) for item in value]
    return float(value) if isinstance(value, decimal.Decimal) else value
