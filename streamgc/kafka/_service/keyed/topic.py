"""A keyed daemon's entries in a state topic.

An entry is cut into the messages `key-NAME-0`, `key-NAME-1` and so on. A checkpoint's transaction
has those that have changed, so that with compaction the topic holds the latest of each.
"""

import zlib
from collections.abc import Mapping
from typing import Self

from streamgc.kafka._clients.messages import Outgoing

PREFIX = b"key-"


class Inventory:
    """The messages that a topic has for each entry, by their checksums.

    A write that seems to fail may yet have been committed, so `_most` is how many it may have.
    """

    def __init__(self) -> None:
        self._sums: dict[str, int] = {}
        self._most: dict[str, int] = {}

    @classmethod
    def of(cls, messages: Mapping[bytes, bytes]) -> tuple[Self, dict[str, bytes]]:
        """Join the values of a topic's messages, by their keys, into entries."""
        inventory, entries = cls(), {}
        for first in (key for key in messages if key.startswith(PREFIX) and key.endswith(b"-0")):
            name, pieces = first[len(PREFIX) : -2].decode(), list[bytes]()
            while (key := _key(name, len(pieces))) in messages:
                pieces.append(messages[key])
            entries[name] = b"".join(pieces)
            inventory._sums[name], inventory._most[name] = zlib.crc32(entries[name]), len(pieces)
        return inventory, entries

    @property
    def checksum(self) -> int:
        """Of all entries, whatever their order."""
        return sum(self._sums.values())

    def cut(self, topic: str, changes: Mapping[str, bytes | None], size: int) -> list[Outgoing]:
        """Return the messages that make some changes, and count those as made."""
        messages = []
        for name, entry in changes.items():
            data = entry or b""
            pieces: list[bytes | None] = [data[i : i + size] for i in range(0, len(data), size)]
            pieces += [None] * (self._most.get(name, 0) - len(pieces))
            messages += [Outgoing(topic, 0, _key(name, i), each) for i, each in enumerate(pieces)]
            self._sums[name], self._most[name] = zlib.crc32(data), len(pieces)
        return messages

    def committed(self, changes: Mapping[str, bytes | None], size: int) -> None:
        """Note that what `cut` returned is in the topic."""
        for name, entry in changes.items():
            if entry is None:
                del self._sums[name], self._most[name]
            else:
                self._most[name] = -(-len(entry) // size)


def _key(name: str, number: int) -> bytes:
    return b"%b%b-%d" % (PREFIX, name.encode(), number)
