"""A key in a checkpoint: a line of JSON about it, and then its model's snapshot, compressed.

A store holds the entries by name. Beside them it has an ordinary checkpoint of the blank model.
"""

import hashlib
import json
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import msgspec
import zstandard

from streamgc._internal import keyed_of
from streamgc._keyed import stored
from streamgc._keyed.keys import Key
from streamgc._model import snapshot
from streamgc._model.model import Model
from streamgc.estimator import GradientClustering
from streamgc.keyed import KeyedClustering

Entries = Mapping[str, bytes]

# Higher levels gain little on rows of floats.
_LEVEL = 1


class Note(msgspec.Struct, frozen=True, gc=False):
    """What a daemon knows of a key beside its model.

    Attributes
    ----------
    tick
        Is lowest for the key that has been idle longest.
    partition
        The number of the one that its last message came from.
    outliers
        How many of the rows that it has learned had scored above 1.
    events, labels, untold
        How many of its events the centers topic has had, the labels that it may have an entry for,
        and whether the model has learned since.
    """

    key: Key
    tick: int = 0
    partition: int = 0
    outliers: int = 0
    events: int = 0
    labels: tuple[int, ...] = ()
    untold: bool = True


class KeyChanges(NamedTuple):
    """The entries that are new since the last checkpoint, with None for a dropped key's.

    If they are `whole`, there are no others.
    """

    entries: Mapping[str, bytes | None]
    whole: bool = False


def name_of(key: Key) -> str:
    """Return the name of a key's entry, which is short whatever the key."""
    return hashlib.blake2b(json.dumps(key).encode(), digest_size=16).hexdigest()


def key_from(given: str | list[str]) -> Key:
    """Return a key that has been through JSON."""
    return given if isinstance(given, str) else tuple(given)


def pack(note: Note, model: Model) -> bytes:
    """Return an entry."""
    facts = msgspec.structs.asdict(note) | {"n_learned": model.state.n_learned}
    data = zstandard.compress(b"".join(snapshot.dump(model, {})), _LEVEL)
    return b"%b\n%b" % (json.dumps(facts).encode(), data)


def facts_of(entry: bytes) -> tuple[Note, int]:
    """Return an entry's note, and how many rows its model has learned, at little cost."""
    with snapshot.damaged("the checkpoint of a key"):
        facts = json.loads(entry[: entry.index(b"\n")])
        n_learned = facts.pop("n_learned")
        facts |= {"key": key_from(facts["key"]), "labels": tuple(facts["labels"])}
        return Note(**facts), n_learned


def model_in(entry: bytes, keyed: KeyedClustering) -> GradientClustering:
    """Return an entry's model, with the `outlier_rate` that the others of `keyed` now get."""
    name, models = "the checkpoint of a key", keyed_of(keyed)
    try:
        data = zstandard.decompress(entry.partition(b"\n")[2])
    except zstandard.ZstdError as error:
        raise snapshot.SnapshotError(f"{name} is damaged: {error}") from None
    model = stored.model_from(models, data, name)
    if model.outlier_rate != models.blank.outlier_rate:
        model.outlier_rate = models.blank.outlier_rate
    return model


def by_idleness(entries: Entries) -> Iterator[tuple[Note, bytes]]:
    """Yield the entries with their notes, from the key that has been idle longest."""
    noted = [(facts_of(entry)[0], entry) for entry in entries.values()]
    return iter(sorted(noted, key=lambda pair: pair[0].tick))


class StoredKeys(NamedTuple):
    """What a keyed daemon's checkpoint has for a model. To open all entries takes a while."""

    blank: GradientClustering
    entries: Entries

    def empty(self, extra: Mapping[str, Any]) -> KeyedClustering:
        """Return the keyed model, but for its keys."""
        with snapshot.damaged("the checkpoint"):
            facts = extra["kafka"]["keys"]
            keyed = KeyedClustering(self.blank, facts["by"], facts["max_keys"])
            models = keyed_of(keyed)
            models.blank = self.blank
            models.n_dropped, models.n_dropped_rows = facts["n_dropped"], facts["n_dropped_rows"]
        return keyed


Checkpoint = tuple[GradientClustering | StoredKeys, dict[str, Any]]


def opened(checkpoint: Checkpoint) -> tuple[Any, dict[str, Any]]:
    """Return a checkpoint's model, of either kind, and what a command would store with it."""
    found, extra = checkpoint
    if not isinstance(found, StoredKeys):
        return found, extra
    keyed = found.empty(extra)
    models, outliers = keyed_of(keyed), []
    for note, entry in by_idleness(found.entries):
        models.models[note.key] = model_in(entry, keyed)
        outliers.append((note.key, note.outliers))
    models.trim()
    own = {name: value for name, value in extra["kafka"].items() if name != "keys"}
    return keyed, extra | {"kafka": own, "key_outliers": outliers}
