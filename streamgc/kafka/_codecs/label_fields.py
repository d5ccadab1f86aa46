"""The fields that a label adds to its record, with their types in each format."""

from typing import NamedTuple


class LabelField(NamedTuple):
    name: str
    avro: str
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
