"""`kill -9` at any moment."""

import collections
import concurrent.futures
import contextlib
import itertools
import random
import threading
import time

import pytest

from streamgc.kafka._clients.connection import CLIENTS
from tests.kafka.daemons import Job
from tests.kafka.faults import GUARANTEES, assert_learned_once, side_by_side
from tests.kafka.harness import points

pytestmark = pytest.mark.usefixtures("apache")

# Twenty kills fall while it is publishing, and five more as it starts or recovers.
LIVES = 25
# The window holds every row of a test, and so shows whether one was learned twice or never.
WINDOW = 60_000


def feed(job, stop, lives):
    """Send a steady, dirty stream until told to stop. Return the good records and the bad.

    Each of the `lives` has its own share of the window, so that a slow one leaves some to the next.
    """
    good, bad, producer = [], [], job.cluster.producer()
    while not stop.wait(0.02):
        if len(good) + 10 <= len(lives) * WINDOW // LIVES:
            records = points(10, seed=len(good), first=len(good))
            bad.append(b"junk %d" % len(bad))
            job.send([*records, bad[-1], None], producer=producer)
            good += records
    return good, bad


def test_after_twenty_kills_each_message_is_learned_once_and_labelled(cluster, tmp_path):
    """Each client with each guarantee, side by side, since a life is mostly spent waiting."""

    def run(client, guarantee):
        with contextlib.closing(Job(cluster, tmp_path / (client + guarantee), client)) as job:
            kill_again_and_again(job, guarantee)

    side_by_side(run, list(itertools.product(CLIENTS, GUARANTEES)))


def kill_again_and_again(job, guarantee):
    options = (guarantee, "--window-size", WINDOW, "--checkpoint-interval", 0.15)
    options += ("--max-delay", 0.02)
    rng, stop, lives = random.Random(0), threading.Event(), []

    def committed():
        return sum(job.cluster.committed(job.group, job.topic).values())

    with concurrent.futures.ThreadPoolExecutor(1) as pool:
        fed = pool.submit(feed, job, stop, lives)
        try:
            for life in range(LIVES):
                before = committed() if life else 0
                lives.append(daemon := job.launch(*options))
                if life % 5:
                    daemon.until(lambda before=before: committed() > before)
                time.sleep(rng.uniform(0, 0.3))
                assert daemon.running, daemon.log
                daemon.kill()
        finally:
            stop.set()
    good, bad = fed.result()
    job.drain(*options)

    assert_learned_once(job, good)
    labelled = collections.Counter(job.ids())
    rejected = collections.Counter(letter.value() for letter, _ in job.dead_letters())
    assert (set(labelled), set(rejected)) == (set(range(len(good))), set(bad))
    if guarantee == "--exactly-once":
        assert set(labelled.values()) == set(rejected.values()) == {1}


def test_a_crash_before_the_first_timed_checkpoint_keeps_the_start_and_repeats_no_output(
    job, cluster
):
    job.send(points(30, first=1000))
    daemon = job.start("--start", "latest", "--checkpoint-interval", 3600)
    daemon.kill()
    records = points(600)
    job.send(records[:100])  # while no daemon runs
    daemon = job.start("--start", "latest", "--checkpoint-interval", 3600)
    daemon.handled(100)
    # Had the replay to choose its own features, these would outvote the others.
    job.send([*records[100:], b"junk", *[{"other": 1}] * 900])
    daemon.handled(1501)
    daemon.kill()
    assert job.model().n_learned <= 100

    assert "replaying" in job.drain().log
    assert_learned_once(job, records)
    assert job.ids() == list(range(600))
    assert len(job.dead_letters()) == 901
