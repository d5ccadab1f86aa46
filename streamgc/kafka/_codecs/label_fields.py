"""The fields that a label adds to its record, with their types in each format."""

from typing import Any, NamedTuple

from streamgc._records.labelling import EXPLANATION


class LabelField(NamedTuple):
    name: str
    avro: Any
    connect: str
    default: object


LABEL_FIELDS = (
    LabelField("cluster", "long", "int64", -1),
    LabelField("generation", "long", "int64", -1),
    LabelField("outlier_score", "double", "double", -1.0),
    LabelField("source_topic", "string", "string", ""),
    LabelField("source_partition", "int", "int32", -1),
    LabelField("source_offset", "long", "int64", -1),
)
LABEL_NAMES = tuple(field.name for field in LABEL_FIELDS)

_REASON = {
    "type": "record",
    "name": "streamgc.Reason",
    "fields": [
        {"name": "feature", "type": "string"},
        {"name": "share", "type": "double"},
        {"name": "value", "type": ["null", "double", "string"]},
        {"name": "usual", "type": ["double", "string"]},
    ],
}
# Connect has no type for what may be a number or a word, so there the reasons are a line of text.
EXPLAINED_FIELDS = (
    *LABEL_FIELDS,
    LabelField(EXPLANATION, ["null", {"type": "array", "items": _REASON}], "string", None),
)
