"""Reasons as the log, `/health` and the dashboard show them."""

import json

import pytest

from streamgc._records.fields import Fields
from streamgc.kafka._codecs.json import JsonCodec
from streamgc.kafka._codecs.reasons import count_kinds, without_values

SECRETS = [
    *("Jane 4155", "4,155", "4155,5", "it's, which is Jane", "Jane; a", "Jane" * 30 + "\\"),
    *(["a, but ", "Jane"], {"k": "x, which is 4155"}, 4155e200),
]


@pytest.mark.parametrize("field", ["x", "w", "t"])
def test_no_part_of_a_value_is_shown(field):
    codec, sound = JsonCodec(Fields(("x",), weight="w", time="t"), gaps=False), {"x": 1, "w": 1}
    sound["t"] = "2024-01-01"
    codec.decode([json.dumps(sound).encode()])
    payloads = [json.dumps(sound | {field: value}).encode() for value in [*SECRETS, -4155]]
    reasons = codec.decode(payloads)[1].reasons.values()
    assert sum("Jane" in reason for reason in reasons) >= 5
    for kind in count_kinds(reasons):
        assert f"{field!r} is ..." in kind
        assert "Jane" not in kind
        assert "155" not in kind


@pytest.mark.parametrize(
    ("reason", "shown"),
    [
        ("a row holds the value -41.55; use cosine", "a row holds the value ...; use cosine"),
        ("not UTF-8: byte 12 is invalid", "not UTF-8: byte ... is invalid"),
        ("feature 'x1' is missing; did you mean 'x 2'?", None),
        ("names schema 17, which the registry does not have", None),
    ],
)  # fmt: skip
def test_names_and_our_own_numbers_stay(reason, shown):
    assert without_values(reason) == (shown or reason)
