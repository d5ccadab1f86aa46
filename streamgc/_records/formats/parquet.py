"""Read Parquet, and write it back with our columns. Needs the `parquet` extra."""

import contextlib
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any, BinaryIO

import numpy as np

from streamgc._records.contents import Binary
from streamgc._records.formats.columnar import BLOCK_BYTES, BLOCK_VALUES, Column, ColumnarSource
from streamgc._records.labelling import OUTPUT_FIELDS, Labels, explanation_column
from streamgc._records.objects import MAX_DEPTH, MAX_FIELDS, MAX_RECORD_BYTES
from streamgc._records.source import SAMPLE_ROWS
from streamgc.arrays import Indices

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
# What a batch may grow to if its every row repeats the longest text in a column's dictionary.
_WORST_BATCH_BYTES = 2**26
_GROUP_BYTES = 2**24
# If this share of a sample's values differ, a row group has over ten thousand.
_VARIED_SHARE = 0.95


@contextlib.contextmanager
def _arrow_errors() -> Iterator[None]:
    try:
        yield
    except (pa.ArrowException, OSError, OverflowError, UnicodeError) as error:
        raise ValueError(f"the Parquet file is damaged or unsupported: {error}") from None


class ParquetSource(ColumnarSource):
    """A batch is an Arrow table."""

    description = "Parquet"

    def __init__(self, contents: Binary, advance: Callable[[float], None]) -> None:
        self._packed_size, self._advance = contents.packed_size, advance
        with _arrow_errors():
            self._file = pq.ParquetFile(contents.file, buffer_size=2**20, pre_buffer=False)
            self.arrow_schema = self._file.schema_arrow
            self.header = self.arrow_schema.names
            self._check_shape()
        self._take_sample()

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
        return int(max(1, min(BLOCK_VALUES // width, _WORST_BATCH_BYTES // longest)))

    def batches(self) -> Iterator[Any]:
        metadata, done = self._file.metadata, 0
        with _arrow_errors():
            batches: list[Any] = []
            rows = size = unpacked = 0
            for index in range(metadata.num_row_groups):
                for batch in self._file.iter_batches(
                    self._batch_rows(index), row_groups=[index], use_threads=False
                ):
                    self._advance(done / max(1, metadata.num_rows))
                    unpacked += batch.get_total_buffer_size()
                    if unpacked > max(_FREE_BYTES, MAX_EXPANSION * self._packed_size):
                        raise ValueError(
                            f"the Parquet file unpacks to over the limit of {MAX_EXPANSION:,} "
                            "times its size; write it without compression or dictionaries"
                        )
                    batches.append(batch)
                    rows, size = rows + len(batch), size + batch.get_total_buffer_size()
                    if rows >= SAMPLE_ROWS or size >= BLOCK_BYTES:
                        done += rows
                        yield pa.Table.from_batches(batches)
                        batches, rows, size = [], 0, 0
            if rows:
                yield pa.Table.from_batches(batches)

    def repeating_columns(self) -> list[str]:
        """Name those worth a dictionary. To try one on measurements triples the time to write."""

        def is_varied(column: Any) -> bool:
            cells = self.sample.get(column.path, ())
            floats = column.physical_type in ("FLOAT", "DOUBLE")
            return floats and len(set(cells)) >= _VARIED_SHARE * len(cells)

        return [column.path for column in self._file.schema if not is_varied(column)]

    def take(self, batch: Any, rows: Indices) -> Any:
        if rows[-1] - rows[0] == len(rows) - 1:
            return batch.slice(rows[0], len(rows))
        return batch.take(rows)

    def column(self, batch: Any, j: int) -> Column:
        with _arrow_errors():
            return _values(batch.column(j))


def _values(column: Any) -> Column:
    kind, types = column.type, pa.types
    if types.is_timestamp(kind) or types.is_time(kind):
        column = column.cast(pa.string())  # Python's own types would drop nanoseconds
    elif _is_numbers(column):
        return _array(column.combine_chunks())
    elif isinstance(kind, pa.ListType | pa.LargeListType | pa.FixedSizeListType):
        lists = column.combine_chunks()
        cells, lengths = lists.flatten(), lists.value_lengths().unique()
        whole = not (lists.null_count or cells.null_count)
        if whole and len(lengths) == 1 and len(cells) and _is_numbers(cells):
            return _array(cells).reshape(len(lists), -1)
    return list(column.to_pylist())


def _is_numbers(column: Any) -> bool:
    return bool(pa.types.is_floating(column.type) or pa.types.is_integer(column.type))


def _array(cells: Any) -> np.ndarray:
    """Arrow's own `to_numpy` imports pandas, and makes floats of integers that have a gap."""
    n, start, (present, data) = len(cells), cells.offset, cells.buffers()
    values = np.from_dlpack(pa.Array.from_buffers(cells.type, n, [None, data], offset=start))
    if not cells.null_count:
        return values
    bits = np.unpackbits(np.frombuffer(present, np.uint8), count=start + n, bitorder="little")
    return np.ma.MaskedArray(values, bits[start:] == 0)


def _column(values: np.ndarray) -> Any:
    """Arrow's own `array` imports pandas."""
    data = pa.py_buffer(np.ascontiguousarray(values))
    return pa.Array.from_buffers(pa.from_numpy_dtype(values.dtype), len(values), [None, data])


class ParquetWriter:
    """Writes the rows of a Parquet input with their types as they were, and our columns.

    Each row group is packed in a thread, while the rows of the next are labelled.
    """

    def __init__(self, file: BinaryIO, source: ParquetSource, names: Sequence[str]) -> None:
        self._source, self._schema = source, source.arrow_schema
        self._explained = len(names) > len(OUTPUT_FIELDS)
        kinds = pa.int64(), pa.int64(), pa.float64(), pa.string()
        for name, kind in zip(names, kinds, strict=False):
            self._schema = self._schema.append(pa.field(name, kind))
        repeating = [*source.repeating_columns(), *names[:2]]
        self._writer = pq.ParquetWriter(file, self._schema, use_dictionary=repeating)
        self._packer = ThreadPoolExecutor(1)
        self._packing: Future[None] | None = None
        self._waiting: list[Any] = []
        self._bytes = 0

    def write(self, items: Sequence[Any], labels: Labels) -> None:
        """Add labelled rows."""
        parts = list(self._source.parts(items))
        ours = list(map(_column, labels[:3]))
        if self._explained:
            ours.append(pa.array(explanation_column(labels, as_text=True), pa.string()))
        table = pa.Table.from_arrays([*pa.concat_tables(parts).columns, *ours], schema=self._schema)
        self._waiting.append(table)
        self._bytes += table.nbytes
        if self._bytes >= _GROUP_BYTES:
            self._flush()

    def _flush(self) -> None:
        waiting, self._waiting, self._bytes = self._waiting, [], 0
        if packing := self._packing:
            self._packing = None
            packing.result()
        if waiting:
            self._packing = self._packer.submit(self._writer.write_table, pa.concat_tables(waiting))

    def close(self) -> None:
        """Write the last rows and the footer."""
        with contextlib.closing(self._writer), self._packer:
            while self._waiting or self._packing:
                self._flush()
