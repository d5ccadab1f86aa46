import dataclasses
import uuid

import numpy as np
import pytest

from streamgc._model.categories import MOST_VALUES
from streamgc._records.choosing import Accepts, FirstRecords, NoFeatures, choose
from streamgc._records.fields import Fields
from streamgc._records.objects import ObjectReader, sample_of
from streamgc._records.schema import Rows, Schema
from tests.records.reading import read

RNG = np.random.default_rng(0)
N = 400


def chosen(name, cells, accepts=Accepts(), **options):  # noqa: B008
    records = [{"x": float(RNG.normal()), name: cell} for cell in cells]
    return choose(Fields(**options), FirstRecords(sample_of(records), len(records)), accepts)


def among(*values):
    return [values[i] for i in RNG.integers(len(values), size=N)]


def whole(low, high, spelled=int):
    return [spelled(n) for n in RNG.integers(low, high, N).tolist()]


@pytest.mark.parametrize(
    ("name", "cells"),
    [
        ("plan", among("free", "pro", None)),
        ("paid", among(True, False)),
        ("size", among("S", "M", "XL", "42")),
        ("rooms", among("1", "2", "3", "4+")),
        ("income", among("10000-20000", "20000-50000")),
        ("date", among("april", "may")),
        ("answer", among("I do not agree with this at all", "I agree with most of this")),
        ("plan", ["free"]),
    ],
)
def test_words_that_repeat_are_a_category(name, cells):
    choice = chosen(name, cells)
    assert choice.schema.categories == (name,)
    assert choice.notes() == [f"Read '{name}' as a category; --ignore {name} leaves it out."]
    assert chosen(name, cells, ignore=(name,)).schema.features == ("x",)


@pytest.mark.parametrize(
    ("name", "cells", "words"),
    [
        ("when", among("2026-04-03", "2026-04-04"), "a timestamp; --keep"),
        ("when", among("3 April 2026 10:30", "4 April 2026 11:00"), "a timestamp; --keep"),
        *(
            ("sent", whole(18 * 10**8 * unit, 19 * 10**8 * unit), "a timestamp; --keep")
            for unit in (1, 10**3, 10**6, 10**9)
        ),
        ("t", [1.8e9 + 0.25], "a timestamp; --keep"),
        ("device_id", among("pump-a", "pump-b"), "an id; --keep"),
        ("who", among("ab@example.org", "cd@example.org"), "an id; --keep"),
        ("who", among("+1 (555) 010-2030", "+1 (555) 010-2031"), "an id; --keep"),
        ("who", whole(10**9, 10**12, "+{}".format), "an id; --keep"),
        ("who", whole(5 * 10**9, 6 * 10**9), "an id; --keep"),
        ("who", whole(10**6, 10**7, str), "an id; --keep"),
        ("phone_number", among(5550102, 5550199), "an id; --keep"),
        ("paid_with", whole(3 * 10**14, 6 * 10**15), "an id; --keep"),
        ("trace", [str(uuid.UUID(int=7**44))], "an id; --keep"),
        ("species", among("cat", "dog"), "a label or an earlier result; --keep"),
        ("who", [f"name{i}" for i in range(40)], "too many values for a category; --keep"),
    ],
)
def test_what_measures_nothing_is_left_out_by_name_until_it_is_kept(name, cells, words):
    choice = chosen(name, cells)
    (note,) = choice.notes()
    assert (choice.schema.features, f"{words} {name} " in note) == (("x",), True)
    assert not any(str(cell) in note for cell in cells)
    if len(cells) > 1:
        kept = chosen(name, cells, keep=(name,))
        assert (kept.schema.features, kept.notes(), kept.warnings()) == (("x", name), [], [])


@pytest.mark.parametrize(
    ("name", "cells"),
    [
        ("load", [*whole(0, 500, str), *["error"] * 30]),
        ("mode", [*among("0", "1"), *["error"] * 10]),
        ("mem_used", whole(8 * 10**9, 9 * 10**9)),
        ("heap_bytes", whole(12 * 10**8, 14 * 10**8, str)),
        ("revenue", whole(10**8, 10**11)),
        ("card", whole(0, 4)),
    ],
)
def test_a_quantity_stays_a_number(name, cells):
    choice = chosen(name, cells)
    assert (choice.schema.features, choice.schema.categories) == (("x", name), ())


def test_free_text_lists_and_crowds_are_no_categories():
    sentences = [f"the {i}th thing that was said" for i in range(N)]
    assert "--text body clusters by it" in chosen("body", sentences).notes()[0]
    assert chosen("tags", among(["a", "b"], ["b"])).schema.features == ("x",)
    crowd = [f"town{i % (MOST_VALUES + 1)}" for i in range(N)]
    assert f"over {MOST_VALUES} values" in chosen("town", crowd).notes()[0]
    with pytest.raises(ValueError, match=f"'town' has more than the limit of {MOST_VALUES}"):
        chosen("town", crowd, keep=("town",))


def test_a_loss_for_numbers_alone_gets_no_category_unasked():
    cells, accepts = among("en", "fr"), Accepts(categories=False)
    assert "--keep lang" in chosen("lang", cells, accepts).notes()[0]
    assert chosen("lang", cells, accepts, keep=("lang",)).schema.categories == ("lang",)


def test_a_greeting_settles_nothing():
    with pytest.raises(NoFeatures):
        choose(Fields(), FirstRecords({"status": ["starting"]}, 1), Accepts())


def test_features_that_are_named_need_no_record():
    choice = choose(Fields(features=("x", "y")), FirstRecords({}, 0), Accepts())
    assert choice.schema.features == ("x", "y")


def test_a_code_is_one_value_however_it_is_spelled():
    schema = chosen("zone", whole(1, 4), categories=("Zone",)).schema
    cells = [1, 1.0, "1", " 1.0", True, "none", "n/a", None, [1]]
    rows = ObjectReader(schema).read([{"x": 0, "zone": cell} for cell in cells], {})
    texts = [rows.words.get(code) for code in rows.values[:8, 1].tolist()]
    assert texts == ["1", "1", "1", "1", "true", "none", None, None]
    assert rows.reasons == {8: "feature 'zone' is a list or an object, not one value"}


def test_rows_that_wait_hold_no_words_but_their_own():
    reader = ObjectReader(chosen("kind", among("a", "b")).schema)
    waiting = reader.read([], {})
    for i in range(50):
        more = reader.read([{"x": 0, "kind": f"{i}-{j}" + "z" * 999} for j in range(10)], {})
        waiting = Rows.joined([waiting, more])
        waiting = waiting.part(len(waiting.values) - 3)
    assert sorted(waiting.words.values()) == [f"49-{j}" + "z" * 252 for j in (7, 8, 9)]


def test_a_schema_is_stored_whole_and_an_earlier_one_opens():
    schema = chosen("plan", among("free", "pro")).schema
    assert Schema.from_state(schema.state()) == schema
    earlier = {"features": ["x"], "marks": ["."], "gaps": True}
    earlier |= dict.fromkeys(["weight", "time", "time_format"])
    assert Schema.from_state(earlier) == dataclasses.replace(schema.without(["plan"]), marks=(".",))
    assert Schema.from_state(earlier).state() == earlier


WORDS = "free,north\npro,south\n#new,north\n" * 4


@pytest.mark.parametrize(
    "text",
    [
        f"plan,area\n{WORDS}{WORDS}",
        f"Our plans,\n\nplan,area\n{WORDS}# a remark, of sorts\n{WORDS}",
        f"plan,area\n{WORDS}plan,area\n{WORDS}",
        f"plan,area\n{WORDS * 2}".replace(",", ";"),
    ],
    ids=["plain", "a title and a comment", "joined", "semicolons"],
)
@pytest.mark.parametrize("chunk", [None, 40])
def test_a_table_of_words_alone_is_laid_out_as_any_other(text, chunk):
    found = read(text, chunk, categories=("plan", "area"))
    assert found.cells == [line.split(",") for line in WORDS.splitlines()] * 2


def test_a_table_of_words_may_lack_a_header(caplog):
    assert len(read(WORDS + "free,south\npro,north\n", categories=("column_1",)).cells) == 14
    assert "no header found" in caplog.text
