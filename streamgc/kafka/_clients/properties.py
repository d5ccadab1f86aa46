"""The client properties that a user may set, under librdkafka's names."""

import re
from collections.abc import Mapping

_DELIVERY = "messages could be lost or repeated"
_OFFSETS = "we choose the offsets ourselves"
_SIZES = "we fit batches to the topics' max.message.bytes"
_CHECKED = "the broker's certificate and name are always checked"
_YES, _NO = ("true", "1"), ("false", "0")
# Each with the reason, and the values that are harmless because they are ours too.
_RESERVED: dict[str, tuple[str, tuple[str, ...]]] = {
    "acks": (_DELIVERY, ("all", "-1")),
    "request.required.acks": (_DELIVERY, ("all", "-1")),
    "enable.idempotence": (_DELIVERY, _YES),
    "retries": (_DELIVERY, ()),
    "message.send.max.retries": (_DELIVERY, ()),
    "delivery.timeout.ms": (_DELIVERY, ()),
    "message.timeout.ms": (_DELIVERY, ()),
    "delivery.report.only.error": (_DELIVERY, _YES),
    "queuing.strategy": (_DELIVERY, ("fifo",)),
    "isolation.level": ("aborted messages would be learned", ("read_committed",)),
    "api.version.request": ("aborted messages would be learned", _YES),
    "check.crcs": ("damaged messages would be learned", _YES),
    "auto.offset.reset": (f"{_OFFSETS}; see --start", ()),
    "enable.auto.commit": (_OFFSETS, _NO),
    "auto.commit.enable": (_OFFSETS, _NO),
    "enable.partition.eof": (_OFFSETS, _YES),
    "offset.store.method": (_OFFSETS, ("broker",)),
    "group.instance.id": ("we never join the group", ()),
    "group.protocol": ("we never join the group", ("classic",)),
    "group.id": ("use --group", ()),
    "transactional.id": ("it is the name of the --group", ()),
    "bootstrap.servers": ("use --bootstrap", ()),
    "metadata.broker.list": ("use --bootstrap", ()),
    "test.mock.num.brokers": ("use --bootstrap", ()),
    "logger": ("it takes an object", ()),
    "partitioner": ("a key chooses its partition as in Kafka's Java client", ("murmur2_random",)),
    "allow.auto.create.topics": ("a mistyped topic would be created", _NO),
    "batch.size": (_SIZES, ()),
    "message.max.bytes": (_SIZES, ()),
    "max.request.size": (_SIZES, ()),
    "enable.ssl.certificate.verification": (_CHECKED, _YES),
    "ssl.check.hostname": (_CHECKED, _YES),
    "ssl.endpoint.identification.algorithm": (_CHECKED, ("https",)),
}
_NAME = re.compile(r"[A-Za-z][A-Za-z0-9._]*")
_SECRET = re.compile(r"password|passphrase|secret|token|key|config|assertion|credential|proxy")


def checked(given: Mapping[str, object]) -> dict[str, str]:
    """Return the properties as text under dotted names, refusing any that would void a promise."""
    accepted = {}
    for spelling, value in given.items():
        if not isinstance(spelling, str) or not _NAME.fullmatch(spelling):
            # It is not quoted, as it may be a secret that has lost its name.
            raise ValueError("a client property's name has other than letters, digits, '.' and '_'")
        name = spelling.lower().replace("_", ".")
        if not isinstance(value, str | int | float):
            raise ValueError(f"the client property {name} must be text, a number, true or false")
        text = str(value).lower() if isinstance(value, bool) else str(value)
        # librdkafka takes a topic's properties with a prefix too.
        reason, harmless = _RESERVED.get(name.removeprefix("topic."), ("", ()))
        if not reason:
            accepted[name] = text
        elif text.lower() not in harmless:
            raise ValueError(f"the client property {name} cannot be changed: {reason}")
    return accepted


def scrubbed(text: str, properties: Mapping[str, str]) -> str:
    """Take the values of secret properties out of a library's message."""
    for name, value in properties.items():
        if value and _SECRET.search(name) and not name.endswith("location"):
            text = text.replace(value, "<secret>")
    return text
