"""A user's side of the tests: a cluster to write to and read from, and daemon processes."""

import contextlib
import functools
import json
import multiprocessing
import os
import re
import signal
import subprocess
import sys
import threading
import time
import urllib.error
import urllib.request
import uuid

import confluent_kafka as ck
import numpy as np
import pytest
from confluent_kafka import admin

from broker import ApacheKafka, BrokerError
from streamgc.kafka import Connection
from streamgc.kafka._service import state_topic
from streamgc.kafka._service.folder import load_checkpoint
from tests.kafka import forked

BLOBS = np.array([[0.0, 0.0], [10.0, 0.0], [0.0, 10.0]])
# The cluster that the state folder in data/ belongs to.
RELEASED_CLUSTER_ID = "qw87OXa2aWjQT3BkJdhRYA"
# Generous, since the first daemon of a fresh checkout compiles the kernels.
PATIENCE = 180
# Starting a child polls all the others, which could take an exit code from under another thread.
_CHILDREN = threading.Lock()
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


class Cluster:
    """Talks to a broker as the daemon's neighbours would. `lack` says why it is not Apache's."""

    def __init__(self, address, lack=None):
        self.address, self.lack = address, lack
        self.settings = {"bootstrap.servers": address, "log_level": 0}
        self._admins, self._names = {}, []

    @property
    def admin(self):
        """Each thread has a client of its own."""
        if (thread := threading.get_ident()) not in self._admins:
            settings = self.settings | {"reconnect.backoff.max.ms": 200}
            self._admins[thread] = admin.AdminClient(settings)
        return self._admins[thread]

    def close(self):
        if os.environ.get("STREAMGC_TEST_KAFKA") == self.address and self._names:
            mine = [name for name in self.topics() if name.startswith(tuple(self._names))]
            for future in self.admin.delete_topics(mine).values():
                future.exception()
        self._admins.clear()

    def topics(self):
        return self.admin.list_topics(timeout=30).topics

    def name(self):
        self._names.append(f"streamgc-test-{uuid.uuid4().hex[:10]}")
        return self._names[-1]

    def create(self, partitions=1, config=None, name=None):
        name = name or self.name()
        topic = admin.NewTopic(name, partitions, config=config or {})
        self.admin.create_topics([topic])[name].result()
        self._await(name, partitions)
        return name

    def grow(self, name, partitions):
        self.admin.create_partitions([admin.NewPartitions(name, partitions)])[name].result()
        self._await(name, partitions)

    def _await(self, name, partitions):
        eventually(lambda: name in (t := self.topics()) and len(t[name].partitions) == partitions)

    def delete(self, name):
        self.admin.delete_topics([name])[name].result()
        eventually(lambda: name not in self.topics())

    def configure(self, name, key, value):
        operation = admin.AlterConfigOpType.SET
        entry = admin.ConfigEntry(key, str(value), incremental_operation=operation)
        resource = admin.ConfigResource("topic", name, incremental_configs=[entry])
        self.admin.incremental_alter_configs([resource])[resource].result()

        def current():
            (future,) = self.admin.describe_configs([admin.ConfigResource("topic", name)]).values()
            return future.result()[key].value

        eventually(lambda: current() == str(value))

    def producer(self, **settings):
        usual = {"message.max.bytes": 10**7, "max.in.flight": 1}
        return ck.Producer(self.settings | usual | settings)

    def send(self, topic, values, partition=None, keys=None, producer=None, stamps=None, width=0):
        """Send dicts as JSON, and anything else as it is; by default, to each partition in turn."""
        producer = self.producer() if producer is None else producer
        count, errors = width or len(producer.list_topics(topic, 30).topics[topic].partitions), []
        for i, value in enumerate(values):
            producer.produce(
                topic,
                json.dumps(value).encode() if isinstance(value, dict) else value,
                keys[i] if keys else None,
                i % count if partition is None else partition,
                on_delivery=lambda error, _: error and errors.append(error),
                timestamp=stamps[i] if stamps else 0,
            )
        assert (producer.flush(60), errors) == (0, [])

    def consumer(self, topic, **settings):
        usual = {"group.id": "test-reader", "enable.auto.commit": False, "fetch.wait.max.ms": 20}
        consumer = ck.Consumer(self.settings | usual | settings)
        numbers = eventually(lambda: consumer.list_topics(topic, 30).topics[topic].partitions)
        consumer.assign([ck.TopicPartition(topic, i, ck.OFFSET_BEGINNING) for i in numbers])
        return contextlib.closing(consumer)

    def read(self, topic):
        """Every committed message that is in a topic now."""
        messages = []
        if not self.lack:
            # A commit returns before its marker is written, and until then it cannot be read.
            written = self._ends(topic, ck.IsolationLevel.READ_UNCOMMITTED)
            readable = functools.partial(self._ends, topic, ck.IsolationLevel.READ_COMMITTED)
            eventually(lambda: (readable() >= written).all())
        with self.consumer(topic, **{"enable.partition.eof": True}) as consumer:
            left, deadline = {tp.partition for tp in consumer.assignment()}, time.monotonic() + 60
            while left:
                assert time.monotonic() < deadline, f"the end of {topic} was not reached"
                batch = consumer.consume(10_000, 0.5 if self.lack else 0.05)
                if self.lack and not batch:  # Tansu misreports where a partition ends
                    break
                for message in batch:
                    if message.error() is None:
                        messages.append(message)
                    elif message.error().code() != ck.KafkaError._PARTITION_EOF:
                        raise ck.KafkaException(message.error())
                    elif not self.lack:
                        left.discard(message.partition())
        return messages

    def _ends(self, topic, isolation):
        numbers = eventually(lambda: self.admin.list_topics(topic, 30).topics[topic].partitions)
        wanted = {ck.TopicPartition(topic, i): admin.OffsetSpec.latest() for i in sorted(numbers)}
        answers = self.admin.list_offsets(wanted, isolation_level=isolation, request_timeout=60)
        return np.array([answers[at].result().offset for at in wanted])

    def records(self, topic):
        return [json.loads(message.value()) for message in self.read(topic)]

    def committed(self, group, topic):
        request = ck.ConsumerGroupTopicPartitions(group)
        for _ in range(100):  # a new broker takes a moment to load its group coordinator
            answer = self.admin.list_consumer_group_offsets([request])[group]
            if answer.exception() is None:
                break
            time.sleep(0.1)
        found = answer.result()
        return {tp.partition: tp.offset for tp in found.topic_partitions if tp.topic == topic}

    def reset(self, group, topic, offset):
        wanted = [ck.TopicPartition(topic, i, offset) for i in self.topics()[topic].partitions]
        request = ck.ConsumerGroupTopicPartitions(group, wanted)
        self.admin.alter_consumer_group_offsets([request])[group].result()
        assert set(self.committed(group, topic).values()) == {offset}


def _exit_code(child):
    with _CHILDREN:
        child.join()
        return child.exitcode


class Process:
    """A running `streamgc kafka`, and its log.

    It is forked from a server that has done the imports, which saves seconds. With `fresh` it is
    a new interpreter, for tests of how the program starts and ends.
    """

    def __init__(self, arguments, env=None, fresh=False):
        arguments, env, self.lines = ["kafka", *arguments], env or {}, []
        ours, theirs = multiprocessing.Pipe(duplex=False)
        with theirs:
            if fresh:
                command = [sys.executable, "-c", "from streamgc.cli import main; main()"]
                child = subprocess.Popen(
                    [*command, *arguments],
                    stdout=theirs.fileno(),
                    stderr=subprocess.STDOUT,
                    env=os.environ | env,
                )
                self._exit_code = child.wait
            else:
                server = multiprocessing.get_context("forkserver")
                server.set_forkserver_preload([forked.__name__])
                child = server.Process(target=forked.run, args=(arguments, env, theirs))
                with _CHILDREN:
                    child.start()
                self._exit_code = functools.partial(_exit_code, child)
        self.pid = child.pid
        self._listener = threading.Thread(target=self._listen, args=[ours], daemon=True)
        self._listener.start()

    def _listen(self, pipe):
        with pipe, open(pipe.fileno(), closefd=False) as output:
            for line in output:
                self.lines.append(line)

    @property
    def running(self):
        return self._listener.is_alive()

    def signal(self, number):
        if self.running:
            with contextlib.suppress(ProcessLookupError):
                os.kill(self.pid, number)

    @property
    def log(self):
        return "".join(self.lines)

    def until(self, check):
        """Wait for `check`, failing at once if the daemon ends."""

        def alive_and_true():
            running = self.running
            try:
                result = check()
            except (ConnectionError, urllib.error.URLError):  # it is ending, and its log says why
                result = None
            assert result or running, self.log
            return result

        try:
            return eventually(alive_and_true)
        except AssertionError as error:
            raise AssertionError(f"{error}\n{self.log}") from None

    def expect(self, pattern):
        return self.until(lambda: re.search(pattern, self.log))

    def wait(self):
        self._listener.join(PATIENCE)
        if self.running:
            self.kill()
            pytest.fail(f"the daemon did not end:\n{self.log}")
        assert "Traceback" not in self.log, self.log
        return self._exit_code()

    def stop(self):
        """Send SIGTERM, and insist on a clean exit."""
        self.signal(signal.SIGTERM)
        assert self.wait() == 0, self.log

    def kill(self):
        self.signal(signal.SIGKILL)
        self._exit_code()
        self._listener.join()

    def refusal(self):
        """Insist on exit code 1 with a one-line cause, and return that line."""
        assert self.wait() == 1, self.log
        assert self.lines[-1].startswith("Error: "), self.log
        return self.lines[-1]

    def get(self, path):
        port = self.expect(r"/health on 127\.0\.0\.1:(\d+)")[1]
        direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))
        try:
            with direct.open(f"http://127.0.0.1:{port}{path}", timeout=10) as response:
                return response.status, response.read().decode()
        except urllib.error.HTTPError as error:
            with error:
                return error.code, error.read().decode()

    def metrics(self):
        lines = [
            line for line in self.get("/metrics")[1].splitlines() if line.startswith("streamgc")
        ]
        pairs = (line.removeprefix("streamgc_").rsplit(" ", 1) for line in lines)
        return {name: float(value) for name, value in pairs}

    def handled(self, n):
        """Wait until this process has published the results of n messages."""
        kinds = ("labelled_total", "rejected_total", "tombstones_total")
        self.until(lambda: sum(map(self.metrics().get, kinds)) >= n)


class Job:
    """An input topic, an output topic and a state folder, and the daemons that are run on them.

    After `use_state_topic`, a topic takes the folder's place.
    """

    def __init__(self, cluster, folder, client, partitions=3):
        self.cluster, self.client, self.state = cluster, client, folder / "state"
        self.topic, self.output = cluster.create(partitions), cluster.name()
        self.rejected, self.group = f"{self.output}.rejected", f"streamgc.{self.output}"
        self.state_topic, self._processes = None, []

    def use_state_topic(self):
        self.state_topic = self.cluster.name()
        return self

    def close(self):
        for process in self._processes:
            process.kill()

    def send(self, values, **options):
        self.cluster.send(self.topic, values, **options)

    def arguments(self, *more):
        """The usual command line; a later flag replaces an earlier one."""
        topic = [] if "--topic" in more else ["--topic", self.topic]
        state = ("--state-topic", self.state_topic) if self.state_topic else ("--state", self.state)
        return [
            *("--bootstrap", self.cluster.address, *topic, "--output-topic", self.output),
            *(*map(str, state), "--client", self.client, "-k", "3", "--seed", "0"),
            *("--metrics-port", "0", *map(str, more)),
        ]

    def launch(self, *more, **options):
        self._processes.append(Process(self.arguments(*more), **options))
        return self._processes[-1]

    def start(self, *more, **options):
        process = self.launch(*more, **options)
        process.expect("ready: ")
        return process

    def drain(self, *more, **options):
        process = self.launch("--until-idle", 1 if self.cluster.lack else 0, *more, **options)
        assert process.wait() == 0, process.log
        return process

    def model(self):
        if self.state_topic:
            connection = Connection(self.cluster.address, client="confluent", connect_timeout=60)
            return state_topic.load_checkpoint(connection, self.state_topic)[0]
        return load_checkpoint(self.state)[0]

    def ids(self):
        """The ids of the labelled records, in the order in which `points` makes them."""
        return sorted(int(record["id"][1:]) for record in self.cluster.records(self.output))

    def dead_letters(self):
        letters = self.cluster.read(self.rejected)
        return [(m, {name: value.decode() for name, value in m.headers()}) for m in letters]
