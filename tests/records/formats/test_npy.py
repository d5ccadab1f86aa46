import gzip
import io

import numpy as np
import pytest

from tests.records.reading import read

MATRIX = np.arange(12).reshape(4, 3)


def saved(array, save=np.save):
    file = io.BytesIO()
    save(file, array)
    return file.getvalue()


@pytest.mark.parametrize(
    "data",
    [
        saved(MATRIX),
        saved(np.asfortranarray(MATRIX, np.float32)),
        saved(MATRIX.astype(">f2")),
        saved(MATRIX.astype(str)),
        saved(MATRIX, np.savez_compressed),
        gzip.compress(saved(MATRIX)),
    ],
    ids=["integers", "by columns", "big-endian halves", "text", "npz", "gzip"],
)
@pytest.mark.parametrize("chunk", [7, None])
def test_an_array_is_read_however_it_is_stored(data, chunk):
    found = read(data, chunk)
    assert (found.features[0], found.values) == ("column_1", MATRIX.tolist())


def test_an_array_longer_than_a_block_keeps_its_order():
    matrix = np.asfortranarray(np.arange(300 * 600.0).reshape(300, 600))
    assert read(saved(matrix), features=("column_600",)).values == matrix[:, -1:].tolist()


@pytest.mark.filterwarnings("ignore:Stored array in format")
def test_records_give_their_names():
    kind = [("温度", "f4"), ("v", "f8", 2), ("at", "M8[s]"), ("who", "S3")]
    found = read(saved(np.array([(1.5, [2, np.nan], 60, b"ann")], kind)), time="at")
    assert (found.features, found.values) == (("温度", "v.0", "v.1"), [[1.5, 2, None]])
    assert found.times == [60]


def test_a_mark_for_a_gap_matches_in_single_precision():
    assert read(saved(np.float32([[1, -999.9]])), na_values=("-999.9",)).values == [[1, None]]


@pytest.mark.parametrize(
    ("data", "cause"),
    [
        (saved(np.array([{}], object)), "pickled"),
        (saved(np.zeros((2, 2, 2))), "reshape"),
        (saved(np.zeros((0, 2))), "no rows"),
        (saved(MATRIX)[:-1], "cut short"),
        (saved(MATRIX).replace(b"descr", b"((((("), "damaged"),
    ],
)
def test_an_array_that_is_no_table_is_refused(data, cause):
    with pytest.raises(ValueError, match=cause):
        read(data)
