"""Losses by name."""

import difflib
import functools
import inspect
import math
import reprlib
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from streamgc.losses import discovery, names
from streamgc.losses.contract import Loss, LossError
from streamgc.losses.validation import loss_class, validate

# Reading a signature takes longer than all else that goes into a new model.
_signature: Callable[[type], inspect.Signature] = functools.lru_cache(inspect.signature)


def resolve(loss: str | Loss) -> Loss:
    """Return a complete loss, given an instance or a name such as `huber:delta=3`."""
    if isinstance(loss, str):
        return build(*names.parse(loss))
    if isinstance(loss, Loss):
        return validate(loss)
    if isinstance(loss, type):
        title = loss_class(loss).__name__
        raise LossError(f"loss must be an instance, not a class; pass {title}()")
    if any(hasattr(loss, member) for member in ("g", "f", "grad_f")):
        loss_class(type(loss))
    raise LossError(f"loss must be a name or a streamgc.Loss, not {reprlib.repr(loss)}")


def build(name: str, parameters: Mapping[str, Any]) -> Loss:
    """Make the loss registered as `name`.

    Both arguments may come from a file: the name is only ever looked up, never imported.
    """
    kind = find(name)
    if not isinstance(parameters, Mapping):
        raise LossError(f"parameters of loss {name!r} must be named: {reprlib.repr(parameters)}")
    _check_arguments(name, kind, parameters)
    try:
        loss = kind(**parameters)
    except Exception as error:
        cause = str(error) if isinstance(error, ValueError) else discovery.explain(error)
        raise LossError(f"loss {name!r}: {cause}") from error
    return validate(loss)


def describe(loss: Loss) -> tuple[str, dict[str, Any]]:
    """Return the registered name and JSON-ready parameters from which `build` remakes `loss`."""
    name = _name_of(type(loss))
    accepted = parameters_of(type(loss))
    try:
        stored = loss._get_params()
    except AttributeError as error:
        raise LossError(
            f"loss {name!r} must store each constructor argument under its own name: {error}"
        ) from error

    parameters = {}
    for key, value in stored.items():
        try:
            parameters[key] = plain(value)
        except ValueError as error:
            if key in accepted and value is accepted[key].default:
                continue  # the constructor supplies it again
            raise LossError(f"parameter {key} of loss {name!r} cannot be saved: {error}") from None
    return name, parameters


def find(name: str) -> type[Loss]:
    """Return the one class that is registered as `name`."""
    # A second look finds a plugin that was installed while this process ran.
    offers = discovery.catalog().named(name) or discovery.catalog(refresh=True).named(name)
    if not offers:
        raise LossError(_unknown(name))
    if len(offers) > 1:
        packages = " and ".join(offer.package for offer in offers)
        raise LossError(
            f"loss {name!r} is offered by {packages}; uninstall one, or pass an instance"
        )
    try:
        return loss_class(offers[0].kind)
    except LossError as error:
        raise LossError(f"loss {name!r} of {offers[0].package}: {error}") from None


def parameters_of(kind: type) -> dict[str, inspect.Parameter]:
    """Return the named parameters of a constructor."""
    return {
        key: parameter
        for key, parameter in _signature(kind).parameters.items()
        if parameter.kind not in (parameter.VAR_POSITIONAL, parameter.VAR_KEYWORD)
    }


def required_by(kind: type[Loss]) -> list[str]:
    """Return the parameters that have no default."""
    return [key for key, p in parameters_of(kind).items() if p.default is p.empty]


def plain(value: Any) -> Any:
    """Return a parameter as JSON holds it, with arrays and tuples as lists."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    elif hasattr(value, "__array__"):
        value = np.asarray(value).tolist()
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    if isinstance(value, Mapping) and all(isinstance(key, str) for key in value):
        return {key: plain(item) for key, item in value.items()}
    if value is None or isinstance(value, str | int):
        return value
    if isinstance(value, float) and math.isfinite(value):
        return value
    raise ValueError(f"{reprlib.repr(value)} is not a finite number, text, None or a list of them")


def _name_of(kind: type[Loss]) -> str:
    for refresh in (False, True):
        found = discovery.catalog(refresh)
        aliases = [offer.name for offer in found.offers if offer.kind is kind]
        if aliases:
            name = min(aliases, key=lambda alias: len(found.named(alias)))
            find(name)  # a name that clashes could be saved, but never loaded
            return name
    raise LossError(
        f"{kind.__name__} is not a registered loss, so a snapshot could not name it; "
        "offer it from a plugin's streamgc_losses hook, or use pickle"
    )


def _check_arguments(name: str, kind: type[Loss], given: Mapping[str, Any]) -> None:
    accepted = parameters_of(kind)
    takes_any = any(p.kind is p.VAR_KEYWORD for p in _signature(kind).parameters.values())
    for key in given:
        if key not in accepted and not takes_any:
            raise LossError(
                f"loss {name!r} has no parameter {key!r}; it takes {', '.join(accepted) or 'none'}"
            )
    if missing := [key for key in required_by(kind) if key not in given]:
        pairs = ",".join(f"{key}=..." for key in missing)
        raise LossError(f"loss {name!r} needs {' and '.join(missing)}; write {name}:{pairs}")


def _unknown(name: object) -> str:
    found = discovery.catalog()
    known = sorted({offer.name for offer in found.offers})
    text = str(name).lower()
    near = difflib.get_close_matches(text, known)
    near = near or [other for other in known if text and other.startswith(text)]
    parts = [f"unknown loss {reprlib.repr(name)}"]
    if not discovery.autoload():
        parts.append(f"plugins are off because {discovery.DISABLE_AUTOLOAD} is set")
    parts += map(str, found.broken)
    parts.append(
        f"did you mean {' or '.join(map(repr, near))}?"
        if near
        else f"install the plugin that offers it, or choose from {', '.join(known)}"
    )
    return "; ".join(parts)
