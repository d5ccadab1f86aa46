"""Apicurio Registry, in memory, as a real Schema Registry."""

import shutil
import socket
import subprocess
import tarfile
import tempfile
from pathlib import Path

from broker.process import HOST, BrokerError, BrokerProcess, free_ports

_VERSION = "2.3.1.Final"
_HERE = Path(__file__).parent


def registry_jar() -> Path:
    """Give the registry's program, asking Maven only the first time.

    Call this before entering a network namespace: later calls need no network.
    """
    home = _HERE / "target" / f"apicurio-{_VERSION}"
    for tool in ("java",) if home.exists() else ("java", "mvn"):
        if not shutil.which(tool):
            raise BrokerError(f"`{tool}`, which the schema registry needs, is not on the PATH")
    if not home.exists():
        home.parent.mkdir(exist_ok=True)
        with tempfile.TemporaryDirectory(dir=home.parent) as draft:
            _fetch(Path(draft), home)
    return home / f"apicurio-registry-app-{_VERSION}-runner.jar"


def _fetch(draft: Path, home: Path) -> None:
    command = [
        *("mvn", "--batch-mode", "--quiet", "--file", str(_HERE / "pom.xml"), "dependency:copy"),
        f"-Dartifact=io.apicurio:apicurio-registry-app:{_VERSION}:tar.gz:all",
        f"-DoutputDirectory={draft}",
    ]
    done = subprocess.run(command, capture_output=True, text=True, stdin=subprocess.DEVNULL)
    if done.returncode:
        raise BrokerError(f"Maven failed:\n{(done.stdout + done.stderr)[-3000:]}")
    (packed,) = draft.glob("*.tar.gz")
    with tarfile.open(packed) as archive:
        archive.extraction_filter = getattr(tarfile, "data_filter", None)  # from Python 3.11.4
        archive.extractall(draft / "unpacked")
    try:
        (draft / "unpacked").rename(home)
    except OSError:
        if not home.exists():  # else another process was quicker
            raise


class Apicurio(BrokerProcess):
    """Apicurio on loopback, with Confluent's API at `url`. A restart forgets every schema."""

    def __init__(self) -> None:
        super().__init__(free_ports(1)[0])
        self.url = f"http://{self.address}/apis/ccompat/v6"
        self._jar = registry_jar()

    def _prepare(self) -> None:
        # The JVM looks up the machine's own name, which stalls where no DNS can be reached.
        (self.folder / "hosts").write_text(f"{HOST} localhost {socket.gethostname()}\n")

    def _command(self) -> list[str]:
        return [
            *("java", "-Xmx384m", "-XX:+UseSerialGC", "-XX:-UsePerfData"),
            *("-XX:TieredStopAtLevel=1", "-Djava.net.preferIPv4Stack=true"),
            f"-Djdk.net.hosts.file={self.folder / 'hosts'}",
            f"-Djava.io.tmpdir={self.folder}",
            *(f"-Dquarkus.http.host={HOST}", f"-Dquarkus.http.port={self.port}"),
            *("-jar", str(self._jar)),
        ]

    def _ready(self) -> bool:
        return b"Listening on: " in self.log.read_bytes()
