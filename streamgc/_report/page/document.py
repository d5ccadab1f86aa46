"""The page as one HTML document, which asks nothing of the network.

The chart library and the content are packed in base64, so no text of theirs is ever markup.
"""

import base64
import functools
import gzip
import hashlib
from collections.abc import Mapping
from importlib import resources
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import msgspec

from streamgc._internal import AnyModel, key_fields, template_of
from streamgc._wording import feature_name, shortened

_SCRIPTS = (
    *("elements", "common", "pointing", "map", "shares", "clusters", "unusual", "keys"),
    *("status", "live", "main"),
)

encode = msgspec.json.Encoder().encode


def document(page: Mapping[str, Any]) -> str:
    """Return the document for a `page`: its title and facts, and its content unless it is live."""
    library, _ = _library()
    parts = {
        "policy": policy(live=bool(page.get("live"))),
        "style": _asset("page.css"),
        "library": library,
        "page": _packed(encode(page)),
        "script": _script(),
    }
    return _asset("page.html").format_map(parts)


def about(given: AnyModel) -> str:
    """Put the settings that shape the clusters in one line."""
    model, by = template_of(given), " and ".join(map(feature_name, key_fields(given)))
    loss = model.loss if isinstance(model.loss, str) else type(model.loss).__name__
    count = "automatic k" if model.n_clusters == "auto" else f"k = {model.n_clusters}"
    return f"a model for each {by} · " * bool(by) + f"{count} · {shortened(loss, 60)} loss"


def policy(live: bool) -> str:
    """Return a Content-Security-Policy: our two scripts, and no connection but to a daemon."""
    scripts = f"{_digest(_script().encode())} {_library()[1]}"
    return (
        f"default-src 'none'; script-src {scripts}; style-src 'unsafe-inline'; img-src data:; "
        "base-uri 'none'; form-action 'none'" + "; connect-src 'self'" * live
    )


def _asset(name: str) -> str:
    return (resources.files(__package__) / "assets" / name).read_text(encoding="utf-8")


@functools.cache
def _script() -> str:
    return "\n".join(['"use strict";', *(_asset(f"{name}.js") for name in _SCRIPTS)])


@functools.cache
def _library() -> tuple[str, str]:
    """Return plotly.js, packed, and its digest. Its Python package is never imported."""
    spec = find_spec("plotly")
    path = Path(spec.origin if spec and spec.origin else "").parent / "package_data/plotly.min.js"
    if spec is None or not path.is_file():
        raise ValueError("the page needs plotly's copy of plotly.js: pip install plotly")
    source = path.read_bytes()
    return _packed(source), _digest(source)


def _packed(data: bytes) -> str:
    return base64.b64encode(gzip.compress(data, 6, mtime=0)).decode()


def _digest(source: bytes) -> str:
    return f"'sha256-{base64.b64encode(hashlib.sha256(source).digest()).decode()}'"
