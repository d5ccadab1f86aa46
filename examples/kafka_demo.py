"""Start Apache Kafka, feed it a fleet's readings, and watch the daemon's live page.

Machines report their temperature and vibration. Each has its own normal, at rest and at work, and
the daemon keeps a model for each. After a while one pump's bearing wears, and it begins to knock:
no harder than a healthy press shakes, but far harder than it used to. The knocks are outliers
until they have stayed long enough to be a known state. Some messages are broken.

    python -m examples.kafka_demo [--seconds N]
"""

import argparse
import contextlib
import json
import math
import random
import signal
import socket
import subprocess
import sys
import tempfile
import time
import urllib.request
from typing import Any

from kafka import KafkaAdminClient, KafkaConsumer, KafkaProducer, TopicPartition

from broker import ApacheKafka, BrokerError

STREAMGC = [sys.executable, "-c", "from streamgc.cli import main; main()"]
RATE, EACH_KIND = 500, 6
WORN, WEARS_AT = "pump-4", 20
# The temperature and the vibration of each kind at work, about.
KINDS = {"pump": (55, 28), "fan": (35, 18), "lathe": (50, 42), "press": (58, 55)}
BROKEN = [
    b'{"machine": "fan-2", "temp": 4',
    b'{"machine": "lathe-5", "temp": "hot", "vibration": 3}',
    b'{"temp": 41.5, "vibration": 3.2}',
]


def fleet(rng: random.Random) -> dict[str, tuple[float, float]]:
    """The true temperature and vibration of each machine at work."""
    return {
        f"{kind}-{number}": (temp + rng.uniform(-6, 6), vibration * rng.uniform(0.8, 1.2))
        for kind, (temp, vibration) in KINDS.items()
        for number in range(1, EACH_KIND + 1)
    }


def reading(
    rng: random.Random, machines: dict[str, tuple[float, float]], seconds: float
) -> tuple[bytes, bytes]:
    """Return a key and a value."""
    machine, (temp, vibration) = rng.choice(list(machines.items()))
    if rng.random() < 0.3:  # at rest
        temp, vibration = temp - 14, 0.5 * vibration
    elif machine == WORN and seconds > WEARS_AT and rng.random() < 0.2:
        vibration += rng.gauss(22, 3)
    record = {
        "machine": machine,
        "temp": round(rng.gauss(temp, 1.2), 1),
        "vibration": round(rng.gauss(vibration, 1.2), 1),
    }
    broken = rng.random() < 0.001
    return machine.encode(), rng.choice(BROKEN) if broken else json.dumps(record).encode()


def feed(address: str, daemon: subprocess.Popen[bytes], seconds: float) -> None:
    """Send readings as they fall due, until the time is up or the daemon ends."""
    rng, began, sent = random.Random(0), time.monotonic(), 0
    machines = fleet(rng)
    with KafkaProducer(bootstrap_servers=address, linger_ms=20) as producer:
        while sent < RATE * seconds and daemon.poll() is None:
            key, value = reading(rng, machines, sent / RATE)
            producer.send("readings", value, key)
            sent += 1
            time.sleep(max(0.0, began + sent / RATE - time.monotonic()))


def latest(address: str, topic: str) -> tuple[int, Any]:
    """Return how many messages a topic has, and the value of a recent one."""
    with KafkaConsumer(bootstrap_servers=address) as consumer:
        partitions = [TopicPartition(topic, i) for i in consumer.partitions_for_topic(topic)]
        ends = consumer.end_offsets(partitions)
        if not ends[fullest := max(ends, key=ends.get)]:
            return 0, None
        consumer.assign([fullest])
        consumer.seek(fullest, ends[fullest] - 1)
        return sum(ends.values()), next(consumer).value


def is_healthy(page: str) -> bool:
    direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))
    with contextlib.suppress(OSError), direct.open(f"{page}health", timeout=5):
        return True
    return False


def demo(address: str, state: str, seconds: float) -> None:
    with KafkaAdminClient(bootstrap_servers=address) as admin:
        admin.create_topics({"readings": {"num_partitions": 3}}, wait_for_metadata=True)
    with socket.create_server(("127.0.0.1", 0)) as probe:
        port = probe.getsockname()[1]
    options = [
        *("--bootstrap", address, "--topic", "readings", "--output-topic", "labels"),
        *("--state", state, "--by", "machine", "--metrics-port", str(port), "--dashboard"),
    ]
    print("\n$ streamgc kafka", *options, flush=True)
    page = f"http://127.0.0.1:{port}/"
    with subprocess.Popen([*STREAMGC, "kafka", *options]) as daemon:
        try:
            with contextlib.suppress(KeyboardInterrupt):
                while daemon.poll() is None and not is_healthy(page):
                    time.sleep(0.2)
                if daemon.poll() is None:
                    print(f"\n    Open {page} to watch. Ctrl-C ends the demo.")
                    print(f"    One machine develops a fault in {WEARS_AT} seconds.\n", flush=True)
                    feed(address, daemon, seconds)
        finally:
            daemon.terminate()
    if daemon.returncode > 0:
        sys.exit("The daemon failed; its last line says why.")
    count, value = latest(address, "labels")
    if count:
        print(f"\n{count:,} messages went to the topic labels, as in\n  {value.decode()}")
        print(f"{latest(address, 'labels.rejected')[0]:,} went to the topic labels.rejected.")


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m examples.kafka_demo", description=__doc__)
    parser.add_argument("--seconds", type=float, default=math.inf, help="end after this long")
    seconds = parser.parse_args().seconds
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    print("Starting Apache Kafka on loopback; the first run fetches its jars.", flush=True)
    try:
        broker = ApacheKafka()
        # Ctrl-C reaches every process. The broker inherits this, and so outlives its clients.
        signal.signal(signal.SIGINT, signal.SIG_IGN)
        with broker, tempfile.TemporaryDirectory(prefix="streamgc-") as state:
            signal.signal(signal.SIGINT, signal.default_int_handler)
            demo(broker.address, state, seconds)
    except BrokerError as error:
        sys.exit(str(error))
    except KeyboardInterrupt:
        sys.exit(130)
    print("\nThe broker is stopped, and its data and the state folder are deleted.")


if __name__ == "__main__":
    main()
