"""Shards read and write what one process does."""

import json
import time

import pytest

from tests.kafka.codecs.registry import POINT, Gateway, apicurio, change_event
from tests.kafka.codecs.support import change, enveloped, through_json_converter
from tests.kafka.harness import points


@pytest.mark.parametrize("job", ["kafka-python"], indirect=True)
def test_shards_label_debeziums_avro_and_wait_for_the_registry(job, shards):
    events = list(map(change, points(800)))
    wider = POINT | {"fields": [*POINT["fields"], {"name": "n", "type": "int", "default": 0}]}
    with apicurio() as registry, Gateway(registry) as gateway:
        job.send(registry.values(change_event(POINT), events[:400]))
        daemon = job.start(
            *shards(2),
            *("--schema-registry", gateway.url, "--output-format", "avro"),
            *("--envelope", "debezium", "--exactly-once"),
        )
        daemon.handled(400)
        gateway.outage = 503
        job.send(registry.values(change_event(wider), [*events[400:], change(None, None, "t")]))
        daemon.until(lambda: daemon.get("/health") == (503, "the schema registry is unavailable\n"))
        gateway.outage = None
        daemon.handled(801)
        daemon.until(lambda: daemon.get("/health")[0] == 200)
        daemon.stop()
        labels = registry.read([message.value() for message in job.cluster.read(job.output)])
    assert sorted(int(label["after"]["id"][1:]) for label in labels) == list(range(800))
    assert {label["after"]["cluster"] for label in labels} == {0, 1, 2}
    assert (job.model().n_learned, job.dead_letters()) == (800, [])


def test_shards_keep_envelopes_headers_and_times_and_report_their_rejections(job, shards):
    job.cluster.create(1, {"cleanup.policy": "compact"}, job.output)
    producer, then = job.cluster.producer(), int(time.time() - 3600) * 1000
    for record in points(400):
        value = json.dumps(enveloped(record))
        producer.produce(job.topic, value, record["id"], headers={"trace": "t"}, timestamp=then)
    assert producer.flush(60) == 0
    daemon = job.start(*shards(2), "--envelope", "connect", "--keep-timestamp")
    daemon.handled(400)
    job.send(map(enveloped, points(440)))
    daemon.until(lambda: "440 of them as: has no key" in daemon.get("/health")[1])
    daemon.stop()

    labels = job.cluster.read(job.output)
    assert {(m.timestamp()[1], *m.headers()) for m in labels} == {(then, ("trace", b"t"))}
    rows = through_json_converter([message.value() for message in labels])
    assert sorted(int(row["id"][1:]) for row in rows if row["cluster"] >= 0) == list(range(400))
    assert (job.model().n_learned, len(job.dead_letters())) == (400, 440)
