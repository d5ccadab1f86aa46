"""Start Apache Kafka, feed it a dirty, drifting stream, and watch the daemon follow it.

Machines report their temperature and vibration. One group warms up slowly, another is switched
off, and a new one starts. Some readings are wild, and some messages are broken.

    python -m examples.kafka_demo
"""

import collections
import json
import math
import random
import signal
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from typing import Any

from kafka import KafkaAdminClient, KafkaConsumer, KafkaProducer, TopicPartition

from broker import ApacheKafka, BrokerError

STREAMGC = [sys.executable, "-c", "from streamgc.cli import main; main()"]
MESSAGES = 30_000
BROKEN = [
    b"\xff\xfe",
    b'{"sensor": {"temp": 4',
    b'{"sensor": {"temp": "hot", "vibration": 3}}',
    b'{"sensor": {"temp": 40}}',
]


def groups(elapsed: float) -> dict[str, tuple[float, float]]:
    """Each group's true temperature and vibration, as `elapsed` goes from 0 to 1."""
    third = {"lathe": (30.0, 45.0)} if elapsed < 0.5 else {"press": (85.0, 60.0)}
    return {"pump": (20.0, 10.0), "oven": (55 + 20 * elapsed, 15.0), **third}


def stream() -> Iterator[tuple[bytes, bytes]]:
    """Yield keys and values."""
    rng = random.Random(0)
    for i in range(MESSAGES):
        kind, truth = rng.choice(list(groups(i / MESSAGES).items()))
        machine, spread = f"{kind}-{rng.randrange(20)}", 300 if rng.random() < 0.03 else 2
        temp, vibration = (round(rng.gauss(mean, spread), 1) for mean in truth)
        record = {"machine": machine, "sensor": {"temp": temp, "vibration": vibration}}
        broken = rng.random() < 0.005
        yield machine.encode(), rng.choice(BROKEN) if broken else json.dumps(record).encode()


def read(address: str, topic: str) -> list[Any]:
    with KafkaConsumer(bootstrap_servers=address, auto_offset_reset="earliest") as consumer:
        partitions = [TopicPartition(topic, i) for i in consumer.partitions_for_topic(topic)]
        consumer.assign(partitions)
        return [next(consumer) for _ in range(sum(consumer.end_offsets(partitions).values()))]


def demo(address: str, state: str) -> None:
    with KafkaAdminClient(bootstrap_servers=address) as admin:
        admin.create_topics({"readings": {"num_partitions": 3}}, wait_for_metadata=True)
    options = [
        *("--bootstrap", address, "--topic", "readings", "--output-topic", "labels"),
        *("--centers-topic", "centers", "--state", state, "-k", "3", "--seed", "0"),
    ]
    print("\n$ streamgc kafka", *options, flush=True)
    with KafkaProducer(bootstrap_servers=address, linger_ms=20) as producer:
        for key, value in stream():
            producer.send("readings", value, key)
    subprocess.run([*STREAMGC, "kafka", *options, "--until-idle", "1"], check=True)

    labels = [message.value.decode() for message in read(address, "labels")]
    outliers = [text for text in labels if json.loads(text)["outlier_score"] > 1]
    print(f"\nOf {MESSAGES:,} messages, {len(labels):,} were labelled, as in\n  {labels[-1]}")
    print(f"{len(outliers):,} of those are outliers, as in\n  {outliers[-1]}")
    letters = read(address, "labels.rejected")
    print(f"{len(letters):,} went to the topic labels.rejected:")
    reasons = collections.Counter(dict(letter.headers)["streamgc.reason"] for letter in letters)
    for reason, count in reasons.most_common():
        print(f"  {count:4}  {reason.decode()}")

    news = [json.loads(message.value) for message in read(address, "centers")]
    print("\nThe last centers on the topic, beside the truth at the end of the stream:")
    for label, event in sorted({event["cluster"]: event for event in news}.items()):
        found = (event["center"]["sensor.temp"], event["center"]["sensor.vibration"])
        kind, truth = min(groups(1.0).items(), key=lambda group: math.dist(group[1], found))
        moved = ", relocated" * (event["generation"] > 0)
        print(f"  cluster {label}: ({found[0]:.1f}, {found[1]:.1f})  {kind}: {truth}{moved}")
    print("\n$ streamgc inspect", state, flush=True)
    subprocess.run([*STREAMGC, "inspect", state], check=True)


def main() -> None:
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    print("Starting Apache Kafka on loopback; the first run fetches its jars.", flush=True)
    try:
        with ApacheKafka() as broker, tempfile.TemporaryDirectory(prefix="streamgc-") as state:
            demo(broker.address, state)
    except (BrokerError, subprocess.CalledProcessError) as error:
        sys.exit(str(error))
    except KeyboardInterrupt:
        sys.exit(130)
    print("\nThe broker is stopped, and its data and the state folder are deleted.")


if __name__ == "__main__":
    main()
