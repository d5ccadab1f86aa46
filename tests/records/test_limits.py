"""Past a limit, input is refused by name before it can fill the memory."""

import bz2
import gzip
import io
import lzma
import struct
import tracemalloc

import pytest
import zstandard

from streamgc._records.binding import bind
from streamgc._records.byte_input import ByteInput
from streamgc._records.choosing import Accepts
from streamgc._records.detection import Dialect, open_source
from streamgc._records.fields import Fields
from tests.records.reading import read, zipped


class Endless(io.BytesIO):
    def __init__(self, start, filler):
        super().__init__(start)
        self.filler = filler

    def read(self, size):
        return super().read(size) or self.filler * (size // len(self.filler))

    def seekable(self):
        return False


@pytest.mark.slow
@pytest.mark.parametrize(
    ("start", "filler", "cause"),
    [
        (b"", b"1", "line 1 is longer than the limit"),
        (
            b"x,y\n" + (b"1," + b"a" * 999 + b"\n") * 2500,
            b"1",
            "line 2,502 is longer than the limit",
        ),
        (b'{"a":"', b"b", "line 1 is longer than the limit"),
        (b'[{"a":1},\n{"a":"', b"b", "at line 2 is longer than the limit"),
        (b"", b"[", "nested more than 64"),
        (b"", b"1," * 140_000 + b"\n", "limit of 131,072 columns"),
    ],
    ids=["first line", "later line", "JSON line", "array element", "nesting", "columns"],
)
def test_endless_input_is_refused_in_bounded_memory(start, filler, cause):
    def consume():
        source, schema = open_source(
            ByteInput(Endless(start, filler)),
            "-",
            Dialect(),
            lambda s: bind(s, Fields(), Accepts()).schema,
        )
        for _ in source.blocks(schema):
            pass

    tracemalloc.start()
    try:
        with pytest.raises(ValueError, match=cause):
            consume()
        assert tracemalloc.get_traced_memory()[1] < 200 * 2**20
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize(
    "bomb",
    [
        lambda: gzip.compress(b"\n" * 2**20) * 1024,
        lambda: bz2.compress(b"\n" * 2**20) * 1024,
        lambda: lzma.compress(b"\n" * 2**20, preset=0) * 1024,
        lambda: zstandard.compress(b"\n" * 2**20) * 1024,
        lambda: zipped({"a.csv": b"\n" * 2**25}),
        lambda: zipped({"xl/workbook.xml": b"", "xl/sharedStrings.xml": b" " * 2**25}),
    ],
    ids=["gzip", "bzip2", "xz", "zstd", "zip", "workbook"],
)
def test_a_bomb_is_refused(bomb):
    with pytest.raises(ValueError, match="expands more than 500 times"):
        read(bomb())


@pytest.mark.slow
@pytest.mark.parametrize(
    "packer",
    [bz2.BZ2Compressor, lambda: zstandard.ZstdCompressor().compressobj()],
    ids=["bzip2", "zstd"],
)
def test_a_bomb_in_one_stream_is_refused_before_it_is_all_unpacked(packer):
    packer = packer()
    bomb = b"".join(packer.compress(bytes(2**20)) for _ in range(256)) + packer.flush()
    tracemalloc.start()
    try:
        with pytest.raises(ValueError, match="expands more than 500 times"):
            read(bomb)
        assert tracemalloc.get_traced_memory()[1] < 128 * 2**20
    finally:
        tracemalloc.stop()


def test_an_archive_that_understates_its_size_gains_nothing():
    archive = bytearray(zipped({"a.csv": b"1,2\n" * 2**20}))
    struct.pack_into("<I", archive, archive.rindex(b"PK\x01\x02") + 24, 400)
    with pytest.raises(ValueError, match="zip archive is damaged"):
        read(bytes(archive))


def test_more_features_than_a_model_takes_are_one_error_that_names_the_limit():
    with pytest.raises(ValueError, match="70,000 features, over the limit of 65,536"):
        read("{" + ",".join(f'"f{j}":1' for j in range(70_000)) + "}\n")


@pytest.mark.parametrize("form", ["[{},\n{}]", "{}\n{}\n"], ids=["array", "lines"])
def test_a_record_just_past_the_limit_stops_the_run(form):
    with pytest.raises(ValueError, match="line 2 is longer than the limit"):
        read(form.format('{"a":1}', '{"a":2,"b":"' + "b" * 2**24 + '"}'))


def test_an_open_quote_costs_one_row_however_much_follows():
    found = read('x,note\n1,a\n2,"open\n' + "3,b\n" * 12_000)
    assert (list(found.rejected), len(found.values)) == ([3], 12_001)


def test_a_wide_table_is_read():
    row = ",".join(["1.5"] * 20_000) + "\n"
    found = read(",".join(f"f{j}" for j in range(20_000)) + "\n" + row * 2)
    assert found.values == [[1.5] * 20_000] * 2


def test_short_records_under_a_wide_header_come_in_small_blocks():
    data = ("x," * 4999 + "x\n" + ("1," * 4999 + "1\n") * 3 + "oops\n" * 3000).encode()
    source, schema = open_source(
        ByteInput(io.BytesIO(data)), "-", Dialect(), lambda s: bind(s, Fields(), Accepts()).schema
    )
    sizes = [block.rows.values.nbytes for block in source.blocks(schema)]
    assert sum(sizes) == 3003 * 5000 * 8
    assert max(sizes) < 8 * 2**20


def test_a_long_name_is_not_repeated_for_each_field_under_it():
    assert read('{"x":1,"' + "k" * 100_000 + '":[1,2,3]}').features == ("x",)
