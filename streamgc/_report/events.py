"""What happened to a cluster, in words."""

from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from streamgc.estimator import Event


def describe_event(event: "Event") -> str:
    """Put what happened to a cluster in one line.

    >>> describe_event({"kind": "merge", "label": 4, "other": 1, "n_learned": 8192, "rows": 310})
    'cluster 4 merged into cluster 1 at row 8,192, with about 310 rows'
    """
    what = {
        "birth": "was born",
        "end": "ended",
        "split": f"split from cluster {event['other']}",
        "merge": f"merged into cluster {event['other']}",
        "relocation": "was relocated",
    }[event["kind"]]
    rows = f"{event['rows']:,} row{'s' * (event['rows'] != 1)}"
    return f"cluster {event['label']} {what} at row {event['n_learned']:,}, with about {rows}"
