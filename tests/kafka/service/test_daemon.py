"""The daemon's everyday job."""

import json
import os
import time

import numpy as np
import psutil
import pytest

from broker import run_tool
from streamgc import GradientClustering
from streamgc.kafka import Connection, iter_topic
from tests.kafka.harness import BLOBS, one_client, points


def test_each_record_is_published_with_its_label_key_and_source(job, cluster):
    other, records = cluster.create(2), points(900)
    job.send(records[:600], keys=[record["id"] for record in records[:600]])
    cluster.send(other, records[600:])
    job.drain("--topic", f"{job.topic},{other}")

    published = {json.loads(m.value())["id"]: m for m in cluster.read(job.output)}
    assert job.ids() == list(range(900))
    clusters = {}
    for i, record in enumerate(records):
        message = published[record["id"]]
        output = json.loads(message.value())
        source = (job.topic, i % 3, i // 3) if i < 600 else (other, i % 2, (i - 600) // 2)
        assert message.key() == (record["id"].encode() if i < 600 else None)
        assert tuple(output.pop(f"source_{n}") for n in ("topic", "partition", "offset")) == source
        assert output.pop("generation") >= 0 <= output.pop("outlier_score")
        label = output.pop("cluster")
        assert output == record
        if i >= 600:
            clusters.setdefault(i % 3, set()).add(label)
    assert sorted(map(list, clusters.values())) == [[0], [1], [2]]
    model = job.model()
    assert model.n_learned == 900
    assert np.linalg.norm(model.cluster_centers_ - BLOBS[:, None], axis=2).min(axis=1).max() < 0.3


@one_client
def test_a_record_keeps_its_bytes_and_its_own_fields(job, cluster):
    payload = b' {"x": 1.10, "big": 123456789012345678901234567890, "cluster": "mine" }\n'
    job.send([payload])
    job.drain("--features", "x")
    (message,) = cluster.read(job.output)
    assert message.value().startswith(payload.strip()[:-2])
    record = json.loads(message.value())
    assert (record["cluster"], record["streamgc_cluster"], record["source_offset"]) == (
        "mine",
        0,
        0,
    )


def test_nested_features_weights_and_times_reach_the_model(job):
    rng = np.random.default_rng(0)
    rows, weights, times = rng.normal(size=(700, 2)), rng.random(700), 1.7e9 + np.arange(700.0)
    records = [
        {"pos": {"x": x, "y": y}, "serial": 7, "meta": {"w": w}, "at": t}
        for (x, y), w, t in zip(rows.tolist(), weights, times, strict=True)
    ]
    job.send(records, partition=0)
    fields = ("--features", "pos.x,pos.y", "--weight-field", "meta.w", "--time-field", "at")
    job.drain(*fields, "--halflife", 100)

    twin = GradientClustering(3, halflife=100.0, seed=0)
    twin.learn_many(rows, w=weights, t=times)
    assert list(job.model().feature_names_in_) == ["pos.x", "pos.y"]
    np.testing.assert_array_equal(job.model().cluster_centers_, twin.cluster_centers_)


@pytest.mark.usefixtures("apache")
def test_a_backlog_is_learned_in_the_order_of_its_timestamps_which_can_be_its_times(job):
    records, start = points(600), int(time.time() * 1000) - 10**6
    stamps = [start + 1000 * i for i in range(600)]
    job.send(records, stamps=stamps)  # each partition holds one blob
    job.drain("--message-time", "--halflife", 50, "--max-delay", 4)

    twin = GradientClustering(3, halflife=50.0, seed=0)
    twin.learn_many(np.array([[r["x"], r["y"]] for r in records]), t=np.array(stamps) / 1000)
    np.testing.assert_array_equal(job.model().cluster_centers_, twin.cluster_centers_)


def test_a_lone_message_on_a_quiet_topic_is_labelled_without_waiting_for_a_batch(job, cluster):
    daemon, producer, delays = job.start(), cluster.producer(), []
    with cluster.consumer(job.output) as consumer:
        for record in points(9):
            job.send([record], producer=producer)
            sent = time.monotonic()
            message = daemon.until(lambda: consumer.poll(1))
            delays.append(time.monotonic() - sent)
            assert json.loads(message.value())["id"] == record["id"]
    # Only that nothing waits for more input; the benchmark measures the delay itself.
    assert min(delays) < 1
    daemon.stop()
    assert job.model().n_learned == 9


@pytest.mark.usefixtures("apache")
def test_start_latest_leaves_the_backlog_and_new_partitions_are_read_whole(job, cluster):
    job.send(points(30, first=1000))
    daemon = job.start("--start", "latest")
    job.send(points(60))
    cluster.grow(job.topic, 5)
    job.send(points(40, first=60), partition=4)
    daemon.handled(100)
    daemon.stop()
    assert f"new partition {job.topic}[4]" in daemon.log
    assert job.ids() == list(range(100))
    assert job.model().n_learned == 100


def test_centers_and_relocations_are_published(job, cluster):
    news = cluster.name()
    daemon = job.start("--centers-topic", news, "--window-size", 512, "--batch-size", 64)
    job.send(points(900))
    daemon.handled(900)
    moved = [r | {"x": r["x"] - 50} if i % 3 == 0 else r for i, r in enumerate(points(1800))]
    job.send(moved, partition=0)
    daemon.handled(2700)
    daemon.stop()

    model, messages = job.model(), cluster.read(news)
    events = [json.loads(message.value()) for message in messages]
    assert [int(message.key()) for message in messages] == [event["cluster"] for event in events]
    latest = {event["cluster"]: event for event in events}
    assert {label: event["center"] for label, event in latest.items()} == model.centers
    far = min(model.centers, key=lambda label: model.centers[label]["x"])
    assert model.centers[far]["x"] == pytest.approx(-50, abs=1)
    relocations = {(e["cluster"], e["generation"]) for e in events if e["event"] == "relocation"}
    assert (far, model.clusters()[far]["generation"]) in relocations


def test_metrics_and_health_are_served_on_loopback(job):
    stamps = range(now := int(time.time() * 1000), now + 603)  # or each blob would come as a burst
    job.send([*points(600), {"id": "m600", "x": 500, "y": 500}, b"junk", None], stamps=stamps)
    daemon = job.start()
    daemon.handled(603)
    lags = [f'lag{{partition="{i}",topic="{job.topic}"}}' for i in range(3)]
    daemon.until(lambda: [daemon.metrics().get(name) for name in lags] == [0, 0, 0])
    metrics = daemon.metrics()
    totals = [
        metrics[f"{name}_total"] for name in ("learned", "labelled", "rejected", "tombstones")
    ]
    assert totals == [601, 601, 1, 1]
    assert metrics["rate"] > 0 < metrics["cost"]
    assert 0 < metrics["outlier_share"] == metrics["outliers_total"] / 601 < 0.1
    weights = [metrics[f'cluster_weight{{cluster="{i}"}}'] for i in range(3)]
    assert weights == pytest.approx([1 / 3] * 3, abs=0.05)
    assert daemon.get("/health") == (200, "ok\n")
    assert daemon.get("/other")[0] == 404
    sockets = psutil.Process(daemon.pid).net_connections()
    assert [s.laddr.ip for s in sockets if s.status == "LISTEN"] == ["127.0.0.1"]


@pytest.mark.usefixtures("apache")
def test_aborted_input_is_not_read_and_kafkas_own_tool_shows_no_lag(job, cluster):
    producer = cluster.producer(**{"transactional.id": cluster.name()})
    producer.init_transactions(30)
    for first, end in ((0, "commit"), (900, "abort"), (90, "commit"), (990, "abort")):
        producer.begin_transaction()
        job.send(points(90, first=first), producer=producer)
        getattr(producer, f"{end}_transaction")(30)
    job.drain("--until-idle", 0.5)
    assert job.ids() == list(range(180))
    assert job.model().n_learned == 180
    assert cluster.committed(job.group, job.topic) == dict.fromkeys(range(3), 4 * 31)

    if not os.environ.get("STREAMGC_TEST_KAFKA"):  # else there may be no Java here
        table = run_tool(
            "org.apache.kafka.tools.consumer.group.ConsumerGroupCommand",
            *("--bootstrap-server", cluster.address, "--describe", "--group", job.group),
        )
        assert [line.split()[5] for line in table.splitlines() if job.topic in line] == ["0"] * 3


@pytest.mark.usefixtures("apache")
def test_a_long_backlog_of_uneven_partitions_stays_in_time_order(cluster, client):
    """The thin partition is fetched far ahead, and has more than fits in its share of memory."""
    topic, n, start = cluster.create(32), 60_000, int(time.time() * 1000) - 10**6
    for partition, numbers in enumerate([range(0, n, 4), [i for i in range(n) if i % 4]]):
        values = [{"i": i, "pad": "." * 200} for i in numbers]
        stamps = [start + i for i in numbers]
        stamps[100] += 2 * 10**6  # a clock that was wrong once must not hold its partition back
        # Without idempotence, a first batch that a new partition refuses is written second.
        producer = cluster.producer(**{"batch.size": 50_000, "enable.idempotence": True})
        cluster.send(topic, values, partition, stamps=stamps, producer=producer)
    stream = iter_topic(Connection(cluster.address, client=client), topic, until_idle=0)
    seen = np.array([record["i"] for record in stream])
    assert sorted(seen) == list(range(n))
    assert np.abs(seen - np.arange(n)).max() < 10
