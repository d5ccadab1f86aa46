"""With no flags, messages are clustered as a file of the same records would be."""

import base64
import json

import numpy as np
import pytest
from sklearn.metrics import adjusted_rand_score

from streamgc._internal import fields_of
from tests.kafka.codecs.registry import record_type
from tests.kafka.codecs.scripted import Scripted, found, values
from tests.kafka.codecs.support import change, change_schema, enveloped, struct
from tests.kafka.harness import one_client, points, real_embedder
from tests.kafka.service.test_centers import latest

pytestmark = pytest.mark.usefixtures("apache")


def readings(n):
    """Three states that only `vib` tells apart, whose unit is a thousandth of that of `temp`."""
    rng = np.random.default_rng(0)
    return [
        {
            "ts": 1_700_000_000_000 + 1000 * i,
            "device_id": int(rng.integers(10_000)),
            "phone": f"41555{rng.integers(10**5):05d}",
            "card": 4_111_000_000_000_000 + int(rng.integers(10**12)),
            "temp": rng.normal(300, 20),
            "vib": rng.normal(i % 3, 0.02) / 5,
        }
        for i in range(n)
    ]


def orders(n):
    rng = np.random.default_rng(0)
    return [
        {
            "plan": ["free", "pro", "team"][i % 3],
            "amount": float(np.exp(rng.normal(3, 1.2))),
            "seats": rng.normal(10 * (i % 3), 1),
        }
        for i in range(n)
    ]


def test_times_and_identifiers_are_left_out_and_k_and_the_units_are_chosen(job, spread):
    centers, job.k = job.cluster.name(), None
    job.send(readings(3000))
    log = job.drain(*spread, "--centers-topic", centers).log
    model, labels = job.model(), job.cluster.records(job.output)
    assert model.feature_names_in_ == ["temp", "vib"]
    late = [label for label in labels if label["ts"] > 1_700_001_500_000]
    truth = [label["ts"] // 1000 % 3 for label in late]
    assert adjusted_rand_score(truth, [label["cluster"] for label in late]) > 0.9
    for name in ("ts", "device_id", "phone", "card"):
        assert f"--keep {name} uses it" in log
    assert "-k N sets it" in log
    assert "Scaling the features; --no-scale" in log
    assert {tuple(news["center"]) for news in latest(job.cluster, centers)} == {("temp", "vib")}


@one_client
def test_one_message_is_enough_to_keep_a_persons_details_out(job):
    job.send([readings(1)[0] | {"name": "Jane Doe", "mobile": "4155550505", "on": True}])
    assert "Left out 'name', as so few messages" in job.drain().log
    assert fields_of(job.model()) == (["temp", "vib"], ["on"])
    assert b"Jane" not in (job.state / "checkpoint").read_bytes()


@pytest.mark.parametrize("form", ["avro", "connect"])
def test_what_a_schema_calls_a_time_is_no_feature(job, spread, form):
    """Their names and values are like any measurement's."""
    records = [r | {"a": 7 * i % 50, "b": 3 * i % 50} for i, r in enumerate(points(100))]
    nanos = {"type": "long", "logicalType": "timestamp-nanos"}
    micros = "io.debezium.time.MicroTimestamp"
    plain = {"id": "string", "x": "double", "y": "double"}
    schema = record_type(
        "R", **plain, a=nanos, b=["null", {"type": "long", "connect.name": micros}]
    )
    day = {"type": "int32", "name": "org.apache.kafka.connect.data.Date"}
    row = change_schema(struct(**plain, a=day, b={"type": "int64", "name": micros}))
    with Scripted({"/schemas/ids/1": found(schema)}) as registry:
        if form == "avro":
            job.send(values(1, schema, records))
            log = job.drain(*spread, "--schema-registry", registry.url).log
        else:
            job.send(enveloped(change(record), row) for record in records)
            log = job.drain(*spread, "--envelope", "debezium").log
    assert job.model().feature_names_in_ == ["x", "y"]
    assert "Left out 'b', which looks like a timestamp; --keep b" in log


def test_debeziums_decimals_without_a_schema_are_read_or_pointed_out(job, spread):
    def digits(number, size):
        return base64.b64encode(number.to_bytes(size, signed=True)).decode()

    job.send(
        change(
            record
            | {"price": digits(1999 + i % 4, 2), "total": digits(100_000 + 977 * i, 3)}
            | {"rate": {"scale": 2, "value": digits(125, 1)}}
        )
        for i, record in enumerate(points(100))
    )
    log = job.drain(*spread, "--envelope", "debezium").log
    assert "Left out 'price', 'total', in base 64" in log
    assert "decimal.handling.mode=double" in log
    assert job.model().feature_names_in_ == ["x", "y", "rate"]
    assert job.model().cluster_centers_[:, 2] == pytest.approx(1.25)


def test_messages_that_begin_to_lack_a_field_are_labelled(job, spread):
    job.send(points(600))
    daemon = job.start(*spread)
    daemon.handled(600)
    gappy = points(600, first=600)
    job.send(record | {"y": None} if i % 20 else record for i, record in enumerate(gappy))
    daemon.handled(1200)
    assert daemon.get("/health")[0] == 200
    daemon.stop()
    assert (job.ids(), job.dead_letters()) == (list(range(1200)), [])
    assert np.isfinite(job.model().cluster_centers_).all()
    far = {r["cluster"] for r in job.cluster.records(job.output) if r["x"] > 5 and r["y"] is None}
    assert far == {job.model().predict_one({"x": 10, "y": 0})}


@pytest.mark.parametrize("missing", ["impute", "raise"])
def test_each_message_has_one_verdict_when_the_first_are_not_typical(job, spread, missing):
    daemon = job.start(*spread, "--missing", missing)
    job.send(points(20))
    daemon.handled(20)  # so a quiet topic does not wait for a full sample
    job.send(record | {"z": 1.5} for record in points(300, first=20))
    daemon.handled(320)
    daemon.stop()
    assert (job.ids(), job.dead_letters()) == (list(range(320)), [])
    assert (job.model().feature_names_in_, job.model().n_learned) == (["x", "y"], 320)


@one_client
def test_first_messages_that_wait_together_are_judged_together_even_across_a_crash(job):
    job.send([b"junk"])
    daemon = job.start("--checkpoint-interval", 3600)
    daemon.handled(1)
    daemon.until(lambda: sum(job.cluster.committed(job.group, job.topic).values()) == 1)
    daemon.kill()
    job.send([{"hello": 1}, *points(20), *(r | {"z": 1.5} for r in points(300, first=20))])
    job.drain()
    assert job.model().feature_names_in_ == ["x", "y", "z"]
    assert job.ids() == list(range(320))
    assert [letter.value() for letter, _ in job.dead_letters()] == [b"junk", b'{"hello": 1}']


def in_units(point, scale):
    """Follow docs/kafka.md from a row or a prototype to the numbers whose distances count."""
    numbers = {}
    for field, value in point.items():
        unit = scale[field] if scale else 1
        if isinstance(value, str | dict):
            shares = value if isinstance(value, dict) else {value: 1}
            numbers |= {(field, each): share * unit for each, share in shares.items()}
        elif isinstance(unit, dict):
            numbers[field] = np.arcsinh(value / unit["knee"]) * unit["factor"]
        else:
            numbers[field] = value * unit
    return numbers


def distance(a, b):
    return np.linalg.norm([a.get(name, 0) - b.get(name, 0) for name in {*a, *b}])


def test_a_reader_of_the_centers_reproduces_distances_with_categories_and_logarithms(job):
    centers, records = job.cluster.name(), orders(1500)
    job.send(records[:700])
    job.drain("--centers-topic", centers)
    records[700::3] = [record | {"plan": "trial"} for record in records[700::3]]
    job.send(records[700:])
    log = job.drain("--centers-topic", centers).log
    assert "taking logarithms of the skewed 'amount'" in log

    model, told = job.model(), sorted(latest(job.cluster, centers), key=lambda n: n["cluster"])
    assert {news["cluster"]: news["center"] for news in told} == model.centers
    assert "trial" in {value for news in told for value in news["prototypes"][0]["plan"]}
    assert all(news["scale"].keys() == records[0].keys() for news in told)
    scale, rows = told[0]["scale"], records[-30:]
    places = [in_units(news["prototypes"][0], scale) for news in told]
    apart = [[distance(in_units(row, scale), place) for place in places] for row in rows]
    np.testing.assert_allclose(apart, model.distances_many(rows), rtol=1e-6)


@one_client
def test_a_stored_model_keeps_its_settings(job):
    job.send(readings(100))
    job.drain("--no-scale", "--missing", "raise", "--keep", "device_id")
    job.send([*readings(99), {"temp": 1}])
    job.k = None
    job.drain()
    model = job.model()
    assert (model.n_clusters, model.scale, model.missing) == (3, False, "raise")
    assert (model.feature_names_in_, model.n_learned) == (["device_id", "temp", "vib"], 199)


def test_text_is_clustered_by_its_meaning(job, spread):
    embedder = real_embedder()
    kinds = [
        ("I lost my card", "my card was stolen", "someone took my credit card"),
        ("will it rain tomorrow", "what is the weather like", "is a storm coming today"),
    ]
    texts = [f"{kinds[i % 2][i // 2 % 3]}{'!?.'[i // 6 % 3]}" for i in range(300)]
    job.send([*({"n": i, "body": text} for i, text in enumerate(texts)), {"n": 300}])
    job.drain(*spread, "--text", "body", "--embedder", embedder, "-k", 2)
    later = [
        "my debit card is missing",
        "how cold will it be",
        "a thief has my card",
        "sun or snow",
    ]
    job.send({"n": 400 + i, "body": text} for i, text in enumerate(later))
    job.drain(*spread, "-k", 2)
    labels = [label for label in job.cluster.records(job.output) if label["n"] >= 400]
    assert len(labels) == 4
    assert adjusted_rand_score([r["n"] % 2 for r in labels], [r["cluster"] for r in labels]) == 1
    assert [json.loads(letter.value()) for letter, _ in job.dead_letters()] == [{"n": 300}]


@one_client
def test_an_embedder_that_cannot_be_loaded_ends_the_daemon_at_its_start(job, tmp_path):
    refusal = job.launch("--text", "body", "--embedder", tmp_path).refusal()
    assert "--embedder takes" in refusal or "streamgc[text]" in refusal
