"""A model in a pickle: the versioned state, with none of our classes but the user's own loss."""

from collections.abc import Mapping
from typing import Any

from streamgc._model import earlier, parameters, stored_state
from streamgc._model.snapshot import VERSION, check_version, damaged
from streamgc._model.state import State
from streamgc.losses import registry
from streamgc.losses.contract import Loss


def pack(state: State) -> dict[str, Any]:
    """Return a state as plain values, but for what users gave as arguments and feature names."""
    names, arrays = stored_state.export(state)
    loss: Any = state.engine.settings.loss
    arguments = dict(state.arguments.given)
    if type(loss).__module__.startswith("streamgc."):
        loss = registry.describe(loss)
        arguments["loss"] = arguments["loss"] if isinstance(arguments["loss"], str) else None
    return {
        "version": VERSION,
        "arguments": arguments,
        "loss": loss,
        "features": names,
        "arrays": arrays,
    }


def unpack(packed: Mapping[str, Any]) -> State:
    """Return the state that `pack` was given, in this release or an earlier one."""
    with damaged("the pickle"):
        check_version("the pickle", packed["version"])
        loss, names = packed["loss"], list(packed["features"])
        loss = loss if isinstance(loss, Loss) else registry.build(*loss)
        blank = parameters.new_state(
            {**earlier.LATER_ARGUMENTS, **packed["arguments"], "loss": loss}
        )
        shown = packed["arguments"]["loss"]
        given = {**blank.arguments.given, "loss": loss if shown is None else shown}
        blank = blank.but(arguments=blank.arguments._replace(given=given))
        scale, unnamed = blank.engine.settings.scale, packed.get("unnamed", False)
        arrays = earlier.upgrade(packed["version"], packed["arrays"], scale, len(names), unnamed)
        return stored_state.restore(blank, names, arrays)


def take_state(attributes: dict[str, Any]) -> State:
    """Remove a model's state from its pickled attributes, which leaves those that users added."""
    if "_learner" not in attributes:
        return unpack(attributes.pop("_state", {}))
    with damaged("the pickle"):
        arguments = {name: attributes.pop(name) for name in earlier.ARGUMENTS}
        return unpack(
            {**earlier.from_pickled_objects(attributes.pop("_learner")), "arguments": arguments}
        )
