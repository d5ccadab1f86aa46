"""The key of each message's row."""

import numpy as np

from streamgc._records.schema import Rows, Words
from streamgc._records.values.words import read_keys
from streamgc.kafka._clients.messages import Messages

MESSAGE_KEY = "message key"
"""What a model that goes by the messages' keys has for `by`."""

_NO_KEY = "has no key, which --by-message-key needs"


def with_message_keys(rows: Rows, messages: Messages) -> Rows:
    """Add each message's key to its row, as the last column."""
    given = messages.keys.tolist()
    texts = {key: _text(key) for key in set(given)}
    reasons = {i: _NO_KEY for i, key in enumerate(given) if not key} | rows.reasons
    words = Words(rows.words or {})
    column = read_keys(MESSAGE_KEY, list(map(texts.__getitem__, given)), reasons, words)
    coded = (*rows.coded, rows.values.shape[1])
    return Rows(np.column_stack([rows.values, column]), *rows[1:3], reasons, coded, words)


def _text(key: bytes | None) -> str | None:
    """Spell a key that is not plain text, such as a binary number or Avro, by its bytes.

    >>> [_text(key) for key in (b"pump-1", "Ωmega".encode(), b"\\0\\0\\0 ", b"\\xff")]
    ['pump-1', 'Ωmega', '0x00000020', '0xff']
    """
    if not key:
        return None
    text = key.decode(errors="surrogateescape")
    return text if text.isprintable() and text == text.strip() else f"0x{key.hex()}"
