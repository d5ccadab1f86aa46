"""Bad messages cost nothing but themselves."""

import json
import random
import re
import string

import pytest

from tests.kafka.harness import one_client, points

BAD = {
    b"\xff\xfe\x00": "not UTF-8",
    b'{"x": 1,': "not JSON",
    b"": "not JSON",
    b"[1, 2]": "not a JSON object",
    b'{"x": 1, "y": 2, "z": ' + b"[" * 5000 + b"]" * 5000 + b"}": "nested more than",
    b'{"x": 1, "y": 2, "pad": "' + b"." * 30_000 + b'"}': "too large",
    b'{"x": 1}': "feature 'y' is missing",
    b'{"x": "\\u001b[2J\\ud800", "y": 2}': "not a number",
    b'{"x": NaN, "y": 2}': "feature 'x' is missing",
    b'{"x": 1e999, "y": 2}': "finite",
}


def padded(record, size):
    """The record as exactly `size` bytes of JSON."""
    bare = len(json.dumps(record | {"pad": ""}))
    pad = "".join(random.Random(0).choices(string.ascii_letters, k=size - bare))
    return json.dumps(record | {"pad": pad}).encode()


def test_each_bad_message_is_dead_lettered_once_with_its_bytes_and_the_reason(job):
    values = [*BAD, None, *points(300)]  # the bad ones come first, and fix nothing
    job.send(values, partition=1, keys=[b"k%d" % i for i in range(len(values))])
    daemon = job.drain("--max-message-bytes", 20_000, "--missing", "raise")

    letters = job.dead_letters()
    assert [letter.value() for letter, _ in letters] == list(BAD)
    for i, ((letter, headers), reason) in enumerate(zip(letters, BAD.values(), strict=True)):
        assert reason in headers.pop("streamgc.reason")
        assert letter.key() == b"k%d" % i
        source = {"topic": job.topic, "partition": "1", "offset": str(i)}
        assert headers == {f"streamgc.{name}": value for name, value in source.items()}
    assert job.ids() == list(range(300))
    assert job.model().n_learned == 300
    assert daemon.log.count("warning: ") == 1


@pytest.mark.usefixtures("apache")
def test_messages_at_the_brokers_size_limit_are_labelled_or_kept_whole(job):
    records = points(100)
    job.send([*records[2:], padded(records[0], 1_048_500), b"?" * 1_048_500, records[1]])
    job.drain("--max-message-bytes", 2_000_000)
    assert job.ids() == list(range(100))
    assert [letter.value() for letter, _ in job.dead_letters()] == [b"?" * 1_048_500]


@pytest.mark.usefixtures("apache")
def test_a_record_too_large_for_the_output_topic_is_rejected_and_the_feed_goes_on(job, cluster):
    cluster.create(1, {"max.message.bytes": "8000"}, job.output)
    cluster.create(1, {"max.message.bytes": "9000"}, job.rejected)
    records = points(404)
    tight, huge, later = (
        padded(r, n) for r, n in zip(records[401:], (7950, 50_000, 5000), strict=True)
    )
    job.send([*records[:200], tight, huge], partition=0)
    daemon = job.start()
    daemon.handled(202)
    assert daemon.metrics()["learned_total"] == 200
    cluster.configure(job.output, "max.message.bytes", 3000)
    job.send([later, *records[200:401]], partition=0)
    daemon.handled(404)
    daemon.stop()

    assert set(job.ids()) == set(range(401))
    (first, _), (second, cut), (third, _) = letters = job.dead_letters()
    assert all("too large" in headers["streamgc.reason"] for _, headers in letters)
    assert (first.value(), third.value()) == (tight, later)
    assert cut["streamgc.truncated_from"] == "50000"
    assert second.value()[:8000] == huge[:8000]


@pytest.mark.usefixtures("apache")
@pytest.mark.parametrize("codec", ["gzip", "snappy", "lz4", "zstd"])
def test_a_compressed_topic_is_read(job, cluster, codec):
    cluster.configure(job.topic, "compression.type", codec)
    job.send(points(300))
    job.drain()
    assert job.ids() == list(range(300))


@one_client
def test_first_messages_that_cannot_be_learned_do_not_settle_the_schema(job):
    bad = [b"\xff", b"{}", b'{"a":"text"}', b'{"a":NaN}', b'{"a":-1,"b":2}']
    daemon = job.start("--loss", "jensen_shannon")
    for n, value in enumerate(bad, 1):
        job.send([value])
        daemon.handled(n)
    daemon.stop()
    job.send([b'{"z":1}', *({"id": f"m{i}", "x": 1, "y": 2} for i in range(3))], partition=0)
    job.drain()
    assert (job.model().feature_names_in_, job.ids()) == (["x", "y"], [0, 1, 2])
    assert {letter.value() for letter, _ in job.dead_letters()} == {*bad, b'{"z":1}'}


@pytest.mark.usefixtures("apache")
def test_a_message_with_no_key_is_dead_lettered_if_the_output_is_compacted(job, cluster):
    for topic in (job.output, job.rejected):
        cluster.create(1, {"cleanup.policy": "compact"}, topic)
    keys = [b"", *(b"k%d" % i for i in range(1, 100)), None, None, None]
    job.send([*points(102), None], partition=0, keys=keys)
    job.drain()
    assert (job.ids(), job.model().n_learned) == (list(range(100)), 100)
    letters = job.dead_letters()
    assert [letter.key().decode() for letter, _ in letters] == [
        f"{job.topic}:0:{i}" for i in (100, 101)
    ]
    reason = f"has no key, which the compacted topic {job.output!r} needs"
    assert {headers["streamgc.reason"] for _, headers in letters} == {reason}


def test_a_mistyped_feature_is_named_with_the_nearest_real_one_and_fails_the_health_check(job):
    wide = {f"sensor{j}": 0.5 for j in range(300)} | {"temperature": 1.5}
    daemon = job.start("--features", "sensor0,temprature", "--missing", "raise")
    job.send([wide])
    daemon.handled(1)
    assert daemon.get("/health")[0] == 200
    job.send([*[wide] * 200, b"junk", b"more junk"])
    daemon.handled(203)
    reason = "feature 'temprature' is missing; did you mean 'temperature'?"
    words = f"203 of the last 203 messages were rejected, 201 of them as: {reason}\n"
    assert daemon.get("/health") == (503, words)
    assert daemon.metrics()["healthy"] == 0
    daemon.expect(re.escape(reason))
    job.send([{"sensor0": i, "temprature": 2} for i in range(203)])
    daemon.handled(406)
    assert daemon.get("/health")[0] == 200


@one_client
def test_a_mistyped_feature_is_pointed_out_where_gaps_are_allowed(job):
    job.send({"pos": record} for record in points(100))
    daemon = job.drain("--features", "pos.x,y", "--missing", "impute")
    assert "feature 'y' is missing; did you mean 'pos.y'?" in daemon.log
    assert job.model().n_learned == 100
