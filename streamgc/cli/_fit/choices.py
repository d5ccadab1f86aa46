"""What `streamgc fit` decides by itself. Each choice is said, with the flag that undoes it."""

import dataclasses
import shlex
from collections.abc import Mapping, Sequence

from streamgc._records.fields import fold
from streamgc._records.schema import Schema, listed
from streamgc._records.values.numbers import shown
from streamgc._report import advice
from streamgc._report.columns import Columns, Suspect
from streamgc._whole.routine import Fitted
from streamgc.cli._run.report import count
from streamgc.cli._shared.console import say


def check_kept(keep: Sequence[str], schema: Schema) -> None:
    """Refuse a name that --keep could do nothing for."""
    features = set(map(fold, schema.features))
    for name in keep:
        if fold(name) not in features:
            raise ValueError(
                f"--keep: {shown(name)} is not among the numeric fields, "
                f"{listed(schema.features)}; --features can name any field"
            )


def without(schema: Schema, names: Mapping[str, Suspect]) -> Schema:
    """Return a schema that lacks some features."""
    d = len(schema.features)
    kept = [j for j, name in enumerate(schema.features) if name not in names]
    marks = tuple(schema.marks[j] for j in kept) + schema.marks[d:]
    return dataclasses.replace(
        schema, features=tuple(schema.features[j] for j in kept), marks=marks
    )


def say_left_out(names: Mapping[str, Suspect]) -> None:
    """Name each column that is not a feature after all."""
    for name, (kind, _) in names.items():
        typed = '"' + name.replace('"', '""') + '"' if "," in name or '"' in name else name
        say(
            f"Left out {shown(name)}, which looks like {kind}; --keep {shlex.quote(typed)} uses it."
        )


def should_scale(columns: Columns) -> bool:
    """Scale if units plainly differ."""
    dwarfing = columns.dwarfing()
    if dwarfing:
        say(
            f"Scaled the features, since {advice.describe(dwarfing)}; --no-scale keeps their units."
        )
    return bool(dwarfing)


def say_fitted(fitted: Fitted) -> None:
    """Say how many clusters were chosen, and whether rows were sampled."""
    model, k = fitted.model, len(fitted.model.cluster_labels_)
    if model.n_clusters == "auto":
        most = ", the most that --max-clusters allows" * (k == model.max_clusters)
        say(f"Chose {count(k, 'cluster')}{most}; -k N sets the number, and --granularity sways it.")
    if fitted.n_rows > model.window_size:
        searched = ", after a search of them all for rare clusters" * model.relocate
        say(
            f"Fitted to a sample of {fitted.n_sampled:,} of the {fitted.n_rows:,} rows{searched}; "
            f"--window-size {fitted.n_rows} uses every row."
        )
