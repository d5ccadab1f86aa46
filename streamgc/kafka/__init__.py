"""Feed a model from Kafka. The daemon is the `streamgc kafka` command."""

from streamgc.kafka.adapter import iter_topic
from streamgc.kafka.connection import Connection

__all__ = ["Connection", "iter_topic"]
