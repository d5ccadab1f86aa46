"""Feed a model from Kafka. The daemon is the `streamgc kafka` command."""

from streamgc.kafka._clients.connection import Connection
from streamgc.kafka._codecs.options import SchemaRegistry
from streamgc.kafka._reading.iterator import iter_topic

__all__ = ["Connection", "SchemaRegistry", "iter_topic"]
