"""A single-node Apache Kafka in KRaft mode, run from jars that Maven resolves."""

import base64
import fcntl
import hashlib
import os
import re
import secrets
import shutil
import socket
import subprocess
from collections.abc import Mapping, Sequence
from pathlib import Path

from broker.process import HOST, BrokerError, BrokerProcess, free_ports

_POM = Path(__file__).with_name("pom.xml")

# A small JVM: it shares the machine with the code under test. No JMX port is opened.
_JAVA = ["java", "-Xmx768m", "-XX:+UseSerialGC", "-XX:-UsePerfData"]
# Leaves out the optimising compiler, which costs more than it saves in a short life.
_QUICK_START = "-XX:TieredStopAtLevel=1"

_ONE_NODE = {
    "process.roles": "broker,controller",
    "node.id": "1",
    "controller.listener.names": "CONTROLLER",
    "inter.broker.listener.name": "PLAINTEXT",
    "offsets.topic.replication.factor": "1",
    "offsets.topic.num.partitions": "1",
    "transaction.state.log.replication.factor": "1",
    "transaction.state.log.min.isr": "1",
    "transaction.state.log.num.partitions": "1",
    "share.coordinator.state.topic.replication.factor": "1",
    "share.coordinator.state.topic.min.isr": "1",
    "group.initial.rebalance.delay.ms": "0",
    # After a crash the node cannot register again until its old session has run out.
    "broker.session.timeout.ms": "4000",
    "broker.heartbeat.interval.ms": "500",
    # Or messages with old timestamps would be deleted whenever the broker next sweeps its logs.
    "log.retention.ms": "-1",
    "log.cleaner.backoff.ms": "1000",
    "log.cleaner.dedupe.buffer.size": str(16 << 20),
}

_LOGGING = """\
appender.out.type = Console
appender.out.name = out
appender.out.layout.type = PatternLayout
appender.out.layout.pattern = %d %p %m%n
rootLogger.level = WARN
rootLogger.appenderRef.out.ref = out
logger.server.name = kafka.server.KafkaRaftServer
logger.server.level = INFO
"""


def classpath() -> str:
    """Give Kafka's jars, asking Maven only the first time.

    Call this before entering a network namespace: later calls need no network.
    """
    if not shutil.which("java"):
        raise BrokerError("`java` (17 or later) is not on the PATH")
    version = subprocess.run(["java", "-version"], capture_output=True, text=True).stderr
    major = re.search(r'version "(\d+)', version)
    if not major or int(major[1]) < 17:
        raise BrokerError(f"Kafka 4 needs Java 17 or later, and `java -version` says {version!r}")
    digest = hashlib.sha256(_POM.read_bytes()).hexdigest()[:12]
    cache = _POM.parent / "target" / f"classpath-{digest}.txt"
    with _POM.open() as lock:  # two Mavens that fetch the same jar can spoil it
        fcntl.flock(lock, fcntl.LOCK_EX)
        if not (cache.exists() and all(map(os.path.isfile, cache.read_text().split(os.pathsep)))):
            _resolve(cache)
    return cache.read_text()


def _resolve(cache: Path) -> None:
    maven = shutil.which("mvn")
    if not maven:
        raise BrokerError("`mvn` (Maven, which fetches Kafka's jars) is not on the PATH")
    draft = cache.with_suffix(f".{os.getpid()}")
    goal = ["dependency:build-classpath", f"-Dmdep.outputFile={draft}"]
    _run([maven, "--batch-mode", "--quiet", "--file", str(_POM), *goal], "Maven")
    draft.replace(cache)


def run_tool(main_class: str, *arguments: str) -> str:
    """Run one of Kafka's own command-line tools, and give what it printed."""
    return _run([*_JAVA, _QUICK_START, "-cp", classpath(), main_class, *arguments], main_class)


def _run(command: list[str], name: str) -> str:
    done = subprocess.run(command, capture_output=True, text=True, stdin=subprocess.DEVNULL)
    if done.returncode:
        raise BrokerError(f"{name} failed:\n{(done.stdout + done.stderr)[-3000:]}")
    return done.stdout


class ApacheKafka(BrokerProcess):
    """Apache Kafka with every listener on loopback.

    Parameters
    ----------
    port
        The plain listener's port; a free one by default.
    protocols
        Further listeners, such as `SASL_SSL`. Their addresses are in `addresses`.
    settings
        Broker properties to add or replace.
    format_options
        Further options for Kafka's storage tool, such as `--add-scram`.
    cluster_id
        The cluster's id; a new one by default.
    optimised
        Start more slowly, and run as fast as a production broker.
    """

    def __init__(
        self,
        port: int | None = None,
        *,
        protocols: Sequence[str] = (),
        settings: Mapping[str, str] | None = None,
        format_options: Sequence[str] = (),
        cluster_id: str | None = None,
        optimised: bool = False,
    ) -> None:
        names = ["CONTROLLER", "PLAINTEXT", *protocols]
        ports = dict(zip(names, free_ports(len(names)), strict=True))
        ports["PLAINTEXT"] = port or ports["PLAINTEXT"]
        super().__init__(ports["PLAINTEXT"])
        self.addresses = {name: f"{HOST}:{number}" for name, number in ports.items()}
        self._settings = dict(settings or {})
        self._format_options = format_options
        self._cluster_id = cluster_id
        self._optimised = optimised
        self._classpath = classpath()

    def _prepare(self) -> None:
        listeners = ",".join(f"{name}://{address}" for name, address in self.addresses.items())
        protocols = (f"{name}:{name.replace('CONTROLLER', 'PLAINTEXT')}" for name in self.addresses)
        properties = {
            **_ONE_NODE,
            "listeners": listeners,
            "advertised.listeners": listeners,
            "listener.security.protocol.map": ",".join(protocols),
            "controller.quorum.voters": f"1@{self.addresses['CONTROLLER']}",
            "log.dirs": (self.folder / "data").as_posix(),
            **self._settings,
        }
        file = self.folder / "server.properties"
        file.write_text("".join(f"{key}={value}\n" for key, value in properties.items()))
        (self.folder / "log4j2.properties").write_text(_LOGGING)
        # The JVM looks up the machine's own name, which stalls where no DNS can be reached.
        (self.folder / "hosts").write_text(f"{HOST} localhost {socket.gethostname()}\n")
        new_id = base64.urlsafe_b64encode(secrets.token_bytes(16)).decode().rstrip("=")
        cluster = self._cluster_id or new_id
        options = ["format", f"--cluster-id={cluster}", f"--config={file}", *self._format_options]
        _run(self._java("kafka.tools.StorageTool", *options), "Kafka's storage tool")

    def _java(self, *arguments: str) -> list[str]:
        return [
            *_JAVA,
            *([] if self._optimised else [_QUICK_START]),
            "-Djava.net.preferIPv4Stack=true",
            f"-Djdk.net.hosts.file={self.folder / 'hosts'}",
            f"-Dlog4j2.configurationFile={self.folder / 'log4j2.properties'}",
            *("-cp", self._classpath),
            *arguments,
        ]

    def _command(self) -> list[str]:
        return self._java("kafka.Kafka", str(self.folder / "server.properties"))

    def _ready(self) -> bool:
        return b"Kafka Server started" in self.log.read_bytes()
