"""The marker with which a plugin offers its losses."""

import pluggy

hookimpl = pluggy.HookimplMarker("streamgc")
