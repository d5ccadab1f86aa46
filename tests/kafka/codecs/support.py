"""Messages through the codecs with no broker, and Connect's envelopes as Kafka makes them."""

import json
import subprocess
from pathlib import Path

import numpy as np

from broker import BrokerError, classpath
from streamgc._records.choosing import Accepts, choose
from streamgc._records.fields import Fields
from streamgc._records.labelling import Labels
from streamgc.kafka._clients.messages import Message, Messages, Partition
from streamgc.kafka._codecs.json import JsonCodec
from streamgc.kafka._codecs.messages import MessageCodec
from streamgc.kafka._codecs.options import MessageFormat, SchemaRegistry
from tests.kafka.harness import unavailable

OURS = {"cluster": 2, "generation": 1, "outlier_score": 0.5}
OURS |= {"source_topic": "in", "source_partition": 3, "source_offset": 7}


def choosing(fields, gaps):
    """A codec that chooses its columns from the first objects that it is given."""
    return JsonCodec(fields, gaps, decide=lambda first: choose(fields, first, Accepts(gaps)).schema)


class Passage:
    """What becomes of some values: their `rows`, their `labels` with `OURS`, and `reasons`."""

    def __init__(self, values, features=("x",), registry=None, headers=None, **form):
        registry = SchemaRegistry(registry) if isinstance(registry, str) else registry
        subject = form.pop("output_topic", "out")
        packer = MessageCodec(MessageFormat(registry=registry, **form), output_topic=subject)
        codec, n = choosing(Fields(tuple(features)), gaps=False), len(values)
        values = [json.dumps(v).encode() if isinstance(v, dict) else v for v in values]
        at = Partition("in", 3)
        messages = Messages.of([Message(at, 7, 0, None, value, headers) for value in values])
        packer.prepare(messages)
        contents = packer.unpack(messages, codec.wanted)
        records, rows = codec.decode(contents.rows)
        self.reasons, self.empty = rows.reasons | contents.reasons, contents.empty
        self.rows = [row for i, row in enumerate(rows.values.tolist()) if i not in self.reasons]
        clusters = np.array([-1 if i in self.reasons else 2 for i in range(n)])
        labels = Labels(clusters, np.ones(n, int), np.full(n, 0.5), self.reasons)
        packed = packer.pack(contents, records, labels, (["in"] * n, [3] * n, [7] * n))
        self.labels = [label for label in packed if label is not None]
        self.sizes = [size for i, size in enumerate(contents.sizes()) if i not in self.reasons]


def struct(name=None, /, **fields):
    """A Connect schema. A field's type is a word or a schema."""
    described = [
        {"optional": True, **({"type": kind} if isinstance(kind, str) else kind), "field": key}
        for key, kind in fields.items()
    ]
    return {"type": "struct", "fields": described, "optional": True} | (
        {"name": name} if name else {}
    )


ROW = struct("plant.Value", id="string", x="double", y="double")


def enveloped(row, schema=ROW):
    return {"schema": schema, "payload": row}


def change(after, before=None, op="c"):
    """A Debezium change event."""
    source = {"ts_ms": 1_700_000_000_000, "lsn": 2468}
    return {
        "before": before,
        "after": after,
        "source": source,
        "op": op,
        "ts_ms": 1_700_000_000_123,
    }


def change_schema(row=ROW):
    source = struct("Source", ts_ms="int64", lsn="int64")
    return struct(
        "plant.Envelope", before=row, after=row, source=source, op="string", ts_ms="int64"
    )


def through_json_converter(values):
    """Have Kafka's JsonConverter read each value, and give the payload that it writes back.

    For a value that it refuses, give its words.
    """
    try:
        command = ["java", "-XX:TieredStopAtLevel=1", "-XX:-UsePerfData", "-cp", classpath()]
    except BrokerError as error:
        unavailable(error)
    program = Path(__file__).with_name("Reconvert.java")
    lines = b"".join(value.hex().encode() + b"\n" for value in values)
    done = subprocess.run([*command, program], input=lines, capture_output=True, timeout=300)
    assert done.returncode == 0, done.stderr
    answers = [line[1:] for line in done.stdout.decode().splitlines() if line.startswith(">")]
    assert len(answers) == len(values)
    return [json.loads(text)["payload"] if text.startswith("{") else text for text in answers]
