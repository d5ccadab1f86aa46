"""What is known of each installed loss, for `streamgc losses`."""

import inspect
from typing import Any, NamedTuple

from streamgc.losses import discovery, names, registry
from streamgc.losses.checker import check_loss
from streamgc.losses.contract import LossError


class Entry(NamedTuple):
    """One offered loss, ready for JSON. What could not be learned is None."""

    name: str
    package: str
    summary: str
    parameters: dict[str, Any]  # with their defaults; None for those in `required`
    required: list[str]
    L: float | None = None
    guarantee: str | None = None
    checked_as: str | None = None  # the name, with example values for required parameters
    error: str | None = None


def entries() -> list[Entry]:
    """Build and check every offered loss. One that fails is listed with its error."""
    return [_entry(offer) for offer in discovery.catalog().offers]


def example(name: str) -> dict[str, Any]:
    """Return values for a loss's required parameters, from river's `_unit_test_params`."""
    kind = registry.find(name)
    required = registry.required_by(kind)
    try:
        given = next(iter(kind._unit_test_params()), {}) if required else {}
        return {key: registry.plain(given[key]) for key in required if key in given}
    except Exception as error:
        raise LossError(
            f"loss {name!r} has no usable example: {discovery.explain(error)}"
        ) from error


def _entry(offer: discovery.Offer) -> Entry:
    entry = Entry(offer.name, offer.package, summary="", parameters={}, required=[])
    try:
        kind = registry.find(offer.name)
        entry = entry._replace(
            summary=(kind.__doc__ or "").strip().partition("\n")[0],
            parameters={key: _default(p) for key, p in registry.parameters_of(kind).items()},
            required=registry.required_by(kind),
        )
        parameters = example(offer.name)
        if len(parameters) < len(entry.required):
            return entry  # usable, but only its user can supply what a check needs
        loss = registry.build(offer.name, parameters)
        return entry._replace(
            L=float(loss.L),
            guarantee=check_loss(loss).verdict,
            checked_as=names.spell(offer.name, parameters),
        )
    except Exception as error:
        cause = str(error) if isinstance(error, LossError) else discovery.explain(error)
        return entry._replace(error=cause)


def _default(parameter: inspect.Parameter) -> Any:
    if parameter.default is parameter.empty:
        return None
    try:
        return registry.plain(parameter.default)
    except ValueError:
        return repr(parameter.default)
