"""Say what `streamgc fit` has decided of the clusters, with the flag that undoes it."""

from collections.abc import Iterable

from streamgc._whole.routine import Fitted
from streamgc._whole.segments import Segments
from streamgc.cli._run import report
from streamgc.cli._shared.console import say


def say_fitted(fitted: Fitted) -> None:
    """Say what the model chose, and whether rows were sampled."""
    model = fitted.model
    report.decided(model)
    if fitted.n_rows > model.window_size:
        searched = ", after a search of them all for rare clusters" * model.relocate
        say(
            f"Fitted to a sample of {fitted.n_sampled:,} of the {fitted.n_rows:,} rows{searched}; "
            f"--window-size {fitted.n_rows} uses every row."
        )


def say_segments(compared: Iterable[Segments]) -> None:
    """Show what each -k would make of rows that are one cluster."""
    lines = [
        f"{k}   {silhouette:10.2f}   {' '.join(f'{share:4.0%}' for share in shares)}"
        for k, silhouette, shares in compared
    ]
    if lines:
        heading = ["", "k   silhouette   share of each segment"]
        legend = ["", "The silhouette is 0 for a row midway between two centers, and 1 on one."]
        for line in (*heading, *lines, *legend):
            say(line)
