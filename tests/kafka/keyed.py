"""Feeds of many devices, and what a keyed daemon should make of them."""

import json
import zlib

import numpy as np

from streamgc import GradientClustering, KeyedClustering
from streamgc._internal import window_table


def readings(n, devices, first=0):
    """Each device in turn, around a place of its own."""
    numbers = np.arange(first, first + n)
    rows = 100.0 * (numbers % devices)[:, None] + np.random.default_rng(first).normal(size=(n, 2))
    return [
        {"id": f"m{i}", "device": f"pump-{i % devices}", "x": x, "y": y}
        for i, (x, y) in zip(numbers.tolist(), rows.tolist(), strict=True)
    ]


def send(job, records):
    """Send each device's records under its key, to one partition, as a producer does."""
    producer = job.cluster.producer()
    width = len(producer.list_topics(job.topic, 30).topics[job.topic].partitions)
    for record in records:
        key = record["device"].encode()
        producer.produce(job.topic, json.dumps(record), key, zlib.crc32(key) % width)
    assert producer.flush(60) == 0
    return records


def verdicts(records, **settings):
    """The label and the score of each record, by the library."""
    model = GradientClustering(**{"n_clusters": 3, "missing": "impute", "seed": 0} | settings)
    keyed, found = KeyedClustering(model, "device"), {}
    for record in records:
        x = {name: record[name] for name in ("device", "x", "y")}
        found[record["id"]] = keyed.predict_one(x), keyed.score_one(x)
        keyed.learn_one(x)
    return found


def assert_as_the_library(job, records, **settings):
    """Every label is that of a model of the device's own."""
    wanted = verdicts(records, **settings)
    for label in job.cluster.records(job.output):
        cluster, score = wanted[label["id"]]
        assert label["cluster"] == cluster
        assert np.isclose(label["outlier_score"], score, rtol=1e-4)


def assert_each_learned_its_own(model, records):
    """Each key's window has its rows, once each and in order."""
    wanted = {}
    for record in records:
        wanted.setdefault(record["device"], []).append([record["x"], record["y"]])
    assert {key: window_table(model[key]).rows.tolist() for key in model} == wanted


def centers_by_key(cluster, topic):
    """What compaction would leave of a centers topic."""
    found = {}
    for address, value in {m.key(): m.value() for m in cluster.read(topic)}.items():
        if value is not None:
            news = json.loads(value)
            assert json.loads(address) == {"key": news["key"], "cluster": news["cluster"]}
            found.setdefault(news["key"], {})[news["cluster"]] = news["center"]
    return found
