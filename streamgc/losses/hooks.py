"""The hook through which plugins, and streamgc itself, offer losses."""

from collections.abc import Mapping
from typing import TYPE_CHECKING

import pluggy

if TYPE_CHECKING:
    from streamgc.losses.contract import Loss

PROJECT = "streamgc"  # pluggy's project name, and the entry-point group

hookimpl = pluggy.HookimplMarker(PROJECT)
hookspec = pluggy.HookspecMarker(PROJECT)


@hookspec
def streamgc_losses() -> Mapping[str, type["Loss"]]:
    """Return loss classes, under the names by which users ask for them."""
    raise NotImplementedError
