"""The snapshot file. docs/snapshots.md describes its format."""

import contextlib
import hashlib
import json
import math
import os
import struct
from collections.abc import Hashable, Iterable, Iterator, Mapping
from typing import Any, BinaryIO, NamedTuple

import numpy as np

from streamgc._atomic import atomic_write
from streamgc._model import earlier, parameters, stored_state
from streamgc._model.model import Model
from streamgc._model.state import State
from streamgc.losses import registry
from streamgc.losses.contract import LossError

VERSION = 3
_MAGIC = b"STREAMGC"
_PREFIX = struct.Struct("<8sIQ")  # magic, version, length of the header
_DIGEST_BYTES = 32
_TYPES = ("<f8", "<f4", "<i8", "|u1")


class SnapshotError(ValueError):
    """A file is not a snapshot, is damaged, is from a newer release, or needs a missing loss."""


def describe(state: State) -> dict[str, Any]:
    """Return a model's constructor arguments but `init`, ready for JSON."""
    name, given = registry.describe(state.engine.settings.loss)
    plain = {
        key: value for key, value in state.arguments.given.items() if key not in ("loss", "init")
    }
    return {"loss": {"name": name, "parameters": given}, **registry.plain(plain)}


def write(path: str | os.PathLike[str], model: Model, extra: Any) -> None:
    """Store a model, with JSON-ready `extra`."""
    pieces = dump(model, extra)
    with atomic_write(path) as file:
        file.writelines(pieces)


def dump(model: Model, extra: Any) -> list[memoryview]:
    """Return the pieces of a snapshot, which share their memory with the model."""
    return sealed(*contents(model, extra))


def contents(model: Model, extra: Any) -> tuple[dict[str, Any], dict[str, np.ndarray]]:
    """Return a snapshot's header and arrays."""
    state, (names, arrays) = model.locked(lambda: (model.state, stored_state.export(model.state)))
    loss = state.arguments.given["loss"]
    header = {
        "settings": describe(state),
        "loss_text": loss if isinstance(loss, str) else None,
        "features": _encode_names(names),
        "init_features": None,
        "extra": extra,
    }
    if state.arguments.init is not None:
        own, rows = state.arguments.init
        arrays |= {"init": rows}
        header |= {
            "init_features": None if own.unnamed else _encode_names(own.names),
            "init_span": own.span,
        }
    return header, arrays


def sealed(header: dict[str, Any], arrays: dict[str, np.ndarray]) -> list[memoryview]:
    """Return the pieces of the file that holds a header and arrays."""
    arrays = {name: a.astype(a.dtype.newbyteorder("<"), copy=False) for name, a in arrays.items()}
    header["arrays"] = [[name, a.dtype.str, a.shape] for name, a in arrays.items()]
    text = json.dumps(header, allow_nan=False).encode("ascii")
    pieces = [memoryview(_PREFIX.pack(_MAGIC, VERSION, len(text)) + text)]
    pieces += [a.ravel().data for a in arrays.values()]
    digest = hashlib.sha256()
    for piece in pieces:
        digest.update(piece)
    return [*pieces, memoryview(digest.digest())]


class Opened(NamedTuple):
    """A snapshot whose checksum holds, and what errors call it."""

    name: str
    version: int
    header: dict[str, Any]
    arrays: dict[str, np.ndarray]

    @classmethod
    def at(cls, path: str | os.PathLike[str]) -> "Opened":
        """Read a file."""
        with open(path, "rb") as file:
            return cls.of(file, repr(os.fspath(path)))

    @classmethod
    def of(cls, file: BinaryIO, name: str) -> "Opened":
        """Read an open file."""
        prefix = file.read(_PREFIX.size)
        if not prefix.startswith(_MAGIC):
            why = "" if prefix else ": it is empty"
            raise SnapshotError(f"{name} is not a streamgc snapshot{why}")
        content = memoryview(file.read())
        with damaged(name):
            if len(prefix) < _PREFIX.size:
                raise ValueError("it is cut short")
            _, version, header_length = _PREFIX.unpack(prefix)
            check_version(name, version)
            body, digest = content[:-_DIGEST_BYTES], hashlib.sha256(prefix)
            digest.update(body)
            if digest.digest() != content[-_DIGEST_BYTES:]:
                raise ValueError("its checksum does not match, so it was changed or cut short")
            header = json.loads(bytes(body[:header_length]))
            return cls(name, version, header, _split(body[header_length:], header["arrays"]))

    def extra(self) -> dict[str, Any]:
        """Return what was stored beside the model."""
        with damaged(self.name):
            return dict(self.header["extra"])

    def state(self, blank: State | None = None) -> State:
        """Return the model's state. It shares the settings of `blank`, if they are its own."""
        header = self.header
        with damaged(self.name):
            if blank is None or header["settings"] != describe(blank):
                blank = parameters.new_state(_arguments(header, self.arrays))
            names = _decode_names(header["features"])
            unnamed = bool(header.get("features_unnamed"))
            scale = blank.engine.settings.scale
            arrays = earlier.upgrade(self.version, self.arrays, scale, len(names), unnamed)
            return stored_state.restore(blank, names, arrays)


def read(path: str | os.PathLike[str]) -> tuple[State, dict[str, Any]]:
    """Return a stored model's state, and its `extra`."""
    return single(Opened.at(path))


def parse(file: BinaryIO, name: str) -> tuple[State, dict[str, Any]]:
    """Read an open snapshot, which errors call `name`."""
    return single(Opened.of(file, name))


def single(opened: Opened) -> tuple[State, dict[str, Any]]:
    """Return the state and the `extra` of a snapshot that is to have no keys."""
    if "keyed" in opened.header:
        raise SnapshotError(
            f"{opened.name} holds a model for each key; open it with KeyedClustering.load"
        )
    return opened.state(), opened.extra()


def check_version(name: str, version: int) -> None:
    """Refuse a format that no release so far has written."""
    if version < 1:
        raise ValueError(f"it has the format version {version}")
    if version > VERSION:
        raise SnapshotError(
            f"{name} has format version {version}, which is newer than the version "
            f"{VERSION} that this release reads; upgrade streamgc"
        )


@contextlib.contextmanager
def damaged(name: str) -> Iterator[None]:
    """Turn whatever is wrong with something stored into a SnapshotError that names it."""
    try:
        yield
    except SnapshotError:
        raise
    except LossError as error:
        raise SnapshotError(f"{name} needs a loss that cannot be made here: {error}") from error
    except (
        ValueError,
        TypeError,
        LookupError,
        AttributeError,
        OverflowError,
        RecursionError,
    ) as error:
        cause = error if type(error) is ValueError else f"its header is malformed ({error!r})"
        raise SnapshotError(f"{name} is damaged: {cause}") from error


def _split(data: memoryview, listing: Iterable[Any]) -> dict[str, np.ndarray]:
    arrays, start = {}, 0
    for name, kind, shape in listing:
        if kind not in _TYPES or not all(type(n) is int and n >= 0 for n in shape):
            raise ValueError(f"array {name!r} has an unknown type or shape")
        stop = start + np.dtype(kind).itemsize * math.prod(shape)
        if stop > len(data):
            raise ValueError(f"array {name!r} runs past the end")
        arrays[name] = np.frombuffer(data[start:stop], kind).reshape(shape)
        start = stop
    if start != len(data):
        raise ValueError("it has bytes that belong to no array")
    return arrays


def _arguments(header: Mapping[str, Any], arrays: Mapping[str, np.ndarray]) -> dict[str, Any]:
    settings, init = header["settings"], arrays.get("init")
    init = None if init is None else np.array(init, float)
    loss = registry.build(settings["loss"]["name"], settings["loss"]["parameters"])
    # The user's own spelling is kept unless it has come to mean other parameters.
    text = header["loss_text"]
    same = text is not None and registry.describe(registry.resolve(text)) == registry.describe(loss)
    arguments = {key: settings[key] for key in earlier.ARGUMENTS if key != "init"} | {
        "loss": text if same else loss
    }
    arguments |= {key: settings.get(key, value) for key, value in earlier.LATER_ARGUMENTS.items()}
    if init is None or header["init_features"] is None:
        return arguments | {"init": init}
    names = _decode_names(header["init_features"])
    if span := header.get("init_span"):
        from scipy.sparse import csr_array

        rows, columns = np.nonzero(init)
        cells = init[rows, columns], (rows, np.array(names, np.int64)[columns])
        return arguments | {"init": csr_array(cells, shape=(len(init), span))}
    centers = {label: dict(zip(names, row, strict=True)) for label, row in enumerate(init.tolist())}
    return arguments | {"init": centers}


def _encode_names(names: Iterable[Hashable]) -> list[Any]:
    """Names keep their type. A tuple becomes a list, which could not itself be a name."""
    try:
        return [registry.plain(name) for name in names]
    except ValueError as error:
        raise ValueError(f"a feature's name cannot be saved: {error}") from None


def _decode_names(names: list[Any]) -> list[Hashable]:
    def decode(name: Any) -> Any:
        return tuple(map(decode, name)) if isinstance(name, list) else name

    decoded = list(decode(names))
    if len(set(decoded)) != len(decoded):
        raise ValueError("a feature is named twice")
    return decoded
