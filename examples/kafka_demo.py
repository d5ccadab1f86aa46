"""Start Apache Kafka, feed it a dirty, drifting stream, and watch the daemon's live page.

Machines report their temperature and vibration, in a story that repeats every two minutes. The
ovens warm up and cool down, the presses start, the lathes are switched off, and the fans shake
loose from the pumps. Some readings are wild, and some messages are broken. No k is given.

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
RATE, STORY_SECONDS = 500, 120
BROKEN = [
    b"\xff\xfe",
    b'{"sensor": {"temp": 4',
    b'{"sensor": {"temp": "hot", "vibration": 3}}',
    b'{"sensor": {"pressure": 40}}',
]


def groups(seconds: float) -> dict[str, tuple[float, float]]:
    """The true temperature and vibration of each kind of machine that is running."""
    phase = seconds / STORY_SECONDS % 1
    turn = 2 * math.pi * phase
    loose = max(0.0, -math.sin(turn))
    running = {
        "pump": (20.0, 12.0),
        "fan": (20 + 4 * loose, 12 + 20 * loose),
        "oven": (70 - 16 * math.cos(turn), 20 + 8 * math.sin(turn)),
    }
    if phase < 0.3:
        running["lathe"] = (38.0, 52.0)
    if 0.12 < phase < 0.9:
        running["press"] = (82.0, 58.0)
    return running


def reading(rng: random.Random, seconds: float) -> tuple[bytes, bytes]:
    """Return a key and a value."""
    kind, truth = rng.choice(list(groups(seconds).items()))
    machine, spread = f"{kind}-{rng.randrange(20)}", 150 if rng.random() < 0.03 else 2
    temp, vibration = (round(rng.gauss(mean, spread), 1) for mean in truth)
    record = {"machine": machine, "kind": kind, "sensor": {"temp": temp, "vibration": vibration}}
    broken = rng.random() < 0.003
    return machine.encode(), rng.choice(BROKEN) if broken else json.dumps(record).encode()


def feed(address: str, daemon: subprocess.Popen[bytes], seconds: float) -> None:
    """Send readings as they fall due, until the time is up or the daemon ends."""
    rng, began, sent = random.Random(0), time.monotonic(), 0
    with KafkaProducer(bootstrap_servers=address, linger_ms=20) as producer:
        while sent < RATE * seconds and daemon.poll() is None:
            key, value = reading(rng, sent / RATE)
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
        *("--state", state, "--features", "sensor", "--metrics-port", str(port)),
        *("--dashboard", "--show-field", "kind"),
    ]
    print("\n$ streamgc kafka", *options, flush=True)
    page = f"http://127.0.0.1:{port}/"
    with subprocess.Popen([*STREAMGC, "kafka", *options]) as daemon:
        try:
            with contextlib.suppress(KeyboardInterrupt):
                while daemon.poll() is None and not is_healthy(page):
                    time.sleep(0.2)
                if daemon.poll() is None:
                    print(f"\n    Open {page} to watch. Ctrl-C ends the demo.\n", flush=True)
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
