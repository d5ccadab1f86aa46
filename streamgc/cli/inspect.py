"""`streamgc inspect`: what a snapshot or a daemon's state holds."""

import json
import math
from typing import TYPE_CHECKING, Any

import click

from streamgc._report.text import describe_event, safe, shortened, without_residue
from streamgc.cli._kafka.connection import build_connection, connection_options
from streamgc.cli._kafka.settings import config, from_environment, option
from streamgc.cli._shared.console import reporting, show_clusters

if TYPE_CHECKING:
    from streamgc._internal import FrozenWindow
    from streamgc.estimator import GradientClustering

# A terminal has room for about this many numbers across; --json has the rest.
_MOST_COLUMNS = 8
_MOST_PARTITIONS = 20
_MOST_EVENTS = 10


@click.command("inspect", short_help="Show what a saved model holds.")
@click.argument("path", type=click.Path(readable=False), required=False)
@click.option("--json", "as_json", is_flag=True, help="Print everything, for a program to read.")
@option("--state-topic", "Read a daemon's state topic, in place of a path.", metavar="NAME")
@option("--bootstrap", "Its brokers, separated by commas.", metavar="HOST:PORT")
@config("The daemon's TOML settings, for these options.", strict=False)
@connection_options
def command(path: str | None, as_json: bool, **kafka: Any) -> None:
    """Show the settings, clusters and latest events of a snapshot or a daemon's state."""
    with reporting():
        from streamgc._internal import freeze

        model, extra = _load(path, kafka)
        window = freeze(model)
        facts = _facts(model, window, extra)
        if as_json:
            print(json.dumps(facts, indent=2))
        else:
            _show(model, window, facts)


from_environment([p for p in command.params if p.name not in ("path", "as_json", "config")])


def _load(path: str | None, kafka: dict[str, Any]) -> tuple["GradientClustering", dict[str, Any]]:
    source = click.get_current_context().get_parameter_source("state_topic")
    if path is not None and source is click.core.ParameterSource.COMMANDLINE:
        raise click.UsageError("Give either PATH or '--state-topic'.")
    if path is not None:
        from streamgc.cli._shared import stored

        return stored.load(path)
    if kafka["state_topic"] is None or kafka["bootstrap"] is None:
        raise click.UsageError("Missing argument 'PATH', or '--state-topic' with '--bootstrap'.")
    from streamgc.kafka._service.state_topic import load_checkpoint

    return load_checkpoint(build_connection(kafka), kafka["state_topic"])


def _facts(
    model: "GradientClustering", window: "FrozenWindow", extra: dict[str, Any]
) -> dict[str, Any]:
    from streamgc._describe.fields import named
    from streamgc._internal import counted_events, named_prototypes, settings
    from streamgc._report.fields import cluster_shares

    # Of a wide sparse matrix, `centers` has just the columns in use.
    features = list(next(iter(model.centers.values()), ()))
    names = [str(name) for name in features]
    if len(set(names)) < len(names):  # JSON cannot tell the key 1 from the key "1"
        names = [repr(name) for name in features]
    cost, (n_events, events) = model.cost, counted_events(model)
    centers = {
        str(label): dict(zip(names, center.values(), strict=True))
        for label, center in model.centers.items()
    }
    spelled = dict(zip(features, names, strict=True))
    prototypes = {
        str(label): [{spelled[name]: value for name, value in one.items()} for one in own]
        for label, own in named_prototypes(model).items()
    }
    fields, (scaled, logged) = named(window.centers().names, window.left_out), window.units()
    shares = {
        str(label): {spelled[name]: share for name, share in own.items()}
        for label, own in cluster_shares(window).items()
    }
    return {
        "n_learned": model.n_learned,
        "window_rows": len(window.rows),
        "cost": cost if math.isfinite(cost) else None,
        "settings": settings(model),
        "features": names,
        "categories": {spelled[field.name]: field.values for field in fields if field.values},
        "left_out": [str(name) for name in window.left_out],
        "scaled": scaled,
        "logged": {spelled[name]: knee for name, knee in logged.items() if name in spelled},
        "centers": centers,
        "shares": shares,
        "prototypes": prototypes,
        "clusters": {str(label): dict(cluster) for label, cluster in model.clusters().items()},
        "n_events": n_events,
        "events": events,
        "extra": extra,
    }


def _show(model: "GradientClustering", window: "FrozenWindow", facts: dict[str, Any]) -> None:
    from streamgc._records.schema import listed
    from streamgc._report.fields import treatment

    settings = dict(facts["settings"])
    loss = settings.pop("loss")
    given = [f"{key}={value}" for key, value in loss["parameters"].items() if value is not None]
    lines = {
        "Learned": f"{facts['n_learned']:,} rows ({facts['window_rows']:,} in the window)",
        "Features": listed(facts["features"], 40) or "none yet",
        "Treatment": "; ".join(treatment(window)) or "none: values are clustered as they are",
        "Loss": ":".join(filter(None, [loss["name"], ",".join(given)]))[:200],
        "Cost": f"{model.cost:.6g}",
        "Settings": ", ".join(f"{k}={v}" for k, v in settings.items() if v is not None),
    }
    for title, text in [*lines.items(), *_stored_lines(facts["extra"])]:
        print(safe(f"{title:<10} {text}"))
    if facts["n_learned"]:
        print()
        show_clusters(model, stdout=True)
        print()
        _show_centers(facts)
    if latest := facts["events"][-_MOST_EVENTS:]:
        some = f"the latest {len(latest)} of " * (facts["n_events"] > len(latest))
        print(f"\nEvents ({some}{facts['n_events']:,})")
        for event in latest:
            print(describe_event(event))


def _stored_lines(extra: dict[str, Any]) -> list[tuple[str, str]]:
    """Describe what a command stored beside the model: its fields, and a daemon's offsets."""
    lines = []
    for key, value in extra.items():
        if key == "schema" and isinstance(value, dict):
            lines += [
                (role.title(), repr(value[role])) for role in ("weight", "time") if value.get(role)
            ]
        elif isinstance(value, dict):
            lines += _stored_lines(value)
        elif key == "partitions" and isinstance(value, list):
            lines += [("Partition", _pairs(place)) for place in value[:_MOST_PARTITIONS]]
            if value[_MOST_PARTITIONS:]:
                lines.append(("", f"and {len(value) - _MOST_PARTITIONS:,} more; see --json"))
        elif value not in (None, [], ""):
            lines.append((key.replace("_", " ").capitalize(), _pairs(value)))
    return lines


def _pairs(value: object) -> str:
    if isinstance(value, dict):
        return ", ".join(f"{key}={item}" for key, item in value.items())
    return ", ".join(map(str, value[:20])) if isinstance(value, list) else str(value)


def _cell(center: float | str, share: float | dict[str, float] | None) -> str:
    """Spell a number, a flag's share, or a category's commonest value with its share."""
    from streamgc._wording import percent

    if isinstance(share, dict):
        commonest = max(share, key=share.__getitem__, default=None)
        return f"{shortened(commonest, 24)} {percent(share[commonest])}" if commonest else "–"
    if share is not None:
        return percent(share)
    return shortened(center, 24) if isinstance(center, str) else f"{center:.6g}"


def _show_centers(facts: dict[str, Any]) -> None:
    names = facts["features"][:_MOST_COLUMNS]
    rows = [["center", *(safe(name)[:24] for name in names)]]
    numbers = [name for name in names if name not in facts["categories"]]
    sizes = {name: max(abs(c[name]) for c in facts["centers"].values()) for name in numbers}
    for label, center in facts["centers"].items():
        center = center | {name: without_residue(center[name], sizes[name]) for name in numbers}
        shares = facts["shares"].get(label, {})
        rows.append([label, *(_cell(center[name], shares.get(name)) for name in names)])
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    for row in rows:
        print("  ".join(cell.rjust(width) for cell, width in zip(row, widths, strict=True)))
    if any(len(own) > 1 for own in facts["prototypes"].values()):
        print("The center of several prototypes may lie off its cluster; --json lists them.")
    if len(facts["features"]) > len(names):
        print(f"--json has the other {len(facts['features']) - len(names):,} features.")
