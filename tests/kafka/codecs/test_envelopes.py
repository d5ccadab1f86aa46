"""Connect's and Debezium's JSON envelopes."""

import base64
import json

import pytest

from streamgc.kafka import Connection, iter_topic
from tests.kafka.codecs.support import (
    OURS,
    ROW,
    Passage,
    change,
    change_schema,
    enveloped,
    struct,
    through_json_converter,
)
from tests.kafka.harness import one_client, points

POINT = {"id": "é", "x": 1.5, "y": 2.0}
PRICE = {"type": "bytes", "name": "org.apache.kafka.connect.data.Decimal"}
PRICE |= {"parameters": {"scale": "2"}}


def digits(number):
    return base64.b64encode(number.to_bytes(4, signed=True)).decode()


def test_kafkas_json_converter_reads_our_fields_in_every_kind_of_envelope():
    crowded = struct(x="double", cluster="string", generation="string")
    connect = Passage(
        [
            enveloped(POINT),
            json.dumps({"payload": POINT, "schema": ROW}, indent=2).encode(),
            enveloped(POINT, None),
            enveloped({"x": 1.5, "cluster": "eu"}, crowded),
            enveloped(POINT | {"cluster": "undeclared"}),
        ],
        envelope="connect",
    )
    update = change(POINT, POINT | {"x": 0.0}, "u")
    debezium = Passage([enveloped(update, change_schema())], envelope="debezium")
    unflagged = Passage([enveloped(POINT)], ["payload.x"])
    *read, updated, refused = through_json_converter(
        connect.labels + debezium.labels + unflagged.labels
    )

    renamed = {"streamgc_cluster": 2} | {k: v for k, v in OURS.items() if k != "cluster"}
    assert read[:3] == [POINT | OURS] * 3
    assert read[3] == renamed | {
        "x": 1.5,
        "cluster": "eu",
        "generation": None,
        "streamgc_generation": 1,
    }
    assert read[4] == POINT | renamed
    before = update["before"] | dict.fromkeys(OURS)
    assert updated == update | {"before": before, "after": POINT | OURS}
    assert 'requires "schema" and "payload"' in refused
    for passage in (connect, debezium):
        assert all(len(a) < b + 150 for a, b in zip(passage.labels, passage.sizes, strict=True))


def test_a_change_event_needs_no_schema_and_keeps_the_bytes_of_its_values():
    event = b'{"before":null,"after":{"x":1.50,"n":12345678901234567890123},"op":"r","ts_ms":1e3}'
    (label,) = Passage([event], envelope="debezium").labels
    assert label.startswith(b'{"before":null,"after":{"x":1.50,"n":12345678901234567890123,"clus')
    assert label.endswith(b'"source_offset":7},"op":"r","ts_ms":1e3}')


def test_decimals_are_read_as_numbers_and_passed_on_as_they_came():
    varying = struct("io.debezium.data.VariableScaleDecimal", scale="int32", value="bytes")
    schema = struct(price=PRICE, inner=struct(rate=varying))
    row = {"price": digits(-1999), "inner": {"rate": {"scale": 3, "value": digits(125)}}}
    numeric = row | {"price": 4.25}  # as with decimal.format=NUMERIC
    events = [enveloped(change(each), change_schema(schema)) for each in (row, numeric)]
    passage = Passage(events, (), envelope="debezium")
    assert passage.rows == [[-19.99, 0.125], [4.25, 0.125]]
    assert json.loads(passage.labels[0])["payload"]["after"] == row | OURS


@pytest.mark.parametrize(
    ("envelope", "value", "words"),
    [
        ("connect", POINT, "not a Connect envelope"),
        ("connect", enveloped(POINT) | {"more": 1}, "not a Connect envelope"),
        ("connect", enveloped([1]), "'payload' is not a JSON object"),
        ("connect", enveloped({"x": 1}, {"type": "map"}), "does not describe a struct"),
        ("connect", enveloped({"x": 1}, "struct"), "does not describe a struct"),
        ("connect", b'{"schema": null, "payload": {"x": 1', "not JSON"),
        ("connect", b'{"schema": null, "payload": {"x": NaN}}', "not strict JSON"),
        ("connect", b'{"payload": ' + b"[" * 100_000, "nested more than"),
        ("debezium", POINT, "not a Debezium change event"),
        ("debezium", change('{"x": 1}'), "'after' is not a JSON object"),
        ("debezium", enveloped(change(POINT)), "a struct in its field 'after'"),
        ("debezium", b'{"op": "c", "ts": "\0", "after": {"x": 1}}', "not JSON"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_what_is_not_the_envelope_is_rejected_by_name(envelope, value, words):
    passage = Passage([value], envelope=envelope)
    assert words in passage.reasons[0]
    assert not passage.empty


@pytest.mark.usefixtures("apache")
def test_the_daemon_labels_connects_envelopes_so_that_a_sink_can_read_them(job, cluster):
    records = points(200)
    job.send([*map(enveloped, records), enveloped(None)])
    daemon = job.drain("--envelope", "connect")
    assert "warning" not in daemon.log
    assert job.model().feature_names_in_ == ["x", "y"]
    rows = through_json_converter([message.value() for message in cluster.read(job.output)])
    assert sorted(row["x"] for row in rows) == sorted(record["x"] for record in records)
    assert {row["cluster"] for row in rows} == {0, 1, 2}
    assert "--envelope is None, but was 'connect'" in job.launch().refusal()


def test_the_daemon_learns_debeziums_rows_and_skips_its_deletes(job, cluster):
    records = points(200)
    deletes = [change(None, records[0], "d"), None]
    job.send([*map(change, records), *deletes, b"junk"], partition=0)
    daemon = job.start("--envelope", "debezium")
    daemon.handled(203)
    assert daemon.metrics()["tombstones_total"] == 2
    daemon.stop()
    assert (job.model().feature_names_in_, job.model().n_learned) == (["x", "y"], 200)
    rows = [event["after"] for event in cluster.records(job.output)]
    assert [(row["id"], row["source_offset"]) for row in rows] == [(f"m{i}", i) for i in range(200)]
    assert [letter.value() for letter, _ in job.dead_letters()] == [b"junk"]

    connection, rejects = Connection(cluster.address, client=job.client), []
    options = {"until_idle": 0.5 if cluster.lack else 0, "on_reject": lambda *r: rejects.append(r)}
    assert list(iter_topic(connection, job.topic, envelope="debezium", **options)) == records
    assert [value for value, _ in rejects] == [b"junk"]


@one_client
@pytest.mark.parametrize(
    ("wrap", "options", "envelope"),
    [
        (enveloped, [], "connect"),
        (change, ["--features", "x,y"], "debezium"),
        (
            lambda row: enveloped(change(row), change_schema()),
            ["--envelope", "connect"],
            "debezium",
        ),
    ],
)
def test_an_envelope_that_was_not_named_is_pointed_out_once(job, wrap, options, envelope):
    job.send(map(wrap, points(1500)))
    assert job.drain(*options).log.count(f"pass --envelope {envelope} to read the rows") == 1


def test_a_decimal_that_brings_its_scale_needs_no_schema():
    event = change({"rate": {"scale": 3, "value": digits(125)}})
    passage = Passage([event], ["rate"], envelope="debezium")
    assert passage.rows == [[0.125]]
    assert json.loads(passage.labels[0])["after"] == event["after"] | OURS
    assert Passage([event], ["rate.scale"], envelope="debezium").rows == [[3]]
