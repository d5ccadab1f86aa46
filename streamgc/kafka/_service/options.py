"""What a daemon is asked to do."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from streamgc.kafka._clients.connection import Connection
from streamgc.kafka._clients.interface import check_topics
from streamgc.kafka._codecs.options import MessageFormat
from streamgc.kafka._service.state_log import Claim


@dataclass(frozen=True, kw_only=True)
class DaemonOptions:
    """The daemon's own options, each named after its flag. `claim` is on `--state-topic`."""

    connection: Connection
    topics: tuple[str, ...]
    output_topic: str
    dead_letter_topic: str
    centers_topic: str | None
    group: str
    start: str | None
    exactly_once: bool
    message_time: bool
    max_delay: float
    max_message_bytes: int
    checkpoint_interval: float
    centers_interval: float
    until_idle: float | None
    format: MessageFormat = field(default_factory=MessageFormat)
    claim: Claim | None = None
    dashboard: bool = False
    show_field: str | None = None

    def __post_init__(self) -> None:
        roles = dict.fromkeys(self.topics, "--topic")
        for flag, name in (
            ("--output-topic", self.output_topic),
            ("--dead-letter-topic", self.dead_letter_topic),
            ("--centers-topic", self.centers_topic),
            ("--state-topic", self.claim.topic if self.claim else None),
        ):
            if name in roles:
                raise ValueError(f"{flag} and {roles[name]} are both {name!r}; they must differ")
            if name is not None:
                roles[name] = flag
        check_topics(roles)

    def transaction(self, shard: int) -> str | None:
        """Return a shard's transactional id. Shard 0 has that of a daemon without shards."""
        if not self.exactly_once:
            return None
        return f"{self.group}.shard-{shard}" if shard else self.group

    def identity(self) -> dict[str, Any]:
        """Return the settings that a checkpoint's offsets and window depend on."""
        return {
            "topic": sorted(self.topics),
            "output_topic": self.output_topic,
            "group": self.group,
            "message_time": self.message_time,
            "envelope": self.format.envelope,
        }

    def contradictions(self, stored: Mapping[str, Any]) -> list[str]:
        """Describe each way in which a stored `identity` differs from this one."""
        return [
            f"--{name.replace('_', '-')} is {value!r}, but was {stored.get(name)!r}"
            for name, value in self.identity().items()
            if value != stored.get(name)
        ]
