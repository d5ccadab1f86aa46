"""The state folder: a lock, the newest checkpoint and the one before it.

A model for each key has one database in place of those two.
A checkpoint holds the window's rows, so all of it is private to its owner.
"""

import contextlib
import logging
import os
from pathlib import Path
from typing import Any, Self

import filelock

from streamgc._atomic import atomic_write, sync_folder
from streamgc._internal import dump_model, load_model, model_of
from streamgc._model import snapshot
from streamgc.estimator import GradientClustering
from streamgc.kafka._service.keyed import database
from streamgc.kafka._service.keyed.entries import Checkpoint, KeyChanges, opened

log = logging.getLogger("streamgc")

_NEWEST, _PREVIOUS, _NEXT = "checkpoint", "checkpoint.previous", "checkpoint.next"
_REFUSED, _LOCK = "checkpoint.refused", "lock"
_FILE_MODE, _FOLDER_MODE = 0o600, 0o700


def load_checkpoint(folder: str | os.PathLike[str]) -> tuple[Any, dict[str, Any]]:
    """Return the model of either kind in a state folder, and what the daemon stored with it.

    This changes nothing, and works while a daemon runs. If the newest checkpoint cannot be read,
    it warns and takes the previous one.
    """
    found = _load(Path(folder))
    if found is None:
        raise ValueError(f"{folder} holds no checkpoint; give the --state folder of a daemon")
    return opened(found[1])


def _load(folder: Path) -> tuple[str, Checkpoint] | None:
    if (keyed := database.read(folder)) is not None:
        return _NEWEST, keyed
    faults = []
    for name in (_NEWEST, _PREVIOUS):
        try:
            model, extra = load_model(folder / name)
        except FileNotFoundError:
            continue  # the newest is also absent for an instant while the two change places
        except (ValueError, OSError) as error:
            faults.append(str(error))
            continue
        if faults:
            log.warning("%s; falling back on %s", faults[0], folder / name)
        return name, (model, extra)
    if faults:
        raise ValueError(f"no checkpoint in {folder} can be used: {'; '.join(faults)}")
    return None


class StateFolder:
    """A `CheckpointStore` in a folder, which one daemon holds for the length of a `with` block."""

    def __init__(self, path: str | os.PathLike[str]) -> None:
        self.path = Path(path)
        self._lock = filelock.FileLock(self.path / _LOCK, timeout=0, mode=_FILE_MODE)
        self._newest_is_sound = False

    def __str__(self) -> str:
        return str(self.path)

    def __enter__(self) -> Self:
        self.path.mkdir(_FOLDER_MODE, parents=True, exist_ok=True)
        try:
            self._lock.acquire()
        except filelock.Timeout:
            raise ValueError(
                f"another daemon is already running on the state folder {self.path}; "
                "stop it, or give this one its own --state"
            ) from None
        for draft in (*self.path.glob(f".{_NEXT}.*.tmp"), self.path / _NEXT):
            draft.unlink(missing_ok=True)
        self._make_private()
        return self

    def __exit__(self, *_: object) -> None:
        self._lock.release()

    def load(self) -> Checkpoint | None:
        """Return the newest sound checkpoint, or None if there has never been one."""
        found = _load(self.path)
        if found is None:
            return None
        self._newest_is_sound = found[0] == _NEWEST
        return found[1]

    def check(self) -> None:
        """The lock keeps any other daemon out."""

    def save(
        self, model: GradientClustering, extra: dict[str, Any], keys: KeyChanges | None = None
    ) -> None:
        """Write a checkpoint. A failure at any point leaves a sound one in place."""
        if keys is None:
            self._replace(model, extra)
        else:
            first = not self._newest_is_sound
            database.write(self.path, dump_model(model, extra), keys, _FILE_MODE, first=first)
        self._newest_is_sound = True
        sync_folder(self.path)

    def _replace(self, model: GradientClustering, extra: dict[str, Any]) -> None:
        with atomic_write(self.path / _NEXT, _FILE_MODE) as file:
            file.writelines(snapshot.dump(model_of(model), extra))
        # A refused file must not displace the good one, and may yet be of use to a newer version.
        aside = _PREVIOUS if self._newest_is_sound else _REFUSED
        with contextlib.suppress(FileNotFoundError):
            os.replace(self.path / _NEWEST, self.path / aside)
        os.replace(self.path / _NEXT, self.path / _NEWEST)

    def _make_private(self) -> None:
        """Close what was made or copied with another mode. A folder with other uses stays open."""
        ours = {_NEWEST, _PREVIOUS, _REFUSED, _LOCK, *database.FILES}
        found = set(os.listdir(self.path))
        modes = {self.path / name: _FILE_MODE for name in ours & found}
        if found <= ours:
            modes[self.path] = _FOLDER_MODE
        for path, mode in modes.items():
            with contextlib.suppress(PermissionError):  # the root of a volume is seldom ours
                path.chmod(mode)
