"""The `streamgc` command. Each subcommand is the `command` of one module here."""

from importlib import import_module

import click

_COMMANDS = ("demo", "fit", "run", "kafka", "inspect", "plot", "losses", "check-loss", "compile")


class _Commands(click.Group):
    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(_COMMANDS)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        if cmd_name not in _COMMANDS:
            return None
        command: click.Command = import_module(f"{__name__}.{cmd_name.replace('-', '_')}").command
        return command


@click.group(cls=_Commands, context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(package_name="streamgc")
def main() -> None:
    """Cluster dirty, drifting streams."""
