"""A registry that is the wrong one, has contexts, or fails for one schema."""

import pytest

from streamgc.kafka import iter_topic
from tests.kafka.codecs.registry import POINT, record_type
from tests.kafka.codecs.scripted import Scripted, found, values
from tests.kafka.harness import one_client, points

pytestmark = pytest.mark.usefixtures("apache")

ORDER = record_type("Order", sku="string", price="double", qty="double")


@pytest.mark.parametrize("status", [403, 500])
def test_a_schema_that_always_fails_is_named_with_its_offset_and_can_be_skipped(
    job, spread, status
):
    with Scripted({"/schemas/ids/1": found(POINT), "/schemas/ids/2": (status, {})}) as registry:
        flags = (*spread, "--schema-registry", registry.url)
        job.send(values(1, POINT, points(100)), partition=0)
        daemon = job.start(*flags)
        daemon.handled(100)
        job.send(values(2, POINT, points(1)) + values(1, POINT, points(50, first=100)), partition=0)
        daemon.expect(rf"{job.topic}\[0\] at offset 100 needs schema 2.*{status}.*--skip-schema 2")
        if status == 403:
            daemon.refusal()
        else:
            daemon.until(lambda: daemon.get("/ready")[0] == 503)
            assert daemon.get("/live")[0] == 200
            daemon.stop()
        job.drain(*flags, "--skip-schema", 2)
    assert (job.ids(), job.model().n_learned) == (list(range(150)), 150)
    ((_, headers),) = job.dead_letters()
    assert headers["streamgc.reason"] == "names schema 2, which is skipped"


def test_the_wrong_registry_stops_the_daemon_with_nothing_committed(job, spread):
    job.send(values(1, POINT, points(100)))
    with Scripted({"/schemas/ids/1": found(POINT)}) as registry:
        flags, right = (*spread, "--schema-registry", registry.url), registry.script
        registry.script = {}
        assert "which the registry does not have" in job.launch(*flags).refusal()
        assert not any(job.cluster.committed(job.group, job.topic).values())
        registry.script = right
        job.drain(*flags)
        job.send(values(1, POINT, points(100, first=100)))
        registry.script = {"/schemas/ids/1": found(ORDER)}  # which happens to fit the bytes
        assert "Check that it is the topic's registry" in job.launch(*flags).refusal()
    assert sum(job.cluster.committed(job.group, job.topic).values()) == 100
    assert (job.ids(), job.dead_letters()) == (list(range(100)), [])


def test_a_stray_that_comes_first_waits_for_messages_that_show_the_registry_right(job):
    with Scripted({"/schemas/ids/1": found(POINT)}) as registry:
        job.send(values(9, POINT, points(1)), partition=0)
        daemon = job.start("--schema-registry", registry.url)
        daemon.expect("we wait for more messages.*at offset 0.*--skip-schema 9")
        assert not any(job.cluster.committed(job.group, job.topic).values())
        job.send(values(1, POINT, points(100)), partition=0)
        daemon.handled(101)
        assert daemon.get("/health")[0] == 200
        daemon.stop()
    assert (job.ids(), len(job.dead_letters())) == (list(range(100)), 1)


def test_an_id_is_read_in_its_topics_context_and_a_missing_reference_is_asked_for_again(
    job, spread
):
    other, subject = job.cluster.create(1), f":.plant:{job.topic}-value"
    swapped = record_type("Swapped", y="double", x="double", id="string")
    reference = {"name": "plant.Point", "subject": "point", "version": 1}
    script = {
        "/schemas/ids/1": found(ORDER),
        f"/schemas/ids/1?subject={job.topic}-value": found(
            "plant.Point", subject=subject, references=[reference]
        ),
        f"/schemas/ids/1?subject={other}-value": found(swapped),
        "/subjects/point/versions/1": found(ORDER | {"name": "plant.Point"}),
    }
    records = points(200)
    job.send(values(1, POINT, records[:100]))
    job.cluster.send(other, values(1, swapped, records[100:]))
    with Scripted(script) as registry:
        topics = f"{job.topic},{other}"
        daemon = job.start(*spread, "--schema-registry", registry.url, "--topic", topics)
        daemon.expect("lacks version 1 of ':.plant:point'")
        script["/subjects/:.plant:point/versions/1"] = found(POINT)
        daemon.handled(200)
        daemon.stop()
    labels = {label["id"]: label for label in job.cluster.records(job.output)}
    assert all(record.items() <= labels[record["id"]].items() for record in records)
    assert job.dead_letters() == []


@one_client
def test_iter_topic_can_skip_a_schema(job):
    job.send(values(2, POINT, points(1)) + values(1, POINT, points(3)), partition=0)
    with Scripted({"/schemas/ids/1": found(POINT), "/schemas/ids/2": (403, {})}) as registry:
        options = {"schema_registry": registry.url, "until_idle": 0}
        with pytest.raises(OSError, match=r"at offset 0 needs schema 2.*skip_schema='2'"):
            next(iter_topic(job.cluster.address, job.topic, **options))
        rows = iter_topic(job.cluster.address, job.topic, skip_schema="2", **options)
        assert list(rows) == points(3)
