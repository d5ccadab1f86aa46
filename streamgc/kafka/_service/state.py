"""All that a daemon carries from one run to the next, and so all that a checkpoint holds."""

import dataclasses
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, Self

from streamgc._internal import AnyModel
from streamgc._records.fields import Fields
from streamgc._records.schema import Schema
from streamgc.estimator import GradientClustering
from streamgc.kafka._reading.progress import Progress
from streamgc.kafka._service.keyed.entries import StoredKeys
from streamgc.kafka._service.keyed.ledger import Ledger


@dataclass
class DaemonState:
    """A model, and the offsets that it has learned up to.

    Attributes
    ----------
    identity
        The settings that a restart must repeat.
    schema
        None until the columns are settled. It never changes after that.
    cluster
        The id of the Kafka cluster; None until the first connection.
    events_reported, labels_reported
        How many of the model's events have been reported, and the labels that the centers topic
        may have an entry for.
    keys
        Given if there is a model for each key. `model` is then what each starts as.
    """

    model: GradientClustering
    fields: Fields
    identity: dict[str, Any]
    schema: Schema | None = None
    cluster: str | None = None
    progress: Progress = field(default_factory=Progress)
    events_reported: int = 0
    labels_reported: list[int] = field(default_factory=list)
    keys: Ledger | None = None

    @property
    def learner(self) -> AnyModel:
        """What learns the messages."""
        return self.keys.model if self.keys else self.model

    @property
    def n_learned(self) -> int:
        """The number of messages learned."""
        return (self.keys or self.model).n_learned

    def check_cluster(self, cluster: str) -> None:
        """Refuse a cluster other than the one whose offsets these are."""
        if self.cluster not in (None, cluster):
            raise ValueError(
                f"the checkpoint belongs to Kafka cluster {self.cluster}, but the brokers are "
                f"those of cluster {cluster}; check --bootstrap, or begin with a new state"
            )

    def extra(self) -> dict[str, Any]:
        """Return all but the model as JSON-ready data."""
        return {
            "schema": self.schema and self.schema.state(),
            "kafka": {
                "settings": self.identity,
                "fields": dataclasses.asdict(self.fields),
                "cluster": self.cluster,
                "progress": self.progress.state(),
                "events_reported": self.events_reported,
                "labels_reported": self.labels_reported,
                **({"keys": self.keys.facts()} if self.keys else {}),
            },
        }

    @classmethod
    def restore(cls, model: GradientClustering | StoredKeys, extra: Mapping[str, Any]) -> Self:
        """Remake the state from a checkpoint."""
        try:
            stored = extra["kafka"]
            fields: dict[str, Any] = {
                k: tuple(v) if type(v) is list else v for k, v in stored["fields"].items()
            }
            keys = None
            if isinstance(model, StoredKeys):
                keys, model = Ledger.restore(model, extra), model.blank
            return cls(
                model,
                Fields(**fields),
                stored["settings"],
                extra["schema"] and Schema.from_state(extra["schema"]),
                stored["cluster"],
                Progress.from_state(stored["progress"]),
                events_reported=stored.get("events_reported", 0),
                labels_reported=stored.get("labels_reported", []),
                keys=keys,
            )
        except (KeyError, TypeError):
            raise ValueError(
                "the state folder's checkpoint is a snapshot with no Kafka offsets; "
                "give an empty folder, or one that `streamgc kafka` wrote"
            ) from None
