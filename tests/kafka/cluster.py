"""A broker as the daemon's neighbours see it: topics to make, write to and read from."""

import contextlib
import functools
import json
import os
import threading
import time
import uuid

import confluent_kafka as ck
import numpy as np
from confluent_kafka import admin

from tests.kafka.harness import eventually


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
        if not self.lack:
            self._ends(name, ck.IsolationLevel.READ_UNCOMMITTED)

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
        """Waits for partitions that are listed but not yet led, as new or restarted ones are."""

        def ask():
            numbers = sorted(self.admin.list_topics(topic, 30).topics[topic].partitions)
            wanted = {ck.TopicPartition(topic, i): admin.OffsetSpec.latest() for i in numbers}
            with contextlib.suppress(ck.KafkaException):
                answers = wanted and self.admin.list_offsets(
                    wanted, isolation_level=isolation, request_timeout=60
                )
                return [answers[at].result().offset for at in wanted]

        return np.array(eventually(ask))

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
