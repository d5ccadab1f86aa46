"""The wire format, and the registry behind it: from the codec, the daemon and `iter_topic`."""

import json
import threading

import pytest

from broker import HOST, free_ports
from streamgc.kafka import Connection, SchemaRegistry, iter_topic
from streamgc.kafka._clients.interface import Refused
from streamgc.kafka._codecs.registry import RegistryClient
from streamgc.kafka._codecs.registry_http import RegistryDown
from tests.kafka import security
from tests.kafka.codecs.registry import POINT, Gateway, guid_prefix, record_type
from tests.kafka.codecs.support import OURS, Passage
from tests.kafka.harness import eventually, one_client, points

ROW = {"id": "m0", "x": 1.5, "y": 2.0}
JSON_SCHEMA = {"$schema": "http://json-schema.org/draft-07/schema#", "type": "object"}
PROTOBUF = 'syntax = "proto3"; message Point { double x = 1; }'
HEADER = "__value_schema_id"
# The fields are in another order, one is narrower, and one is new.
POINT_2 = record_type("plant.Point", y="float", x="double", id="string")
POINT_2["fields"].append({"name": "note", "type": ["null", "string"], "default": None})


@pytest.mark.parametrize("in_header", [False, True])
@pytest.mark.parametrize("by_guid", [False, True])
def test_a_schema_is_named_by_id_or_guid_in_the_value_or_a_header(
    registry, gateway, by_guid, in_header
):
    (as_avro,) = registry.values(POINT, [ROW])
    as_json = registry.register(JSON_SCHEMA, schemaType="JSON") + json.dumps(ROW).encode()
    for value in (as_avro, as_json):
        prefix = guid_prefix(value) if by_guid else value[:5]
        headers = [(HEADER, prefix)] if in_header else None
        values = [value[5:] if in_header else prefix + value[5:]] * 3
        gateway.requests.clear()
        passage = Passage(values, registry=gateway.url, headers=headers)
        assert list(map(json.loads, passage.labels)) == [ROW | OURS] * 3
        assert len(gateway.requests) == 1


def test_without_a_registry_json_is_read_behind_a_prefix_and_avro_is_pointed_out():
    text = json.dumps(ROW).encode()
    passage = Passage([b"\0\0\0{}" + text, b"\1" + b"{" * 16 + text, b"\0\0\0\0\x11\4m0", b"\0"])
    assert list(map(json.loads, passage.labels)) == [ROW | OURS] * 2
    assert "schema 17 of a schema registry; for Avro, pass --schema-registry" in passage.reasons[2]
    assert "not JSON" in passage.reasons[3]


def test_an_id_or_a_guid_that_the_registry_lacks_is_the_messages_own_fault(registry):
    values = [b"\0\x7f\0\0\0{}", b"\0\xff\xff\xff\xff{}", b"\1" + b"\0" * 20]
    passage = Passage([*values, *registry.values(POINT, [ROW])], registry=registry.url)
    assert passage.rows == [[1.5]]
    assert all("which the registry does not have" in passage.reasons[i] for i in range(3))


@pytest.mark.parametrize("outage", ["hang up", 200, 404, 429, 503])
def test_no_kind_of_outage_is_taken_for_a_missing_schema(registry, gateway, outage):
    gateway.outage = outage
    with pytest.raises(RegistryDown, match=gateway.url):
        Passage(registry.values(POINT, [ROW]), registry=gateway.url)


def test_a_wrong_path_is_refused_and_a_closed_port_is_an_outage(registry):
    with pytest.raises(Refused, match=r"not as a registry does.*check the path"):
        RegistryClient(SchemaRegistry(registry.url.removesuffix("/v6"))).check()
    with pytest.raises(RegistryDown, match="refused"):
        RegistryClient(SchemaRegistry(f"http://{HOST}:{free_ports(1)[0]}")).check()


@pytest.mark.parametrize(
    ("url", "options", "words"),
    [
        ("registry:8081", {}, "not of the form"),
        ("http://a:1,b:1", {}, "not of the form"),
        ("http://registry:port", {}, "not of the form"),
        ("http://me:hunter2@registry", {}, "holds credentials"),
        ("http://registry", {"password": "hunter2"}, "both a user name and a password"),
        ("http://registry", {"tls_ca": "ca.pem"}, "must begin with https"),
        ("http://registry", {"token_file": "a", "token_command": "hunter2"}, "choose one"),
        ("http://registry", {"headers": {"key": "hunter2\r\n"}}, "not NAME=VALUE"),
        ("https://registry", {"tls_key": "key.pem"}, "without its certificate"),
    ],
)
def test_a_registry_that_is_described_wrongly_is_refused_without_its_password(url, options, words):
    with pytest.raises(ValueError, match=words) as refusal:
        SchemaRegistry(url, **options)
    assert "hunter2" not in str(refusal.value)


def test_a_topic_that_evolves_from_json_through_two_avro_schemas_is_all_learned(
    job, cluster, registry, gateway
):
    records = [record | {"y": round(record["y"] * 8) / 8} for record in points(400)]
    stray = registry.register(PROTOBUF, schemaType="PROTOBUF") + b"\0\x09" + b"\0" * 8
    job.send([*records[:100], *registry.values(POINT, records[100:200])], partition=0)
    job.send([stray, *registry.values(POINT_2, records[200:300])], partition=0)
    producer = cluster.producer()
    for value in registry.values(POINT, records[300:]):
        headers = [(HEADER, guid_prefix(value)), ("trace", b"t")]
        producer.produce(job.topic, value[5:], partition=0, headers=headers)
    assert producer.flush(60) == 0
    job.drain("--schema-registry", gateway.url)

    assert (job.model().feature_names_in_, job.model().n_learned) == (["x", "y"], 400)
    labels = cluster.read(job.output)
    assert [{key: json.loads(m.value())[key] for key in ROW} for m in labels] == records
    assert labels[-1].headers() == [("trace", b"t")]
    ((letter, headers),) = job.dead_letters()
    assert letter.value() == stray
    assert "is Protobuf" in headers["streamgc.reason"]

    connection = Connection(cluster.address, client=job.client)
    options = {"schema_registry": gateway.url, "until_idle": 0.5 if cluster.lack else 0}
    records[200:300] = [record | {"note": None} for record in records[200:300]]
    assert list(iter_topic(connection, job.topic, **options)) == records


def test_avro_labels_follow_the_inputs_schema_as_it_evolves(job, cluster, registry):
    records, subject = points(200), f"{job.output}-value"
    wider = POINT | {"fields": [*POINT["fields"], POINT_2["fields"][-1]]}
    options = ("--schema-registry", registry.url, "--output-format", "avro")
    job.send(registry.values(POINT, records[:100]), partition=0)
    job.drain(*options)
    registry.ask(f"/config/{subject}", {"compatibility": "FULL"}, "PUT")
    job.send(registry.values(wider, records[100:]), partition=0)
    job.drain(*options)

    labels = registry.read([message.value() for message in cluster.read(job.output)])
    assert [{key: label[key] for key in ROW} for label in labels] == records
    assert [label["source_offset"] for label in labels] == list(range(200))
    assert {label["cluster"] for label in labels} == {0, 1, 2}
    assert registry.ask(f"/subjects/{subject}/versions") == [1, 2]

    job.send(registry.values(record_type("Other", x="int", y="int"), [{"x": 1, "y": 1}]))
    assert f"under subject {subject!r} (HTTP 409" in job.launch(*options).refusal()
    assert (job.model().n_learned, job.dead_letters()) == (200, [])


def test_the_daemon_waits_for_a_registry_that_is_down_and_loses_nothing(
    job, cluster, registry, gateway
):
    records = points(300)
    options = ("--schema-registry", gateway.url, "--centers-topic", cluster.name())
    gateway.outage = 503
    job.send(registry.values(POINT, records[:100]))
    daemon = job.start(*options)
    daemon.until(lambda: daemon.get("/health") == (503, "the schema registry is unavailable\n"))
    gateway.outage = None
    daemon.handled(100)
    assert daemon.get("/health")[0] == 200

    gateway.outage = "hang up"
    job.send(registry.values(POINT, records[100:200]))  # it knows this schema
    daemon.handled(200)
    job.send(registry.values(POINT_2, records[200:]))
    daemon.until(lambda: daemon.get("/health")[0] == 503)
    daemon.stop()  # which publishes the centers, and must not commit what it could not read
    assert sum(cluster.committed(job.group, job.topic).values()) == 200
    gateway.outage = None
    job.drain(*options)
    assert (job.ids(), job.model().n_learned) == (list(range(300)), 300)
    assert job.dead_letters() == []


@one_client
def test_iter_topic_waits_for_a_registry_that_is_down(job, cluster, registry, gateway):
    job.send(registry.values(POINT, [ROW]))
    gateway.outage = 502

    def mend():
        eventually(lambda: len(gateway.requests) > 2)
        gateway.outage = None

    threading.Thread(target=mend, daemon=True).start()
    options = {"schema_registry": gateway.url, "until_idle": 0.5 if cluster.lack else 0}
    assert list(iter_topic(cluster.address, job.topic, features=["x"], **options)) == [{"x": 1.5}]


@one_client
def test_a_protobuf_topic_is_refused_by_name(job, cluster, registry):
    job.send([registry.register(PROTOBUF, schemaType="PROTOBUF") + b"\0\x09" + b"\0" * 8] * 12)
    assert "is Protobuf" in job.launch("--schema-registry", registry.url).refusal()
    assert job.dead_letters() == []
    with pytest.raises(OSError, match="is Protobuf"):
        next(iter_topic(cluster.address, job.topic, schema_registry=registry.url))


@one_client
def test_the_registry_is_reached_over_tls_with_a_login_that_is_never_logged(
    job, registry, tmp_path
):
    security.make_certificates(tmp_path)
    job.send(registry.values(POINT, points(100)))
    secrets = {
        "STREAMGC_SCHEMA_REGISTRY_PASSWORD": security.PASSWORD,
        "STREAMGC_SCHEMA_REGISTRY_KEY_PASSWORD": security.KEY_PASSWORD,
    }
    with Gateway(registry, f"daemon:{security.PASSWORD}", tmp_path) as gateway:

        def launch(user="daemon", authority="broker.crt"):
            return job.launch(
                *("--schema-registry", gateway.url, "--schema-registry-username", user),
                *("--schema-registry-ca", tmp_path / authority, "--until-idle", 1),
                *("--schema-registry-cert", tmp_path / "client.crt"),
                *("--schema-registry-key", tmp_path / "client.key"),
                env=secrets,
            )

        stranger = launch(user="other")
        assert "check the user name and password" in stranger.refusal()
        assert "CERTIFICATE_VERIFY_FAILED" in launch(authority="stranger.crt").refusal()
        daemon = launch()
        assert daemon.wait() == 0, daemon.log
    assert job.ids() == list(range(100))
    kept = daemon.log + stranger.log + (job.state / "checkpoint").read_text(errors="replace")
    assert not any(secret in kept for secret in secrets.values())
