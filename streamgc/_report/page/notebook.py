"""The page in a notebook."""

import html

from streamgc._internal import AnyModel
from streamgc._report.page.document import document
from streamgc._report.page.static import page_of

# A frame cannot take its height from what is in it. These suit a model with rows, and one without.
_HEIGHT, _EMPTY_HEIGHT = 1620, 380


def framed(model: AnyModel) -> str:
    """Return the page in a frame that keeps it apart from the notebook, and from the network."""
    page = page_of(model, type(model).__name__)
    has_rows = page["keys"]["n"] if "keys" in page else page["content"]["clusters"]
    # A host in another encoding would alter the script, which its hash would then forbid.
    source = html.escape(document(page)).encode("ascii", "xmlcharrefreplace").decode()
    return (
        '<iframe title="The model\'s clusters" sandbox="allow-scripts" '
        f'height="{_HEIGHT if has_rows else _EMPTY_HEIGHT}" '
        f'style="width: 100%; border: 0" srcdoc="{source}"></iframe>'
    )
