"""What each of the protocol's error codes means for us, whichever library reports it."""

from streamgc.kafka._clients.connection import Connection
from streamgc.kafka._clients.interface import Fenced, Refused, TokenRefused, Unavailable, Unfit
from streamgc.kafka._clients.tokens import token_source

# The codes that the protocol calls retriable. A test holds this to Kafka's own table.
RETRIABLE = frozenset(
    (2, 3, 5, 6, 7, 9, 13, 14, 15, 16, 19, 20, 41, 51, 56, 70, 71, 72, 74, 75, 78, 80, 83, 84, 88,
     89, 100, 103, 106, 122, 123, 133)
)  # fmt: skip
# To repeat the request would not help with these, but a new session does.
_STALE_SESSION = {
    8: "BROKER_NOT_AVAILABLE",
    45: "OUT_OF_ORDER_SEQUENCE_NUMBER",
    48: "INVALID_TXN_STATE",
    49: "INVALID_PRODUCER_ID_MAPPING",
    52: "TRANSACTION_COORDINATOR_FENCED",
    55: "OPERATION_NOT_ATTEMPTED",
    59: "UNKNOWN_PRODUCER_ID",
    120: "TRANSACTION_ABORTABLE",
    129: "REBOOTSTRAP_REQUIRED",
}
_FENCED = {47: "INVALID_PRODUCER_EPOCH", 90: "PRODUCER_FENCED"}
_TOO_LARGE = {10: "MESSAGE_TOO_LARGE", 18: "RECORD_LIST_TOO_LARGE"}
_LOGIN = {33: "UNSUPPORTED_SASL_MECHANISM", 58: "SASL_AUTHENTICATION_FAILED"}
# We commit from outside the group, which is allowed only while it is empty.
_GROUP_IN_USE = {
    22: "ILLEGAL_GENERATION",
    25: "UNKNOWN_MEMBER_ID",
    27: "REBALANCE_IN_PROGRESS",
    113: "STALE_MEMBER_EPOCH",
}
# A broker gives the second for a timestamp too.
_INVALID = {32: "INVALID_TIMESTAMP", 87: "INVALID_RECORD"}
_INVALID_TRANSACTION_TIMEOUT = 50


class TransactionTooLong(Refused):
    """The broker does not allow transactions the time that we asked for."""


def judge(
    code: int, text: str, connection: Connection, group: str | None, topic: str | None = None
) -> OSError:
    """Turn a broker's error into ours. `topic` is the one that the request was about, if known."""
    what = f"topic {topic!r}" if topic else "a topic"
    if code in RETRIABLE or code in _STALE_SESSION:
        return Unavailable(text)
    if code in _FENCED:
        return fenced()
    if code in _LOGIN:
        return wrong_credentials(connection, text)
    if code in _GROUP_IN_USE:
        return group_in_use(group)
    if code in _TOO_LARGE:
        return Unfit(
            f"{what} refuses our messages as too large; raise its max.message.bytes, or allow "
            "DescribeConfigs on it so that we can keep within it"
        )
    if code in _INVALID:
        return Unfit(
            f"{what} refuses our messages ({text}). If it is compacted, allow DescribeConfigs on "
            "it, so that a message with no key becomes a dead letter; with --keep-timestamp, see "
            "its message.timestamp.before.max.ms and message.timestamp.after.max.ms"
        )
    if code == _INVALID_TRANSACTION_TIMEOUT:
        return TransactionTooLong(text)
    return Refused(f"Kafka refused {what}: {text}" if topic else f"Kafka refused: {text}")


def unreachable(bootstrap: str, cause: object) -> Unavailable:
    """Word a failure to connect."""
    return Unavailable(
        f"no Kafka broker answered at {bootstrap} ({cause}); check the address, and whether it "
        "expects TLS or SASL"
    )


def wrong_credentials(connection: Connection, cause: object) -> OSError:
    """Word a failure to log in."""
    if (source := token_source(connection)) and source.proven:
        return TokenRefused(f"the broker refused our token ({cause})")
    who = f" for user {connection.sasl_username!r}" if connection.sasl_username else ""
    return Refused(f"authentication failed{who}; check the credentials ({cause})")


def fenced() -> Fenced:
    """Word the loss of the transactional id."""
    return Fenced(
        "another daemon has taken over this group, or a transaction timed out; "
        "daemons that are to run side by side each need their own --group"
    )


def group_in_use(group: str | None) -> Refused:
    """Word the presence of a consumer that commits where we do."""
    return Refused(
        f"another consumer has subscribed with our group {group!r}, whose offsets must be ours "
        "alone; give it another group.id"
    )
