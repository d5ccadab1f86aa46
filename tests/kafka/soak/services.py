"""The soak's feed, and daemons that are kept running as a supervisor would keep them."""

import collections
import concurrent.futures
import contextlib
import json
import random
import shutil
import signal
import sqlite3
import threading
import time

import numpy as np
from confluent_kafka import KafkaException

from streamgc._internal import window_table
from tests.kafka.daemons import Job
from tests.kafka.harness import eventually, points

_PARTITIONS = 4
# The window has room for them all, so it shows how often each was learned.
MOST_MESSAGES = 250_000
_DEVICES = 50
_A_SECOND, _JUNK_EVERY = 50, 97


def patiently(ask, *arguments):
    """Ask the cluster again if it fails, as it may while a node that is back takes the lead."""
    for _ in range(30):
        with contextlib.suppress(KafkaException):
            return ask(*arguments)
        time.sleep(2)
    return ask(*arguments)


class Feed:
    """Sends a steady trickle to a topic, and bursts on request. Some messages are junk."""

    def __init__(self, cluster):
        self.topic, self.sent = cluster.create(_PARTITIONS), 0
        # It must outlast any outage, and repeat nothing.
        self._producer = cluster.producer(**{"enable.idempotence": True, "message.timeout.ms": 0})
        self._lock, self._done, self._errors = threading.Lock(), threading.Event(), []
        self._trickle = concurrent.futures.ThreadPoolExecutor(1).submit(self._keep_sending)

    def send(self, n):
        with self._lock:
            first, n = self.sent, min(n, MOST_MESSAGES - self.sent)
            for i, record in enumerate(points(n, seed=first, first=first), first):
                record["device"] = f"pump-{i % _DEVICES}"
                value = json.dumps(record | {"x": "junk"} if i % _JUNK_EVERY == 1 else record)
                key = record["id"] if i % 2 else None
                self._producer.produce(self.topic, value, key, on_delivery=self._note)
            self.sent += n
            self._producer.poll(0)

    def stop(self):
        self._done.set()

    def finish(self):
        """Stop, and wait until the brokers have all that was sent."""
        self.stop()
        self._trickle.result()
        assert (self._producer.flush(120), self._errors) == (0, [])

    def _keep_sending(self):
        while not self._done.wait(0.1):
            self.send(_A_SECOND // 10)

    def _note(self, error, _):
        if error is not None:
            self._errors.append(error)


class Service:
    """One exactly-once job on the feed, with one daemon at work on it.

    Attributes
    ----------
    surprises
        What its daemons did that the documentation does not promise.
    taken_back
        How often an older daemon with a folder won the group back, reconnecting after an outage.
    """

    def __init__(self, cluster, folder, topic, client, kind, keyed=False):
        self.name, self.surprises = f"{client}, state {kind}{', keyed' * keyed}", []
        self._folder, self._starts = folder / f"{client}-{kind}{'-keyed' * keyed}", 0
        self._keyed = keyed
        self._folder.mkdir()
        self.taken_back = 0
        self.job = Job(cluster, self._folder, client, partitions=1)
        self.job.topic = topic
        if kind == "topic":
            self.job.use_state_topic()
        self.daemon = self._launch()

    def revive(self):
        """See that a daemon is at work, and note any that ended by itself."""
        for _ in range(5):
            self._await_start()
            if self.daemon.running:
                return
            self._surprise("a daemon ended by itself", self.daemon)
            self.daemon = self._launch()
        raise AssertionError(f"{self.name}: no daemon stays up:\n{self.daemon.log}")

    def kill(self):
        self._retire(self.daemon)
        self.daemon = self._launch()

    def take_over(self, frozen):
        """Start a second daemon beside the first, which may be `frozen` until that is at work."""
        older, older_state = self.daemon, self.job.state
        if frozen:
            older.signal(signal.SIGSTOP)
        if not self.job.state_topic:  # a folder has a lock, so the newer gets a copy
            copy = self._folder / f"state-{self._starts}"
            copy.mkdir()
            eventually(lambda: (_backed_up if self._keyed else _copied)(self.job.state, copy))
            self.job.state = copy
        self.daemon = self._launch()
        self._await_start()
        time.sleep(random.random() * frozen)
        older.signal(signal.SIGCONT)
        deadline = time.monotonic() + 180
        while older.running and self.daemon.running and time.monotonic() < deadline:
            time.sleep(0.05)
        lost_to_older = older.running and "has taken over" in self.daemon.log
        if lost_to_older and not self.job.state_topic and "the broker is unavailable" in older.log:
            self.taken_back += 1
            older, self.daemon, self.job.state = self.daemon, older, older_state
        elif older.running:
            self._surprise("the older daemon did not give way", older)
        elif older.wait() != 1 or "has taken over" not in older.lines[-1]:
            self._surprise("the older daemon ended for another reason", older)
        self._retire(older)

    def finish(self, messages):
        """Stop the daemon once it has committed all of the feed's messages."""
        ends = dict.fromkeys(range(_PARTITIONS), 0)
        ends |= {message.partition(): message.offset() + 1 for message in messages}
        self.revive()
        group, topic = self.job.group, self.job.topic
        self.daemon.until(lambda: patiently(self.job.cluster.committed, group, topic) == ends)
        self.daemon.stop()
        self._retire(self.daemon)

    def mistakes(self, messages):
        """Count, by kind, the messages that were not learned once and labelled once."""
        records = {(m.partition(), m.offset()): json.loads(m.value()) for m in messages}
        good = {source: record for source, record in records.items() if record["x"] != "junk"}
        labels = self.job.cluster.records(self.job.output)
        sources = [(label["source_partition"], label["source_offset"]) for label in labels]
        letters = [
            (int(headers["streamgc.partition"]), int(headers["streamgc.offset"]))
            for _, headers in self.job.dead_letters()
        ]
        model = self.job.model()
        models = {key: model[key] for key in model} if self._keyed else {None: model}
        learned = [
            (key, *row)
            for key, own in models.items()
            for row in np.asarray(window_table(own).rows)[:, :2].tolist()
        ]
        sent = [(r["device"] if self._keyed else None, r["x"], r["y"]) for r in good.values()]
        found = {
            **_compare("learned", learned, sent),
            **_compare("labelled", sources, good.keys()),
            **_compare("dead-lettered", letters, records.keys() - good.keys()),
            "counted wrongly by the model": abs(model.n_learned - len(good)),
            "labelled with another's record": sum(
                not records.get(source, {0: 0}).items() <= label.items()
                for source, label in zip(sources, labels, strict=True)
            ),
        }
        return {kind: count for kind, count in found.items() if count}

    def close(self):
        self._retire(self.daemon)
        self.job.close()

    def _launch(self):
        self._starts += 1
        keys = _DEVICES if self._keyed else 1
        return self.job.launch(
            *("--exactly-once", "--features", "x,y", "--window-size", MOST_MESSAGES // keys),
            *("--by", "device") * self._keyed,
            *("--checkpoint-interval", 4, "--connect-timeout", 60),
        )

    def _await_start(self):
        eventually(lambda: "ready: " in self.daemon.log or not self.daemon.running, 300)

    def _retire(self, daemon):
        daemon.kill()
        (self._folder / f"daemon-{daemon.pid}.log").write_text(daemon.log)

    def _surprise(self, what, daemon):
        self._retire(daemon)
        last = "".join(daemon.lines[-1:]).strip()
        self.surprises.append(f"{what} (daemon-{daemon.pid}.log): {last}")
        print(f"    {self.name}: {self.surprises[-1]}", flush=True)


def _backed_up(state, folder):
    with (
        contextlib.closing(sqlite3.connect(state / "checkpoint.keys")) as source,
        contextlib.closing(sqlite3.connect(folder / "checkpoint.keys")) as copy,
    ):
        source.backup(copy)
    return True


def _copied(state, folder):
    file = state / "checkpoint"
    try:
        return shutil.copy(file, folder)
    except FileNotFoundError:  # between the two renames of a checkpoint
        return shutil.copy(file.with_suffix(".previous"), folder / file.name)


def _compare(verb, found, wanted):
    found, wanted = collections.Counter(found), collections.Counter(wanted)
    return {
        f"never {verb}": (wanted - found).total(),
        f"{verb} too often": (found - wanted).total(),
    }
