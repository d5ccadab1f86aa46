"""Descriptions as plain values, which JSON can hold."""

from typing import Any, NotRequired, TypedDict

from streamgc._describe.clusters import Described
from streamgc._describe.traits import Figure, Share
from streamgc._wording import plain_name


class Description(TypedDict):
    """What `GradientClustering.describe` says of one cluster; docs/python.md has each part."""

    rows: int
    share: float
    trend: str
    set_apart_by: list[dict[str, Any]]
    other_features: list[dict[str, Any]]
    words: list[dict[str, Any]]
    values: NotRequired[list[dict[str, Any]]]
    typical: list[dict[str | int, float | str | None]]


def plain(described: Described) -> dict[int, Description]:
    """Return each label's. Only with texts whose field holds categories are there `values`."""
    found = {}
    for label, cluster in described.clusters.items():
        terms = [{"text": t.text, "share": t.inside, "others": t.outside} for t in cluster.terms]
        found[label] = Description(
            rows=cluster.rows,
            share=cluster.share,
            trend=cluster.trend,
            set_apart_by=[_figure(figure) for figure in cluster.figures if figure.level],
            other_features=[_figure(figure) for figure in cluster.figures if not figure.level],
            words=terms if described.terms == "words" else [],
            typical=[
                {plain_name(name): value for name, value in row.items()}
                for row in cluster.typical or ()
            ],
        )
        if described.terms == "values":
            found[label]["values"] = terms
    return found


def _figure(figure: Figure) -> dict[str, Any]:
    facts: dict[str, Any] = {"feature": plain_name(figure.feature), "level": figure.level}
    if isinstance(figure, Share):
        facts |= {"values": list(figure.values), "share": figure.inside, "others": figure.outside}
    else:
        facts |= {name: getattr(figure, name) for name in ("median", "low", "high", "others")}
    facts["text"] = figure.line
    return {name: value if value == value else None for name, value in facts.items()}
