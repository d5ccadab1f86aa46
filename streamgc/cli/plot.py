"""`streamgc plot`: draw a saved model."""

from importlib.util import find_spec
from pathlib import Path

import click

from streamgc.cli._shared.console import reporting, say

_FORMATS = ("png", "svg", "pdf", "jpg", "jpeg")


@click.command("plot", short_help="Draw a saved model's rows, centers and outliers.")
@click.argument("path", type=click.Path(readable=False))
@click.option("-o", "--output", required=True, metavar="FILE", help="A .png, .svg, .pdf or .jpg.")
@click.option("--features", metavar="A,B", help="Draw these two, rather than a projection.")
def command(path: str, output: str, features: str | None) -> None:
    """Draw the window, centers and outliers of a snapshot, or of a daemon's state folder.

    More than two features are projected onto the plane that shows the most spread, in the
    units that are clustered.
    """
    with reporting():
        kind = Path(output).suffix.lower().lstrip(".")
        if kind not in _FORMATS:
            raise ValueError(f"{output}: the name must end in .png, .svg, .pdf or .jpg")
        if find_spec("matplotlib") is None:
            raise ValueError("plotting needs matplotlib: pip install 'streamgc[plot]'")
        from streamgc._atomic import atomic_write
        from streamgc._report.picture import render
        from streamgc._report.projection import project
        from streamgc.cli._shared import stored
        from streamgc.cli._shared.options import split_names
        from streamgc.cli._shared.paths import check_paths

        check_paths({"the model": path}, {"-o": output})
        model, _ = stored.load(path)
        view = project(model, None if features is None else split_names([features]))
        with atomic_write(output) as file:
            render(view, Path(path).resolve().name, file, kind)
        say(f"Wrote {output}.")
