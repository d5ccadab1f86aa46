import json

import pytest

from tests.records.reading import read

RECORDS = [
    {"id": "a]", "pos": {"x": 1.5, "y": "2"}, "v": [3, 4]},
    {"v": [7, 8], "pos": {"y": " 6.5", "x": 5}, "id": 'b"}'},
]
LINES = "".join(json.dumps(record) + "\n" for record in RECORDS)
FORMS = {
    "lines": LINES,
    "windows lines in UTF-16": LINES.replace("\n", "\r\n\r\n").encode("utf-16"),
    "array": json.dumps(RECORDS),
    "array with a record a line": "[\n" + LINES.replace("\n", ",\n", 1) + "]\n",
    "indented array": json.dumps(RECORDS, indent=2),
    "indented objects": "\n".join(json.dumps(record, indent=2) for record in RECORDS),
}


@pytest.mark.parametrize("chunk", [1, 2**20])
@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_the_nested_numbers(form, chunk):
    found = read(FORMS[form], chunk)
    assert found.features == ("pos.x", "pos.y", "v.0", "v.1")
    assert (found.values, found.rejected) == ([[1.5, 2, 3, 4], [5, 6.5, 7, 8]], {})


def test_the_name_of_a_list_or_an_object_takes_its_numbers():
    assert read(LINES, features=("V", "pos.X")).features == ("v.0", "v.1", "pos.x")
    assert read(LINES, ignore=("pos",)).features == ("v.0", "v.1")


def test_null_nan_and_an_absent_field_are_gaps():
    text = '{"a":1,"b":2}\n{"a":1,"b":null}\n{"a":1,"b":NaN}\n{"a":1}\n{"A":3,"B":4}\n'
    assert read(text).values == [[1, 2], [1, None], [1, None], [1, None], [3, 4]]


def test_a_bad_line_is_rejected_alone_even_if_it_is_first():
    good = b'{"a":1}\n' * 5
    found = read(
        b'{"a":\n' + good + b'[1]\n{"a":true}\n{"a":{"b":1}}\n{"a":1,"s":"\xc3\xa9\xff"}\n',
        encoding="utf-8",
    )
    assert found.lines == [2, 3, 4, 5, 6]
    causes = {1: "not JSON", 7: "not a JSON object", 8: "True", 9: "not a number", 10: "not UTF-8"}
    assert all(cause in found.rejected[line] for line, cause in causes.items())


def test_a_stray_record_adds_no_feature():
    assert read('{"hello":1}\n' + '{"a":1,"b":2}\n' * 9).features == ("a", "b")


def test_a_bad_element_of_an_array_is_named_by_its_position():
    found = read('[{"a":1},\n{"a":},\n{"a":3}]')
    assert found.values == [[1], [3]]
    assert found.rejected[2].startswith("record 2: not JSON")


def test_a_field_that_comes_late_is_announced_or_can_be_named(caplog):
    text = '{"a":1}\n' * 1200 + '{"a":1,"late":2}\n'
    assert read(text).features == ("a",)
    assert "'late'" in caplog.text
    assert read(text, features=("a", "late")).values[-2:] == [[1, None], [1, 2]]


def test_a_misspelt_feature_is_not_taken_for_a_late_one():
    with pytest.raises(ValueError, match="did you mean 'load'"):
        read('{"a":1,"load":2}\n' * 1200, features=("a", "lod"))


@pytest.mark.parametrize(
    ("text", "cause"),
    [('[{"a":1},{"a":2}', "cut short"), ('{"data":[{"a":1},{"a":2}]}', "inside 'data'")],
)
def test_a_document_that_is_not_a_run_of_records_is_refused(text, cause):
    with pytest.raises(ValueError, match=cause):
        read(text)


@pytest.mark.parametrize("end", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize("array", [True, False])
def test_records_keep_their_lines_whichever_way_they_are_cut_out(array, end):
    records = [{"a": i, "s": "},{" * (i % 2), "in": [{"t": "é"}, {}]} for i in range(40)]
    text = json.dumps(records, indent=1, ensure_ascii=False)
    if not array:
        text = "\n".join(json.dumps(record, indent=1) for record in records)
    starts = [n for n, line in enumerate(text.split("\n")) if '"a"' in line]
    for chunk in (1, 500, None):
        found = read(text.replace("\n", end), chunk)
        assert (found.values, found.lines) == ([[i] for i in range(40)], starts)
