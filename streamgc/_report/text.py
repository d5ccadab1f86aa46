"""The words of reports: users' text made fit to be shown, and what happened to a cluster."""

from typing import TYPE_CHECKING

from streamgc._wording import feature_name, safe, shortened, without_residue

if TYPE_CHECKING:
    from streamgc.estimator import Event

__all__ = ["describe_event", "feature_name", "safe", "shortened", "without_residue"]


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
