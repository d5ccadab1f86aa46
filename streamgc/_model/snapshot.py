"""The snapshot file. docs/snapshots.md describes its format."""

import hashlib
import json
import math
import os
import struct
from collections.abc import Callable, Hashable, Iterable, Mapping
from typing import Any, TypeVar

import numpy as np

from streamgc._atomic import atomic_write
from streamgc._core import state
from streamgc._model.features import Features
from streamgc._model.learner import Learner
from streamgc.losses import registry
from streamgc.losses.contract import LossError

Model = TypeVar("Model")

VERSION = 1
_MAGIC = b"STREAMGC"
_PREFIX = struct.Struct("<8sIQ")  # magic, version, length of the header
_DIGEST_BYTES = 32
_TYPES = {"f": "<f8", "i": "<i8"}
_PLAIN = (
    "n_clusters", "window_size", "batch_size", "halflife", "max_age", "step_size", "relocate",
    "scale", "missing", "seed",
)  # fmt: skip


class SnapshotError(ValueError):
    """A file is not a snapshot, is damaged, is from a newer release, or needs a missing loss."""


def describe(arguments: Mapping[str, Any], learner: Learner) -> dict[str, Any]:
    """Return a model's constructor arguments but `init`, ready for JSON."""
    name, parameters = registry.describe(learner.stream.engine.settings.loss)
    described = {key: registry.plain(arguments[key]) for key in _PLAIN}
    return {"loss": {"name": name, "parameters": parameters}, **described}


def write(
    path: str | os.PathLike[str], arguments: Mapping[str, Any], learner: Learner, extra: Any
) -> None:
    """Store a model, given its constructor arguments and its state, with JSON-ready `extra`."""
    arrays, init = state.export(learner.stream), learner.init
    if init is not None:
        arrays["init"] = init.values
    header = {
        "settings": describe(arguments, learner),
        "loss_text": arguments["loss"] if isinstance(arguments["loss"], str) else None,
        "features": _encode_names(learner.features.columns),
        "features_unnamed": learner.features.unnamed,
        "init_features": None if init is None or init.names is None else _encode_names(init.names),
        "arrays": [[name, _TYPES[a.dtype.kind], a.shape] for name, a in arrays.items()],
        "extra": extra,
    }
    text = json.dumps(header, allow_nan=False).encode("ascii")
    digest = hashlib.sha256()
    cells = (np.ascontiguousarray(a, _TYPES[a.dtype.kind]).ravel().data for a in arrays.values())
    with atomic_write(path) as file:
        for part in (memoryview(_PREFIX.pack(_MAGIC, VERSION, len(text)) + text), *cells):
            digest.update(part)
            file.write(part)
        file.write(digest.digest())


def read(
    path: str | os.PathLike[str],
    build: Callable[..., Model],
    learner_of: Callable[[Model], Learner],
) -> tuple[Model, dict[str, Any]]:
    """Remake a stored model with `build`, and return it with its `extra`."""
    name = os.fspath(path)
    with open(path, "rb") as file:
        prefix = file.read(_PREFIX.size)
        if not prefix.startswith(_MAGIC):
            why = "" if prefix else ": it is empty"
            raise SnapshotError(f"{name!r} is not a streamgc snapshot{why}")
        content = memoryview(file.read())
    try:
        if len(prefix) < _PREFIX.size:
            raise ValueError("it is cut short")
        _, version, header_length = _PREFIX.unpack(prefix)
        if version > VERSION:
            raise SnapshotError(
                f"{name!r} has format version {version}, which is newer than the version "
                f"{VERSION} that this release reads; upgrade streamgc"
            )
        body, digest = content[:-_DIGEST_BYTES], hashlib.sha256(prefix)
        digest.update(body)
        if version < 1 or digest.digest() != content[-_DIGEST_BYTES:]:
            raise ValueError("its checksum does not match, so it was changed or cut short")
        header = json.loads(bytes(body[:header_length]))
        arrays = _split(body[header_length:], header["arrays"])
        model = build(**_arguments(header, arrays))
        learner = learner_of(model)
        names = _decode_names(header["features"])
        learner.features = Features(names, unnamed=bool(header["features_unnamed"]))
        state.restore(learner.stream, arrays, len(names))
        return model, dict(header["extra"])
    except SnapshotError:
        raise
    except LossError as error:
        raise SnapshotError(f"{name!r} needs a loss that cannot be made here: {error}") from error
    except (ValueError, TypeError, LookupError, OverflowError, RecursionError) as error:
        cause = error if type(error) is ValueError else f"its header is malformed ({error!r})"
        raise SnapshotError(f"{name!r} is damaged: {cause}") from error


def _split(data: memoryview, listing: Iterable[Any]) -> dict[str, np.ndarray]:
    arrays, start = {}, 0
    for name, kind, shape in listing:
        if kind not in _TYPES.values() or not all(type(n) is int and n >= 0 for n in shape):
            raise ValueError(f"array {name!r} has an unknown type or shape")
        stop = start + 8 * math.prod(shape)
        if stop > len(data):
            raise ValueError(f"array {name!r} runs past the end")
        arrays[name] = np.frombuffer(data[start:stop], kind).astype(kind[1:]).reshape(shape)
        start = stop
    if start != len(data):
        raise ValueError("it has bytes that belong to no array")
    return arrays


def _arguments(header: Mapping[str, Any], arrays: Mapping[str, np.ndarray]) -> dict[str, Any]:
    settings, init = header["settings"], arrays.get("init")
    loss = registry.build(settings["loss"]["name"], settings["loss"]["parameters"])
    # The user's own spelling is kept unless it has come to mean other parameters.
    text = header["loss_text"]
    same = text is not None and registry.describe(registry.resolve(text)) == registry.describe(loss)
    arguments = {key: settings[key] for key in _PLAIN} | {"loss": text if same else loss}
    if init is None or header["init_features"] is None:
        return arguments | {"init": init}
    names = _decode_names(header["init_features"])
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
