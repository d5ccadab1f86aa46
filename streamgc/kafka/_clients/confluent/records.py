"""The library's messages, as ours."""

import gc
import itertools
import operator
import sys
from collections.abc import Collection
from typing import Any

import confluent_kafka as ck

from streamgc.kafka._clients.messages import Headers, Messages


def to_messages(fetched: list[Any], topics: Collection[str]) -> Messages:
    """Read messages of some topics. None of them is an event."""
    read: Any = ck.Message
    n = len(fetched)
    epochs = list(map(read.leader_epoch, fetched))
    return Messages.of_columns(
        n,
        # Each has a copy of its topic's name, and one object for all is much less to keep.
        [*topics] * n if len(topics) == 1 else map(sys.intern, map(read.topic, fetched)),
        map(read.key, fetched),
        map(read.value, fetched),
        _headers(fetched),
        map(read.partition, fetched),
        map(read.offset, fetched),
        map(operator.itemgetter(1), map(read.timestamp, fetched)),
        [-1 if epoch is None else epoch for epoch in epochs],
    )


def _headers(fetched: list[Any]) -> list[Headers | None]:
    """Return each message's headers, but for any whose key is not UTF-8."""
    found: list[Any] = []
    while len(found) < len(fetched):
        try:
            found.extend(map(ck.Message.headers, itertools.islice(fetched, len(found), None)))
        except UnicodeDecodeError:
            found.append(None)
        except SystemError:
            # The library keeps its list, in which such a pair has a hole for a key. To index the
            # pair would crash the process, but the collector can count what it holds.
            pairs = fetched[len(found)].headers()
            found.append([pair for pair in pairs if len(gc.get_referents(pair)) == 2] or None)
    return found
