"""`streamgc plot`: draw a saved model."""

from importlib.util import find_spec
from pathlib import Path

import click

from streamgc.cli._shared.console import reporting, say
from streamgc.cli._shared.options import key_option, split_names

_FORMATS = ("png", "svg", "pdf", "jpg", "jpeg", "html")


@click.command("plot", short_help="Draw a saved model's rows, centers and outliers.")
@click.argument("path", type=click.Path(readable=False))
@click.option(
    "-o",
    "--output",
    required=True,
    metavar="FILE",
    help="A .png, .svg, .pdf or .jpg, or an .html page.",
)
@click.option("--features", metavar="A,B", help="Draw these two, rather than a projection.")
@key_option
def command(path: str, output: str, features: str | None, key: tuple[str, ...]) -> None:
    """Draw the window, centers and outliers of a snapshot, or of a daemon's state folder.

    More than two features are projected onto the plane that shows the most spread, in the
    units that are clustered. Of a model for each key, it draws the --key, or else the key with most
    outliers; a page lists them all.
    """
    with reporting():
        kind = Path(output).suffix.lower().lstrip(".")
        if kind not in _FORMATS:
            raise ValueError(f"{output}: the name must end in .png, .svg, .pdf, .jpg or .html")
        if kind == "html":
            return _write_page(path, output, features, key)
        if find_spec("matplotlib") is None:
            raise ValueError("plotting needs matplotlib: pip install 'streamgc[plot]'")
        from streamgc._atomic import atomic_write
        from streamgc._report.page.listing import key_name
        from streamgc._report.picture import render
        from streamgc._report.projection import project
        from streamgc.cli._shared import keys, stored
        from streamgc.cli._shared.paths import check_paths
        from streamgc.keyed import KeyedClustering

        check_paths({"the model": path}, {"-o": output})
        (model, extra), title = stored.load(path), Path(path).resolve().name
        if isinstance(model, KeyedClustering) and not key:
            if not len(model):
                raise ValueError("the model has no rows to draw")
            first = keys.ranked(model, keys.outliers(model, extra))[0]
            key = (first,) if isinstance(first, str) else first
            say(f"Drawing {key_name(first)}, which has most outliers; --key names another.")
        if key or isinstance(model, KeyedClustering):
            found, model = keys.opened(model, key)
            title = f"{title}: {key_name(found)}"
        view = project(model, None if features is None else split_names([features]))
        with atomic_write(output) as file:
            render(view, title, file, kind)
        say(f"Wrote {output}.")


def _write_page(path: str, output: str, features: str | None, key: tuple[str, ...]) -> None:
    from streamgc._atomic import atomic_write
    from streamgc._report.page.document import document
    from streamgc._report.page.listing import key_name
    from streamgc._report.page.static import page_of
    from streamgc.cli._shared import keys, stored
    from streamgc.cli._shared.paths import check_paths

    if features is not None:
        raise ValueError("--features is for a picture; a page chooses its own axes")
    check_paths({"the model": path}, {"-o": output})
    (model, extra), title = stored.load(path), Path(path).resolve().name
    if key:
        found, model = keys.opened(model, key)
        title = f"{title}: {key_name(found)}"
    text = document(page_of(model, title, stored.outliers_of(extra)))
    with atomic_write(output) as file:
        file.write(text.encode())
    say(f"Wrote {output}.")
