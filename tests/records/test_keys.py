import numpy as np
import pytest

from streamgc._internal import dump_model, parse_model
from streamgc._records.choosing import Accepts, FirstRecords, choose
from streamgc._records.fields import Fields
from streamgc._records.labelling import label
from streamgc._records.objects import ObjectReader, sample_of
from streamgc._records.schema import Schema
from tests.keyed.fleets import FEATURES, facts, fleet, keyed


def read(records, **fields):
    first = FirstRecords(sample_of(records), len(records))
    schema = choose(Fields(**fields), first, Accepts()).schema
    return schema, ObjectReader(schema).read(records, {})


def test_a_key_is_its_own_spelling_and_never_a_feature():
    long = 2**70
    cells = ["007", "7", 7, 7.0, " 7", long, long + 1, "NA", True, 1]
    schema, rows = read([{"x": i / 3, "ID": cell} for i, cell in enumerate(cells)], by=("id",))
    assert (schema.features, schema.by) == (("x",), ("ID",))
    assert Schema.from_state(schema.state()) == schema
    keys = [rows.words[code] for code in rows.values[:, -1]]
    assert keys == ["007", *"7777", str(long), str(long + 1), "NA", "true", "1"]


def test_a_row_with_no_key_is_rejected_by_name():
    records = [{"x": 0.5, "device": cell} for cell in ("a", None, " ", ["a"], "a" * 1001)]
    schema, rows = read([*records, {"x": 1.5}], by=("device",))
    model = keyed()
    labels = label(model, schema.names, rows)
    assert sorted(labels.reasons) == np.flatnonzero(labels.cluster < 0).tolist() == [1, 2, 3, 4, 5]
    assert all("the key 'device'" in reason for reason in labels.reasons.values())
    assert list(model) == ["a"]


def test_a_key_has_no_other_use():
    with pytest.raises(ValueError, match="--by and --weight-field both name 'w'"):
        read([{"x": 0.5, "w": 1}], by=("w",), weight="w")


def test_each_row_is_labelled_by_its_key_before_it_is_learned():
    table = fleet()
    records = table.assign(w=1 + np.arange(len(table)) % 3).to_dict("records")
    schema, rows = read(records, by=("device",), weight="w")
    assert list(schema.features) == FEATURES
    model, plain, expected = keyed(), keyed(), []
    labels = label(model, schema.names, rows)
    for record in records:
        w = record.pop("w")
        expected.append((plain.predict_one(record), plain.score_one(record)))
        plain.learn_one(record, w)
    np.testing.assert_allclose(np.column_stack([labels.cluster, labels.outlier_score]), expected)
    again, extra = parse_model(dump_model(model, {"a": 1}), "it")
    assert (facts(again), extra) == (facts(plain), {"a": 1})


def test_codes_are_categories_for_every_key():
    table = fleet((300, 40))
    records = table.assign(mode=np.arange(len(table)) % 3).to_dict("records")
    schema, rows = read(records, by=("device",), categories=("mode",))
    model = keyed()
    assert not label(model, schema.names, rows).reasons
    assert all(("mode", "2") in model[key].feature_names_in_ for key in model)
