import bz2
import gzip
import lzma
from itertools import chain, islice, repeat

import pytest
import zstandard

from streamgc._records.binding import bind
from streamgc._records.choosing import Accepts
from streamgc._records.fields import Fields
from streamgc._records.formats.delimited.layout import find_layout
from streamgc._records.formats.delimited.source import DelimitedSource
from tests.records.reading import read, zipped

CLEAN = "site,temp,load\nZürich,1.5,1200.25\nMálaga,-2.25,30\nOrléans,3,4.5\n"
VALUES = [[1.5, 1200.25], [-2.25, 30], [3, 4.5]]
SITES = ["Zürich", "Málaga", "Orléans"]
GERMAN = CLEAN.replace(",", ";").replace(".", ",")

SPELLINGS = {
    **{
        name: CLEAN.encode(name)
        for name in ("utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252")
    },
    "gzip": gzip.compress(CLEAN.encode("utf-16")),
    "gzip in two members": gzip.compress(CLEAN[:9].encode()) + gzip.compress(CLEAN[9:].encode()),
    **{
        f"{codec.__name__} in two streams": b"".join(
            codec.compress(part.encode()) for part in (CLEAN[:9], CLEAN[9:])
        )
        for codec in (bz2, lzma, zstandard)
    },
    "zip": zipped({"README.txt": "Hello", "d/t.csv": CLEAN, "__MACOSX/d/._t.csv": "\0"}),
    "runs of spaces": "  " + CLEAN.replace(",", "   ").replace("\n", " \n  "),
    "spaces and decimal commas": GERMAN.replace(";", " "),
    "spaces and tabs": CLEAN.replace(",1.5,", " 1.5\t").replace(",", " "),
    "a doubled tab": CLEAN.replace(",", "\t").replace("\t30", "\t\t30"),
    "doubled tabs in most rows": CLEAN.replace("h,", "h,,").replace("a,", "a,,").replace(",", "\t"),
    "comments": '# a, b, c\n% N=3, "M\n' + CLEAN.replace("Orl", "# 2, 3, x\n%\nOrl") + "# end",
    "a commented header": "# from the roof\n# " + CLEAN,
    "a commented header and spaces": "# " + CLEAN.replace(",", " ").replace("Orl", "# a 1 2\nOrl"),
    "ARFF": "% N=6, M=2, D=2\n@RELATION r\n@attribute site string\n@attribute 'temp' REAL\n"
    + "@attribute load numeric\n\n@data\n%\n"
    + CLEAN.split("\n", 1)[1].replace("Zürich,", "'Zürich', "),
    "semicolons": CLEAN.replace(",", ";"),
    "tabs": CLEAN.replace(",", "\t"),
    "pipes": CLEAN.replace(",", "|"),
    "declared delimiter": "sep=;\n" + GERMAN,
    "decimal commas": GERMAN,
    "thousands points": GERMAN.replace("1200", "1.200"),
    "thousands commas": CLEAN.replace("1200.25", '"1,200.25"'),
    "windows lines": CLEAN.replace("\n", "\r\n"),
    "old mac lines": CLEAN.replace("\n", "\r"),
    "no last line end": CLEAN.rstrip(),
    "spaces": CLEAN.replace(",", " , "),
    "spaces around quotes": CLEAN.replace("Zürich,", ' "Zürich" ,'),
    "title": "Readings, March\n\n" + CLEAN,
    "padded title": "Readings 2026;;\n;;\n" + GERMAN,
    "preamble": "# Device: 7\nRows,3\n" + CLEAN,
    "empty rows": CLEAN.replace("\n", "\n\n,,\n"),
    "delimiter after each row": CLEAN.replace("\n", ",\n").replace("load,", "load"),
    "delimiter after the header": CLEAN.replace("load", "load,"),
}


@pytest.mark.parametrize("chunk", [3, 2**20])
@pytest.mark.parametrize("spelling", SPELLINGS)
def test_every_spelling_reads_as_the_clean_file(spelling, chunk):
    found = read(SPELLINGS[spelling], chunk)
    assert (found.features, found.values, found.rejected) == (("temp", "load"), VALUES, {})
    assert [cells[0].strip() for cells in found.cells] == SITES


@pytest.mark.parametrize(
    ("encoding", "word"),
    [
        ("cp1250", "Średnia prędkość"),
        ("cp1251", "Температура воздуха"),
        ("cp1253", "Θερμοκρασία αέρα"),
        ("cp932", "東京の気温です"),
    ],
)
def test_other_code_pages_are_recognised_and_announced(encoding, word, caplog):
    assert read(f"x,{word}\n1,2\n3,4\n".encode(encoding)).features == ("x", word)
    assert "--encoding" in caplog.text


def test_a_given_encoding_is_obeyed():
    assert read("x,Łódź\n1,2\n".encode("cp1250"), encoding="cp1250").features == ("x", "Łódź")


@pytest.mark.parametrize("word", ["Größe", "température °C", "São Paulo", "Preis in €"])
def test_one_word_among_many_numbers_tells_the_code_page(word):
    data = f"x,{word}\n" + "".join(f"{i / 7:.3f},{i / 3:.2f}\n" for i in range(2000))
    assert read(data.encode("cp1252")).features == ("x", word)


def test_a_code_page_that_shows_only_after_the_sample_loses_no_byte(caplog):
    data = ("x,note\n" + f"1,{'a' * 3000}\n" * 1100 + "2,Müller\n").encode("cp1252")
    assert read(data).cells[-1][1].encode(errors="surrogateescape") == b"M\xfcller"
    assert "--encoding" in caplog.text
    assert read(data, encoding="cp1252").cells[-1] == ["2", "Müller"]


def test_stray_bytes_in_utf_8_draw_a_warning_and_change_no_number(caplog):
    data = CLEAN.encode() + b"\xff,5,6\n"
    assert read(data).values == [*VALUES, [5, 6]]
    assert "--encoding" in caplog.text
    assert [cells[0] for cells in read(data, encoding="utf-8").cells] == [*SITES, "\udcff"]


def test_a_table_without_a_header_loses_no_row(caplog):
    found = read(CLEAN.split("\n", 1)[1])
    assert (found.features, found.values) == (("column_2", "column_3"), VALUES)
    assert "--header-line" in caplog.text


@pytest.mark.parametrize("header", ["0,1", "2019,2020"])
def test_numbers_as_names_are_noticed(header, caplog):
    assert read(f"{header}\n1.5,2.5\n3.5,4.5\n").values == [[1.5, 2.5], [3.5, 4.5]]
    assert "--no-header" in caplog.text


def test_the_header_can_be_given_or_denied():
    assert read("400,410\n1,2\n", header_line=1).features == ("400", "410")
    assert read("0,1\n1.5,2.5\n", header_line=0).values == [[0, 1], [1.5, 2.5]]


def test_two_columns_of_integers_are_not_one_of_decimals():
    assert read("Report\nx,y\n1,2\n3,4\n").values == [[1, 2], [3, 4]]
    assert read("x\n1,5\n3,25\n").values == [[1.5], [3.25]]


@pytest.mark.parametrize(
    "text",
    [
        'x,y\n"1,234",2\n',
        "x;y\n1,234;2\n",
        "x;y\n1.234;2\n",
        "x\ty\n950\t1\n1.200\t2\n",
        "x\n950\n1.200\n",
    ],
)
def test_an_ambiguous_number_names_the_flag_that_settles_it(text):
    with pytest.raises(ValueError, match=r"--decimal point .* --decimal comma"):
        read(text)
    readings = {read(text, decimal=mark).values[-1][0] for mark in ".,"}
    assert readings in ({1234, 1.234}, {1200, 1.2})


def test_a_mark_taken_from_other_columns_is_announced(caplog):
    assert read("x;y\n1.234;2,5\n").values == [[1234, 2.5]]
    assert "--decimal" in caplog.text


@pytest.mark.parametrize("delimiter", ["\t", ";", "|", " "])
@pytest.mark.parametrize("first", ["300", "0", ""])
@pytest.mark.parametrize("late", ["1.500", "1.125", "1,500"])
def test_an_ambiguous_number_after_the_sample_stops_the_run_too(delimiter, first, late):
    rows = [("x", "y"), *[(first or "NA", "7")] * 1100, ("600", "7"), (late, "7")]
    text = "".join(delimiter.join(row) + "\n" for row in rows)
    with pytest.raises(ValueError, match=r"line 1,103: feature 'x' .* --decimal comma"):
        read(text, features=("x", "y"))
    thousands = read(text, features=("x", "y"), decimal="," if "." in late else ".")
    assert thousands.values[-1] == [int(late[0] + late[2:]), 7]


def test_a_late_number_that_has_one_reading_is_read():
    assert read("x\ty\n" + "1\t2\n" * 1100 + "1.5\t2,25\n").values[-1] == [1.5, 2.25]
    assert read("x\ty\n" + "1\t2.5\n" * 1100 + "1.500\t2\n").values[-1] == [1.5, 2]
    assert read("x\ty\n" + "1.250\t2\n" * 1100 + "1.500\t2\n").values[-1] == [1.5, 2]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("", "no rows"),
        ("x,y\n", "no rows"),
        ("a,b\nc,d\n", "no number or category"),
        ("x,y\n1,5,2,5\n3,5,4,5\n", "2 names, but the rows below have 4 cells"),
        ('"x,y"\n"1,2"\n"3,4"\n', "quoted as one cell"),
        (b"PK\x03\x04" + bytes(20), "zip archive is damaged"),
        (bytes(500), "not text"),
        (zipped({"a.csv": CLEAN, "b.csv": CLEAN}), "several files: 'a.csv', 'b.csv'"),
        (zipped({}), "no files"),
        (gzip.compress(zipped({"a.csv": CLEAN})), "packed twice"),
        (gzip.compress(b"t.csv".ljust(257, b"\0") + b"ustar" + bytes(300)), "tar archive"),
        (lzma.compress(CLEAN.encode())[:-9], "xz data is cut short"),
        (zstandard.compress(CLEAN.encode())[:-3], "zstd data is cut short"),
        (lzma.compress(CLEAN.encode()) + b"a second stream, damaged", "xz data is damaged"),
        (bz2.compress(CLEAN.encode())[:20] + bytes(200), "bzip2 data is damaged"),
        ("@relation r\n@attribute a real\n", "no @data line"),
        (gzip.compress(CLEAN.encode())[:-9], "cut short"),
        (CLEAN.encode("utf-16")[:-1], "not valid utf-16"),
    ],
)
def test_what_cannot_be_read_is_refused_with_its_cause(text, cause):
    with pytest.raises(ValueError, match=cause):
        read(text)


def test_bad_rows_have_their_own_line_numbers():
    found = read('x,y,note\n1,2,"two\nlines"\n\n3,oops,a\n4\n5,6,"open\n7,,b\n,,c\n8,inf,d\n')
    assert (found.lines, found.values) == ([2, 8], [[1, 2], [7, None]])
    causes = {5: "'y' is 'oops'", 6: "1 cell", 7: "quote", 9: "every feature", 10: "finite"}
    assert found.rejected.keys() == causes.keys()
    assert all(cause in found.rejected[line] for line, cause in causes.items())


def test_quotes_inside_text_do_not_cost_the_row():
    assert read('x,who\n1,"Bob" Smith\n2,5" nail\n').cells == [
        ["1", '"Bob" Smith'],
        ["2", '5" nail'],
    ]


def test_names_match_whatever_their_case():
    assert read(CLEAN, features=("LOAD", " Temp")).features == ("load", "temp")
    assert read(CLEAN, ignore=("TEMP",)).features == ("load",)


def test_a_name_that_fits_no_column_or_two_is_refused():
    with pytest.raises(ValueError, match="did you mean 'temp'"):
        read(CLEAN, ignore=("tmp",))
    with pytest.raises(ValueError, match="spell it exactly"):
        read("ab,AB\n1,2\n", features=("Ab",))


def test_repeated_and_missing_names_stay_distinct():
    assert read(",x,x,x_2\n1.5,2,3,4\n").features == ("column_1", "x", "x_3", "x_2")


def test_weights_and_times_are_checked():
    found = read("x,w,t\n1,2,1000\n1,-1,1001\n1,,1002\n1,1,\n", weight="w", time="t")
    assert (found.features, found.times) == (("x",), [1000])
    assert [reason.split()[0] for reason in found.rejected.values()] == ["weight", "weight", "time"]


def test_a_quote_left_open_on_a_live_input_does_not_hold_up_the_rows_behind_it():
    head = "x,note\n1,a\n"
    source = DelimitedSource(head, chain([head, '2,"open\n3,b\n'], repeat("")), find_layout(head))
    blocks = islice(source.blocks(bind(source, Fields(), Accepts()).schema), 20)
    assert [line for block in blocks if block for line in block.places] == [2, 3, 4]


ROWS = "1.1,1.2,3.0\n0.9,1.0,3.5\n8.1,8.2,2.0\n"


@pytest.mark.parametrize(
    "comment", ["# site A, roof, 2026", "# site A, roof, north", "% N=6, M=2, D=2", "#7.0,7.0,7.0"]
)
def test_a_comment_is_neither_the_header_nor_a_row(comment):
    found = read(f"{comment}\n{ROWS}{comment}\n")
    assert (found.features[0], found.lines, found.rejected) == ("column_1", [2, 3, 4], {})
    assert found.skipped["comment line"] == 2


@pytest.mark.parametrize(
    ("header", "first"),
    [("#x,y,z", "x"), ("% x, y, z", "x"), ("#,y,z", "#"), ("# of rooms, y, z", "# of rooms")],
)
def test_a_marked_line_that_is_plainly_the_header_is_that(header, first):
    assert read(f"{header}\n{ROWS}").features == (first, "y", "z")


def test_a_marked_name_can_be_given_with_its_marker():
    assert read(f"# x,y,z\n{ROWS}", features=("# x",)).features == ("x",)


def test_rows_that_begin_with_a_marker_are_not_lost():
    assert read("colour,x\n#ff0000,1\n#00ff00,2\n").values == [[1], [2]]
    assert read("what,x\nsum,1\n% change,2\n# of rows,3\n").values == [[1], [2], [3]]
    assert read("x,y\n1,1\n#N/A,2\n3,3\n").values == [[1, 1], [None, 2], [3, 3]]


@pytest.mark.parametrize("delimiter", [";", " ", "\t", ","])
def test_the_row_names_that_r_writes_are_no_feature(delimiter):
    found = read('"a";"b"\n"1";1.1;1.2\n"2";0.9;1.0\n'.replace(";", delimiter))
    assert (found.features, found.values) == (("a", "b"), [[1.1, 1.2], [0.9, 1.0]])


def test_spaces_inside_a_number_or_a_cell_part_nothing():
    assert read("x\n1 234,5\n2 000\n").values == [[1234.5], [2000]]
    assert read("price\n5 €\n6 €\n").values == [[5], [6]]
    assert read("a,b\n1,2 3 4\n5,6 7 8\n").values == [[1], [5]]
    assert read('town n\n"New York" 2\nRome 3\n').cells == [["New York", "2"], ["Rome", "3"]]


def test_spaces_that_may_group_thousands_are_announced(caplog):
    assert read("x y\n100 200\n300 400\n").values == [[100, 200], [300, 400]]
    assert "--delimiter tab" in caplog.text
    assert read("100 200\n300 400\n", delimiter="\t").values == [[100_200], [300_400]]


def test_an_empty_cell_between_tabs_is_still_a_gap():
    found = read("a\tb\tc\n1\t\t3\n4\t5\t6\n7\t\t8\t9\n")
    assert (found.values, list(found.rejected)) == ([[1, None, 3], [4, 5, 6]], [4])


def test_a_doubled_tab_that_first_comes_late_is_read():
    assert read("a\tb\n" + "1\t2\n" * 1100 + "3\t\t4\n").values[-1] == [3, 4]


def test_arff_takes_its_features_from_the_declared_types_and_fills_in_sparse_rows():
    header = "@relation r\n@attribute 'a b' real\n@attribute c integer\n@attribute k {1,2}\n@data\n"
    found = read(header + "1.5,?,2\n{1 7}\n{0 2, 2 '2'} % note\n{3 1}\n3 4 1\n")
    assert (found.features, found.values) == (("a b", "c"), [[1.5, None], [0, 7], [2, 0], [3, 4]])
    assert ([cells[2] for cells in found.cells], list(found.rejected)) == (
        ["2", "1", "2", "1"],
        [9],
    )


def test_arff_may_have_dates_names_in_double_quotes_and_a_comma_after_each_row():
    header = '@relation r\n@attribute "a b" real\n@attribute at date\n@data\n'
    found = read(header + "1.50,1970-01-01T00:01:00,\n2,1970-01-01T00:02:00,\n", time="at")
    assert (found.features, found.times, found.cells[0][0]) == (("a b",), [60, 120], "1.50")


def test_further_gaps_can_be_named_by_value_or_by_word():
    found = read("x,y\n1,-200\n-200.0,2\n3, err\n4,ERR\n5,err\n", na_values=("-200", "Err"))
    assert found.values == [[1, None], [None, 2], [3, None], [4, None], [5, None]]


def test_a_sentence_that_happens_to_fit_the_table_is_still_a_comment():
    assert read("# site A, roof, 2026\nann,bob,1.5\nbob,eve,2.5\n").values == [[1.5], [2.5]]
    assert read("# made by hand\n" + ROWS.replace(",", " ")).features[0] == "column_1"


def test_spaces_may_part_the_numbers_where_a_tab_parts_the_text():
    assert read('1.5  8\t"a b"\n2.5  ?\t"c"\n3.5  9\t"d"\n').values[1:] == [[2.5, None], [3.5, 9]]


@pytest.mark.parametrize("n", [2, 1500], ids=["in the sample", "after it"])
@pytest.mark.parametrize("chunk", [50, None])
@pytest.mark.parametrize(
    "second",
    [
        "site,x,y\nb,3,4\n",
        "site,y,x\nb,4,3\n",
        "Y, X ,Site\n4,3,b\n",
        '\ufeff"y","site","x"\r\n4,"b",3\r\n',
        "\nsite,y,x,\nb,4,3\n",
    ],
)
def test_joined_exports_are_read_by_name(second, chunk, n):
    first = "site,x,y\n" + "a,1,2\n" * n
    found = read(first + second + first, chunk)
    assert found.values == [[1, 2]] * n + [[3, 4]] + [[1, 2]] * n
    assert (found.cells[n], found.rejected) == (["b", "3", "4"], {})
    assert found.skipped["repeated header"] == 2


@pytest.mark.parametrize(
    ("first", "second"),
    [
        ("land,2019,2020\na,1.5,2.5\n", "land,2020,2019\nb,4.5,3.5\n"),
        ("# x y\n1.5 2.5\n", "# y x\n4.5 3.5\n"),
        ('"x","y"\n"a",1.5,2.5\n', '"y","x"\n"b",4.5,3.5\n'),
    ],
    ids=["years", "marked", "row names"],
)
def test_any_kind_of_header_is_known_when_it_comes_again(first, second):
    header, row = first.splitlines(keepends=True)
    rows = "".join(row.replace("a", f"a{i}") for i in range(1100))
    assert read(header + rows + second).values[-2:] == [[1.5, 2.5], [3.5, 4.5]]


@pytest.mark.parametrize("second", ["y,z\n4,5\n", "y,x,z\n4,3,5\n", "y\n4\n"])
@pytest.mark.parametrize("n", [3, 1500])
def test_a_second_export_with_other_columns_stops_the_run_at_its_line(second, n):
    with pytest.raises(ValueError, match=f"line {n + 2:,}: a second header has other columns"):
        read("x,y\n" + "1,2\n" * n + second)


def test_a_row_or_a_comment_that_has_some_of_the_names_is_no_header():
    found = read("to,from,x\na,b,1\nfrom,to,2\nfrom,to,\n# x,to,from\nto,from,oops\nc,d,3\n")
    assert (found.values, list(found.rejected)) == ([[1], [2], [3]], [4, 6])


@pytest.mark.parametrize(
    ("header", "rows"),
    [
        ("gene,1,call1,2,call2", "g7,512,A,-30,P\ng8,20,P,7,A\ng9,-4,A,88,M\n"),
        ("gene,3,call,17,flag", "tp53,512,A,-30,P\nmyc,20,P,7,P\negfr,4,A,8,P\nkras,1,A,2,P\n"),
        ("sample,400,410,420,430", "oak,3,1,4,1\nash,5,9,2,6\n"),
        ("date,5,10,30", "2026-01-01,3,1,4\n2026-01-02,5,9,2\n2026-01-03,6,5,3\n"),
        ("land,2000,2005,2010", "Peru,3,1,4\nMali,5,9,2\n"),
        (",0,1", "0,3,1\n1,5,9\n2,2,6\n"),
        ("id,1,2,3", "7,3,1,4\n8,5,9,2\n9,6,5,3\n"),
    ],
)
def test_a_header_may_mix_words_and_numbers(header, rows, caplog):
    found = read(f"{header}\n{rows}")
    assert (found.lines, found.rejected) == (list(range(2, 2 + rows.count("\n"))), {})
    assert set(found.features) - {"column_1"} <= set(header.split(","))
    assert "--no-header" in caplog.text


@pytest.mark.parametrize(
    "rows",
    [
        "g6,1,A,2,P\ng7,512,A,-30,P\ng8,20,P,7,A\ng9,-4,A,88,M\n",
        "oak,1,2\nash,5,9\nelm,2,6\nyew,5,3\n",
        "1,2,3,4\n5,6,7,8\n9,10,11,12\n",
        "NA,1,2\n4,5,9\n7,2,6\n8,5,3\n",
        "rare,9,2\nusual,5,9\nusual,2,6\nusual,5,3\n",
    ],
)
def test_a_first_row_whose_numbers_happen_to_rise_is_still_a_row(rows):
    assert read(rows).lines == list(range(1, 1 + rows.count("\n")))


@pytest.mark.parametrize("end", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize("stray", ["", "3,", "3,4,5", "3,x", "3,+4"])
def test_a_stray_line_far_into_plain_numbers_costs_no_other(end, stray):
    lines = [f"{i}.25,-{i}e-2" for i in range(2000)]
    clean = read(end.join(["x,y", *lines]))
    assert clean.values == [[float(cell) for cell in line.split(",")] for line in lines]
    found = read(end.join(["x,y", *lines[:1500], stray, *lines[1500:]]))
    kept = [row for row, line in zip(found.values, found.lines, strict=True) if line != 1502]
    assert (kept, found.lines[-1]) == (clean.values, 2002)
