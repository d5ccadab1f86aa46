"""`streamgc check-loss`: test a loss against the assumptions of the method."""

import click

from streamgc._wording import safe
from streamgc.cli._shared.console import reporting


@click.command("check-loss")
@click.argument("name")
@click.option(
    "--n-features",
    type=click.IntRange(min=1),
    help="Test rows of this width.  [default: several that the loss accepts]",
)
@click.option(
    "--seed", type=click.IntRange(min=0), default=0, show_default=True, help="Chooses the points."
)
def command(name: str, n_features: int | None, seed: int) -> None:
    """Test a loss against the method's assumptions.

    NAME may carry parameters, as in huber:delta=3. The last line is the verdict. An unsound loss
    is shown with a counterexample, and the exit status is then 1.
    """
    with reporting():
        from streamgc.losses import check_loss, listing, names, registry

        name, parameters = names.parse(name)
        parameters = parameters or listing.example(name)
        loss = registry.build(name, parameters)
        report = check_loss(loss, n_features=n_features, seed=seed)

        widths = ", ".join(map(str, sorted(report.n_features)))
        tried = f", on rows of width {widths}" if widths else ""
        print(safe(f"{names.spell(name, parameters)}, with L = {float(loss.L):g}{tried}"))
        print()
        for line in str(report).split("\n"):
            print(safe(line))
    if report.verdict == "unsound":
        raise click.exceptions.Exit(1)
