"""Find the installed plugins, and ask each for its losses."""

import logging
import os
import re
from collections.abc import Mapping
from functools import cache
from importlib import metadata
from typing import NamedTuple

import pluggy

from streamgc.losses import builtin, hooks
from streamgc.losses.contract import LossError

DISABLE_AUTOLOAD = "STREAMGC_DISABLE_PLUGIN_AUTOLOAD"

_HOOK = hooks.streamgc_losses.__name__
_NAME = re.compile(r"\w[\w.-]*")  # nothing that `name:key=value,key=value` would misread

logger = logging.getLogger("streamgc")


class Offer(NamedTuple):
    """One entry of a plugin's answer. `kind` is checked when the name is used."""

    name: str
    kind: object
    package: str


class BrokenPlugin(NamedTuple):
    """A plugin that offers nothing, and why."""

    plugin: str
    package: str
    cause: str

    def __str__(self) -> str:
        return f"plugin {self.plugin!r} of {self.package} was skipped: {self.cause}"


class Catalog(NamedTuple):
    """Everything that discovery found."""

    offers: tuple[Offer, ...]
    broken: tuple[BrokenPlugin, ...]

    def named(self, name: str) -> list[Offer]:
        """Return the offers of one name: more than one is a clash."""
        return [offer for offer in self.offers if offer.name == name]


_catalogs: dict[bool, Catalog] = {}


def autoload() -> bool:
    """Return whether installed plugins are to be imported."""
    return os.environ.get(DISABLE_AUTOLOAD, "").lower() in ("", "0", "false", "no")


def catalog(refresh: bool = False) -> Catalog:
    """Return the built-in and installed losses, looking for them on the first call."""
    wanted = autoload()
    if wanted in _catalogs and not refresh:
        return _catalogs[wanted]

    offers = _ask(builtin, "streamgc", "streamgc")
    broken = []
    complete = True
    # pluggy's own loader would stop at the first plugin that fails to import.
    for entry in _entry_points() if wanted else ():
        package = _package(entry)
        try:
            plugin = entry.load()
            if _still_importing(plugin):
                complete = False
                continue
            answer = _ask(plugin, entry.name, package)
        except (Exception, SystemExit) as error:
            cause = str(error) if isinstance(error, LossError) else explain(error)
            broken.append(BrokenPlugin(entry.name, package, cause))
            continue
        # One class that arrives twice under one name is no clash.
        offers += [
            new
            for new in answer
            if not any(new.name == old.name and new.kind is old.kind for old in offers)
        ]

    found = Catalog(tuple(offers), tuple(broken))
    if complete:
        _catalogs[wanted] = found
    for failure in broken:
        _warn_once(failure)
    return found


def explain(error: BaseException) -> str:
    """Put an error from a plugin's code on one line."""
    return " ".join(f"{type(error).__name__}: {error}".split())


def _entry_points() -> list[metadata.EntryPoint]:
    return sorted(metadata.entry_points(group=hooks.PROJECT), key=lambda e: (_package(e), e.name))


def _package(entry: metadata.EntryPoint) -> str:
    return (entry.dist.name if entry.dist else None) or entry.value


def _still_importing(plugin: object) -> bool:
    """Return whether it is this plugin's own import that asks for a loss, ahead of its hook."""
    return bool(getattr(getattr(plugin, "__spec__", None), "_initializing", False))


def _ask(plugin: object, name: str, package: str) -> list[Offer]:
    # A manager for each plugin ties every answer, and every failure, to its author.
    manager = pluggy.PluginManager(hooks.PROJECT)
    manager.add_hookspecs(hooks)
    manager.register(plugin, name)
    try:
        manager.check_pending()
    except pluggy.PluginValidationError:
        strays = [hook.name for hook in manager.get_hookcallers(plugin) or () if hook.name != _HOOK]
        raise LossError(f"unknown hook {', '.join(strays)}; the hook is named {_HOOK}") from None
    if not manager.hook.streamgc_losses.get_hookimpls():
        raise LossError(f"it has no function {_HOOK} marked with @streamgc.hookimpl")

    offers = []
    for answer in manager.hook.streamgc_losses() or [None]:
        if not isinstance(answer, Mapping):
            raise LossError(f"{_HOOK} must return {{name: class}}, not {type(answer).__name__}")
        for key, kind in answer.items():
            if not isinstance(key, str) or not _NAME.fullmatch(key):
                raise LossError(f"{key!r} cannot name a loss; use letters, digits, '_', '-', '.'")
            offers.append(Offer(key, kind, package))
    return offers


@cache
def _warn_once(failure: BrokenPlugin) -> None:
    logger.warning("%s", failure)
