"""Read Parquet, and write it back with our columns. Needs the `parquet` extra."""

import contextlib
import decimal
import itertools
from collections.abc import Iterator, Sequence
from typing import Any, BinaryIO

import msgspec
import numpy as np

from streamgc._records.byte_input import ByteInput
from streamgc._records.formats.json import as_cell
from streamgc._records.labelling import Labels
from streamgc._records.objects import (
    MAX_DEPTH,
    MAX_FIELDS,
    MAX_RECORD_BYTES,
    ObjectReader,
    Record,
    sample_of,
)
from streamgc._records.schema import Schema
from streamgc._records.source import SAMPLE_ROWS, Block, RecordSource

try:
    import pyarrow as pa
    import pyarrow.parquet as pq
except ImportError:
    raise ValueError("Parquet needs pyarrow: pip install 'streamgc[parquet]'") from None

# Writers aim at row groups of 128 MiB to 1 GiB in all; this is for one column of one group.
MAX_COLUMN_BYTES = 2**30
# A dictionary lets a tiny file repeat a huge cell. Real files stay far below this many times their
# size, even with constant columns; the first bytes are free, since small files vary widely.
MAX_EXPANSION, _FREE_BYTES = 2000, 2**27
_BLOCK_VALUES = 2**16
_BLOCK_BYTES = 2**22
# What a batch may grow to if its every row repeats the longest text in a column's dictionary.
_WORST_BATCH_BYTES = 2**26
_GROUP_BYTES = 2**25

_encode = msgspec.json.Encoder(decimal_format="number", enc_hook=str).encode


@contextlib.contextmanager
def _arrow_errors() -> Iterator[None]:
    try:
        yield
    except (pa.ArrowException, OSError, OverflowError, UnicodeError) as error:
        raise ValueError(f"the Parquet file is damaged or unsupported: {error}") from None


class ParquetSource(RecordSource):
    """An item is a record as a dict, with the table and the row that it came from."""

    description = "Parquet"
    unit = "row"

    def __init__(self, byte_input: ByteInput) -> None:
        self._intake = byte_input
        self.skipped = {}
        with _arrow_errors():
            self._file = pq.ParquetFile(byte_input.file, buffer_size=2**20, pre_buffer=False)
            self.arrow_schema = self._file.schema_arrow
            self.header = self.arrow_schema.names
            self._check_shape()
        records: list[Record] = []
        for table in self._tables():
            records += self._records(table.slice(0, SAMPLE_ROWS - len(records)))
            if len(records) == SAMPLE_ROWS or table.nbytes >= _BLOCK_BYTES:
                break
        if not records:
            raise ValueError("the input has no rows")
        self.sample, self.size = sample_of(list(map(_readable, records))), len(records)

    def _check_shape(self) -> None:
        columns = self._file.schema
        if len(columns) > MAX_FIELDS:
            raise ValueError(f"the input has more than the limit of {MAX_FIELDS:,} columns")
        if len(set(self.header)) < len(self.header):
            raise ValueError("two columns of the Parquet file have the same name")
        if any(columns.column(j).max_definition_level > 2 * MAX_DEPTH for j in range(len(columns))):
            raise ValueError(f"the input is nested more than {MAX_DEPTH} levels deep")

    def _batch_rows(self, index: int) -> int:
        """Refuse a row group past the limits, before unpacking it; else say how much to read."""
        group = self._file.metadata.row_group(index)
        columns = [group.column(j) for j in range(group.num_columns)]
        rows = max(1, group.num_rows)
        width = max(1, sum(column.num_values for column in columns) // rows)
        sizes = [column.total_uncompressed_size for column in columns]
        if width > MAX_FIELDS or sum(sizes) > MAX_RECORD_BYTES * rows:
            raise ValueError(
                f"rows are larger than the limit of {MAX_FIELDS:,} values "
                f"or {MAX_RECORD_BYTES:,} bytes"
            )
        if max(sizes, default=0) > MAX_COLUMN_BYTES:
            raise ValueError(
                f"a column unpacks to more than the limit of {MAX_COLUMN_BYTES:,} bytes; "
                "write the file with smaller row groups"
            )
        texts = [c.total_uncompressed_size for c in columns if "BYTE_ARRAY" in c.physical_type]
        longest = min(max(1, sum(texts)), MAX_RECORD_BYTES)
        return int(max(1, min(_BLOCK_VALUES // width, _WORST_BATCH_BYTES // longest)))

    def _tables(self) -> Iterator[Any]:
        metadata, done = self._file.metadata, 0
        with _arrow_errors():
            batches: list[Any] = []
            rows = size = unpacked = 0
            for index in range(metadata.num_row_groups):
                for batch in self._file.iter_batches(
                    self._batch_rows(index), row_groups=[index], use_threads=False
                ):
                    self._intake.checkpoint()
                    unpacked += batch.get_total_buffer_size()
                    if unpacked > max(_FREE_BYTES, MAX_EXPANSION * (self._intake.size or 0)):
                        raise ValueError(
                            f"the Parquet file unpacks to over the limit of {MAX_EXPANSION:,} "
                            "times its size; write it without compression or dictionaries"
                        )
                    batches.append(batch)
                    rows, size = rows + len(batch), size + batch.get_total_buffer_size()
                    if rows >= SAMPLE_ROWS or size >= _BLOCK_BYTES:
                        done += rows
                        self._intake.done = (self._intake.size or 0) * done // metadata.num_rows
                        yield pa.Table.from_batches(batches)
                        batches, rows, size = [], 0, 0
            if rows:
                yield pa.Table.from_batches(batches)

    def _records(self, table: Any) -> list[Record]:
        with _arrow_errors():
            columns = [_values(column) for column in table.columns]
        return [dict(zip(self.header, row, strict=True)) for row in zip(*columns, strict=True)]

    def blocks(self, schema: Schema) -> Iterator[Block | None]:
        reader, first = ObjectReader(schema), 1
        decimals = "decimal" in str(self.arrow_schema)
        for table in self._tables():
            records = self._records(table)
            rows = reader.read(list(map(_readable, records)) if decimals else records, {})
            items = list(zip(records, itertools.repeat(table), itertools.count()))
            yield Block(list(range(first, first + len(items))), items, rows)
            first += len(items)

    def cells(self, item: tuple[Record, Any, int]) -> list[str]:
        return [
            _encode(value).decode().strip('"')
            if type(value) in (dict, list, bytes)
            else as_cell(value)
            for value in item[0].values()
        ]

    def objects(self, items: Sequence[Any], schema: Schema) -> tuple[list[bytes], list[Record]]:
        return [_encode(item[0]) for item in items], [item[0] for item in items]

    def bulk(self, items: Sequence[Any]) -> int:
        tables = {id(item[1]): item[1] for item in items}
        return sum(table.nbytes for table in tables.values())

    def text(self, item: tuple[Record, Any, int]) -> str:
        return _encode(item[0]).decode()


def _values(column: Any) -> list[Any]:
    kind = column.type
    if pa.types.is_timestamp(kind) or pa.types.is_time(kind):
        column = column.cast(pa.string())  # Python's own types would drop nanoseconds
    elif (pa.types.is_floating(kind) or pa.types.is_integer(kind)) and not column.null_count:
        column = column.to_numpy()
        return list(column.tolist())
    return list(column.to_pylist())


def _readable(value: Any) -> Any:
    """Turn Parquet's decimals, at any depth, into the floats that a schema reads."""
    if type(value) is dict:
        return {key: _readable(item) for key, item in value.items()}
    if type(value) is list:
        return [_readable(item) for item in value]
    return float(value) if isinstance(value, decimal.Decimal) else value


class ParquetWriter:
    """Writes the rows of a Parquet input with their types as they were, and our columns."""

    def __init__(self, file: BinaryIO, source: ParquetSource, names: Sequence[str]) -> None:
        self._schema = source.arrow_schema
        for name, kind in zip(names, (pa.int64(), pa.int64(), pa.float64()), strict=True):
            self._schema = self._schema.append(pa.field(name, kind))
        self._writer = pq.ParquetWriter(file, self._schema)
        self._waiting: list[Any] = []
        self._bytes = 0

    def write(self, items: Sequence[Any], labels: Labels) -> None:
        """Add labelled rows."""
        parts = [
            next(iter(run))[1].take(np.array([item[2] for item in run]))
            for run in (list(run) for _, run in itertools.groupby(items, lambda item: id(item[1])))
        ]
        ours = [pa.array(column) for column in labels[:3]]
        table = pa.table([*pa.concat_tables(parts).columns, *ours], schema=self._schema)
        self._waiting.append(table)
        self._bytes += table.nbytes
        if self._bytes >= _GROUP_BYTES:
            self._flush()

    def _flush(self) -> None:
        waiting, self._waiting, self._bytes = self._waiting, [], 0
        if waiting:
            self._writer.write_table(pa.concat_tables(waiting))

    def close(self) -> None:
        """Write the last rows and the footer."""
        with contextlib.closing(self._writer):
            self._flush()
