"""What labels and dead letters keep of their messages besides the key and the value."""

import json
import time

import pytest

from tests.kafka.harness import one_client, points

pytestmark = pytest.mark.usefixtures("apache")

HEADERS = [("trace", b"\xff1"), ("trace", b"2"), ("émpty", b""), ("null", None)]
AN_HOUR_AGO = int(time.time() - 3600) * 1000


def send(job, values, headers):
    producer = job.cluster.producer()
    for i, (value, own) in enumerate(zip(values, headers, strict=True)):
        value = json.dumps(value).encode() if isinstance(value, dict) else value
        producer.produce(job.topic, value, partition=0, headers=own, timestamp=AN_HOUR_AGO + i)
    assert producer.flush(60) == 0


@pytest.mark.parametrize("keep", [False, True])
def test_headers_are_kept_and_on_request_the_timestamp(job, cluster, keep):
    again = [*HEADERS, ("streamgc.reason", b"an earlier one")]
    send(job, [*points(3), b"junk"], [HEADERS, None, HEADERS[:1], again])
    job.drain(*["--keep-timestamp"] * keep)
    labels, (letter,) = cluster.read(job.output), cluster.read(job.rejected)
    assert [label.headers() for label in labels] == [HEADERS, None, HEADERS[:1]]
    assert letter.headers()[:4] == HEADERS
    ours = [name.removeprefix("streamgc.") for name, _ in letter.headers()[4:]]
    assert ours == ["reason", "topic", "partition", "offset"]
    ages = [message.timestamp()[1] - AN_HOUR_AGO for message in (*labels, letter)]
    assert ages == [0, 1, 2, 3] if keep else min(ages) >= 3_600_000


@one_client
def test_headers_count_towards_the_size_of_a_label_and_of_a_dead_letter(job, cluster):
    cluster.create(1, {"max.message.bytes": "4000"}, job.output)
    cluster.create(1, {"max.message.bytes": "6000"}, job.rejected)
    records = points(3)
    send(job, records, [[("pad", b"." * size)] for size in (3000, 4000, 7000)])
    job.drain()
    assert (job.ids(), job.model().n_learned) == ([0], 1)
    (_, whole), (letter, cut) = job.dead_letters()
    assert "too large" in whole["streamgc.reason"]
    assert (len(whole["pad"]), "pad" in cut) == (4000, False)
    assert int(cut["streamgc.truncated_from"]) > 7000
    assert json.loads(letter.value()) == records[2]
