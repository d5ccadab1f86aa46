"""What most tests of Kafka need: a broker, patience, and records to send."""

import json
import os
import time

import numpy as np
import pytest

from broker import ApacheKafka, BrokerError
from streamgc._text import embedder

BLOBS = np.array([[0.0, 0.0], [10.0, 0.0], [0.0, 10.0]])
# The cluster that the state folder in data/ belongs to.
RELEASED_CLUSTER_ID = "qw87OXa2aWjQT3BkJdhRYA"
# Generous, since the first daemon of a fresh checkout compiles the kernels.
PATIENCE = 180
# For a promise in which the client library has no part.
one_client = pytest.mark.parametrize("client", ["confluent"])


def unavailable(reason):
    """Skip a test that needs Apache Kafka; in CI, fail it."""
    if os.environ.get("CI", "").lower() == "true":
        pytest.fail(f"CI must test on Apache Kafka: {reason}", pytrace=False)
    pytest.skip(f"needs Apache Kafka: {reason}")


def apache_kafka(**options):
    """A broker of the test's own, not yet started."""
    try:
        return ApacheKafka(**options)
    except BrokerError as error:
        unavailable(error)


def eventually(check, seconds=PATIENCE):
    """Return the first true result of `check`."""
    deadline = time.monotonic() + seconds
    while not (result := check()):
        assert time.monotonic() < deadline, f"still not true after {seconds} s"
        time.sleep(0.02)
    return result


def points(n, seed=0, first=0):
    """Records around BLOBS; `id` is text that is no number, so that it is no feature."""
    rng = np.random.default_rng(seed)
    rows = BLOBS[np.arange(first, first + n) % 3] + rng.normal(0, 0.5, (n, 2))
    return [{"id": f"m{first + i}", "x": x, "y": y} for i, (x, y) in enumerate(rows.tolist())]


def around(places, n, seed=0):
    """Records around each of some places in turn."""
    rows = np.resize(places, (n, 2)) + np.random.default_rng(seed).normal(0, 0.5, (n, 2))
    return [{"x": x, "y": y} for x, y in rows.tolist()]


def reported(cluster, topic):
    """The events on a centers topic, as a model has them, and what compaction would leave."""
    events, entries = [], {}
    for message in cluster.read(topic):
        label = int(message.key())
        if message.value() is None:
            del entries[label]
            continue
        news = entries[label] = json.loads(message.value())
        assert {"weight", "radius", "generation", "n_learned", "center"} < set(news)
        if news["event"] != "center":
            assert news["event_number"] == len(events) + 1
            facts = {"other": news["other"], "n_learned": news["at"], "rows": news["rows"]}
            events.append({"kind": news["event"], "label": news["cluster"], **facts})
    return events, {label: news["center"] for label, news in entries.items()}


def real_embedder():
    """The name of the default model for text, once it is at hand; in CI it must be."""
    try:
        return embedder.load(embedder.DEFAULT).identity.name
    except ValueError as error:
        (pytest.fail if os.environ.get("CI", "").lower() == "true" else pytest.skip)(str(error))
