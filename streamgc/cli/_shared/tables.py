"""The tables that a terminal shows of a model: its clusters, or its keys."""

from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from typing import TextIO

from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from streamgc._describe.clusters import Cluster, Described, Texts, describe
from streamgc._describe.traits import Share
from streamgc._internal import FrozenWindow, freeze, keyed_of
from streamgc._keyed.keys import Key
from streamgc._report.page.listing import first_keys, key_name
from streamgc._wording import shortened
from streamgc.estimator import GradientClustering
from streamgc.keyed import KeyedClustering

_MOST_WORDS, _MOST_VALUES, _TEXT_BYTES = 6, 2, 160


def show_clusters(
    model: GradientClustering, file: TextIO, *, labelled: Mapping[int, int] | None = None,
    texts: tuple[FrozenWindow, Texts | None] | None = None, most: int | None = None,
) -> None:  # fmt: skip
    """Print each cluster's share of the window, its radius, and what sets it apart.

    `labelled` has the number of rows that were given each label, in place of those in the window.
    Prototypes are counted if some cluster has several. Only the `most` that are largest are listed.
    """
    window, given = texts or (freeze(model), None)
    described = describe(window, given, typical=int(given is not None), most=most)
    listed = {label: own for label, own in described.clusters.items() if own.typical is not None}
    rows = {label: own.rows for label, own in described.clusters.items()}
    rows = rows if labelled is None else dict(labelled)
    clusters, prototypes = model.clusters(), Counter(model.prototype_labels_.tolist())
    columns = {
        "cluster": list(map(str, listed)),
        "rows": [f"{rows.get(label, 0):,}" for label in listed],
        "share": [f"{clusters[label]['weight']:.1%}" for label in listed],
        "radius": [f"{clusters[label]['radius']:.3g}" for label in listed],
    }
    shaped = prototypes.total() > len(prototypes)
    # A terminal has little room for both, and with no k given centers are not relocated.
    if not shaped or any(cluster["generation"] for cluster in clusters.values()):
        columns["generation"] = [str(clusters[label]["generation"]) for label in listed]
    if shaped:
        columns["prototypes"] = [str(prototypes[label]) for label in listed]
    wordy = described.wide and described.terms == "words"
    heading = "top words" if wordy else "set apart by (vs other rows)"
    columns[heading] = ["\n".join(_lines(own, described)) for own in listed.values()]
    lines = list(zip(*columns.values(), strict=True))
    if smaller := [label for label in described.clusters if label not in listed]:
        lines.append((f"{len(smaller)} more", f"{sum(rows.get(label, 0) for label in smaller):,}"))
    if ended := sum(n for label, n in rows.items() if label not in clusters):
        lines.append(("ended", f"{ended:,}"))
    _print(list(columns), lines, len(columns) - 1, file)


def _lines(cluster: Cluster, described: Described) -> list[str]:
    lines = [trait.line for trait in cluster.traits]
    field = described.field
    if described.terms == "values":
        lines += [
            Share(field, "high", (term.text,), term.inside, term.outside).line
            for term in cluster.terms[:_MOST_VALUES]
            if field not in (trait.feature for trait in cluster.traits)
        ]
    elif cluster.terms:
        lines.append(", ".join(shortened(term.text, 40) for term in cluster.terms[:_MOST_WORDS]))
    if (
        field
        and described.terms == "words"
        and cluster.typical
        and (described.wide or cluster.terms)
    ):
        lines.append(f"“{shortened(cluster.typical[0][field], _TEXT_BYTES)}”")
    lines = lines or ["no one feature" if cluster.rows else "no rows"]
    return lines if cluster.trend == "steady" else [*lines, f"({cluster.trend})"]


def show_keys(model: KeyedClustering, outliers: Mapping[Key, int], most: int, file: TextIO) -> None:
    """Print the first keys, those with most outliers first."""
    models = keyed_of(model).models
    lines = []
    for key in first_keys(models, outliers, most):
        own = models[key]
        counts = outliers.get(key, 0), own.n_learned, len(own.cluster_labels_)
        lines.append((key_name(key), *(f"{count:,}" for count in counts)))
    if len(models) > most:
        lines.append((f"and {len(models) - most:,} more",))
    _print(["key", "outliers", "rows learned", "clusters"], lines, 0, file)


def _print(headings: list[str], lines: Iterable[Sequence[str]], text: int, file: TextIO) -> None:
    """All columns hold numbers, but for that at the position `text`."""
    table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False)
    for j, heading in enumerate(headings):
        if j == text:
            table.add_column(heading, overflow="fold")
        else:
            table.add_column(heading, justify="right", no_wrap=True)
    for cells in lines:
        table.add_row(*map(Text, cells))
    console = Console(file=file, highlight=False)
    with console.capture() as captured:
        console.print(table)
    for line in captured.get().splitlines():
        print(line.rstrip(), file=file)
