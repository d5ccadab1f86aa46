"""The page of a model, or of a model for each key, as a file of bounded size."""

import itertools
from collections import Counter
from collections.abc import Mapping
from typing import Any

from streamgc._internal import AnyModel, freeze, keyed_of
from streamgc._keyed.keys import Key
from streamgc._report.page.alone import MOST_ROWS, collect_unusual, past_of
from streamgc._report.page.content import Content, Painter
from streamgc._report.page.document import about, encode
from streamgc._report.page.listing import first_keys, listed_keys, listed_rows
from streamgc._report.page.unusual import UnusualRows
from streamgc._wording import shortened
from streamgc.keyed import KeyedClustering

# A file lists this many keys, and draws the first of them,
_MOST_LISTED, _MOST_DRAWN = 10_000, 50
# until the drawings take this many bytes before packing. The rows of the others take as many.
_MOST_BYTES = 3_000_000


def page_of(
    model: AnyModel, title: str, flagged: Mapping[Key, int] | None = None
) -> dict[str, Any]:
    """Return what `document` needs to show a model by the rows that it holds.

    Keys are ranked by the outliers among those, unless it is known how many each has had `flagged`.
    """
    facts = {"title": shortened(title, 200), "about": about(model), "use": "model"}
    unusual = UnusualRows()
    if isinstance(model, KeyedClustering):
        held = {
            key: collect_unusual(own, freeze(own, MOST_ROWS), key, unusual)
            for key, own in list(keyed_of(model).models.items())
            if flagged is None or key in flagged
        }
        parts = keyed_parts(model, +Counter(held if flagged is None else flagged), unusual)
        return facts | parts | {"flagged": flagged is not None}
    window = freeze(model, MOST_ROWS)
    collect_unusual(model, window, None, unusual)
    content = Painter().content(window, past_of(model, window), unusual=unusual.ranked())
    return facts | {"content": content}


def keyed_parts(
    model: KeyedClustering, outliers: Mapping[Key, int], unusual: UnusualRows
) -> dict[str, Any]:
    """Return the list of keys, and what the page shows of each that is opened."""
    models = dict(keyed_of(model).models)
    keys = models.keys() | outliers.keys()
    ids = {key: str(i) for i, key in enumerate(first_keys(keys, outliers, _MOST_LISTED))}
    contents: dict[str | None, Content] = {}
    room = _MOST_BYTES
    for key in itertools.islice(filter(models.__contains__, ids), _MOST_DRAWN):
        window = freeze(own := models[key], MOST_ROWS)
        content = Painter().content(window, past_of(own, window), unusual=unusual.ranked(key))
        contents[ids[key]] = content
        if (room := room - len(encode(content))) < 0:
            break
    n_drawn, room = len(contents), _MOST_BYTES
    for key in filter(outliers.get, ids):
        if ids[key] not in contents and room > 0:
            contents[ids[key]] = {"unusual": listed_rows(unusual.ranked(key))}
            room -= len(encode(contents[ids[key]]))
    n_learned = {key: own.n_learned for key, own in models.items()}
    listed = listed_keys(ids, ids.get, n_learned, outliers, unusual) | {
        "n_learned": model.n_learned,
        "n_dropped": model.n_dropped,
        "n_left_out": len(keys) - len(ids),
        "n_drawn": n_drawn,
    }
    return {"keys": listed, "contents": contents}
