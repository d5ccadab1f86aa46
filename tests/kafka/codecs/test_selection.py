"""`--output-fields`, in every format."""

import json
import math

from tests.kafka.codecs.registry import change_event, record_type
from tests.kafka.codecs.support import (
    OURS,
    Passage,
    change,
    change_schema,
    enveloped,
    struct,
    through_json_converter,
)

KEPT = ("id", "Owner.town", "tags.0", "absent")
ROW = {
    "id": "m0",
    "x": 1.5,
    "owner": {"name": "Jane", "town": "Oslo"},
    "tags": ["Jane"],
    "heir": {"name": "Jane", "town": "Rome"},
}
CUT = {"id": "m0", "owner": {"town": "Oslo"}}


def test_json_keeps_just_the_named_fields_even_if_that_is_none():
    rows = [ROW, ROW | {"z": math.nan}, {"x": 1, "owner": None}, {"x": 1, "owner": "Jane"}]
    labels = list(map(json.loads, Passage(rows, output_fields=KEPT).labels))
    assert labels == [CUT | OURS, CUT | OURS, {"owner": None} | OURS, OURS]


def test_envelopes_lose_the_fields_in_both_rows_and_in_the_schema():
    person, texts = struct(name="string", town="string"), {"type": "string", "optional": False}
    schema = struct("Row", id="string", x="double", owner=person, heir=person | {"optional": False})
    schema["fields"].append({"type": "array", "items": texts, "field": "tags", "optional": False})
    update = change(ROW, ROW, "u")
    connect = Passage([enveloped(ROW, schema)], envelope="connect", output_fields=KEPT)
    events = [enveloped(update, change_schema(schema)), update]
    described, bare = Passage(events, envelope="debezium", output_fields=KEPT).labels

    assert b"Jane" not in connect.labels[0] + described + bare
    assert json.loads(bare) == change(CUT | OURS, CUT, "u")
    row, event = through_json_converter([*connect.labels, described])
    assert row == CUT | OURS
    assert event == change(CUT | OURS, CUT | dict.fromkeys(OURS), "u")


def test_avro_labels_have_a_schema_without_the_fields(registry):
    person = record_type("Person", name="string", town="string")
    tags = {"type": "array", "items": "string"}
    fields = {"id": "string", "x": "double", "owner": ["null", person], "tags": tags}
    schema = record_type("Row", **fields, heir="Person") | {"namespace": "plant"}
    rows, options = [ROW, ROW | {"owner": None}], {"registry": registry.url, "output": "avro"}

    values = registry.values(schema, rows)
    labels = Passage(values, output_fields=(*KEPT, "heir"), output_topic="cut", **options).labels
    whole = {"heir": ROW["heir"]} | OURS
    assert registry.read(labels) == [CUT | whole, CUT | {"owner": None} | whole]

    values = registry.values(change_event(schema), [change(ROW, ROW, "u"), change(ROW)])
    options |= {"envelope": "debezium", "output_topic": "cut-events"}
    labels = Passage(values, output_fields=KEPT, **options).labels
    assert registry.read(labels) == [change(CUT | OURS, CUT, "u"), change(CUT | OURS)]
