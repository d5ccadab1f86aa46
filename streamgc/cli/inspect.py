"""`streamgc inspect`: what a snapshot or a daemon's state holds."""

import json
import math
import sys
from typing import TYPE_CHECKING, Any

import click

from streamgc._report.events import describe_event
from streamgc._wording import safe, shortened, without_residue
from streamgc.cli._kafka.connection import build_connection, connection_options
from streamgc.cli._kafka.settings import config, from_environment, option
from streamgc.cli._shared.console import reporting
from streamgc.cli._shared.options import key_option

if TYPE_CHECKING:
    from streamgc._internal import AnyModel, FrozenWindow
    from streamgc.estimator import GradientClustering
    from streamgc.keyed import KeyedClustering

# A terminal has room for about this many numbers across; --json has the rest.
_MOST_COLUMNS = 8
_MOST_PARTITIONS = 20
_MOST_EVENTS = 10
_MOST_KEYS = 25


@click.command("inspect", short_help="Show what a saved model holds.")
@click.argument("path", type=click.Path(readable=False), required=False)
@click.option("--json", "as_json", is_flag=True, help="Print everything, for a program to read.")
@key_option
@option("--state-topic", "Read a daemon's state topic, in place of a path.", metavar="NAME")
@option("--bootstrap", "Its brokers, separated by commas.", metavar="HOST:PORT")
@config("The daemon's TOML settings, for these options.", strict=False)
@connection_options
def command(path: str | None, as_json: bool, key: tuple[str, ...], **kafka: Any) -> None:
    """Show the settings, clusters and latest events of a snapshot or a daemon's state.

    Of a model for each key it lists the keys, those with most outliers first.
    """
    with reporting():
        from streamgc._internal import freeze
        from streamgc.cli._shared import keys, stored
        from streamgc.keyed import KeyedClustering

        model, extra = _load(path, kafka)
        if isinstance(model, KeyedClustering) and not key:
            _list_keys(model, extra, as_json)
            return
        facts: dict[str, Any] = {}
        if key or isinstance(model, KeyedClustering):
            facts["key"], model = keys.opened(model, key)
        window = freeze(model)
        facts |= _facts(model, window, stored.without_outliers(extra))
        if as_json:
            print(json.dumps(facts, indent=2))
        else:
            _show(model, window, facts)


from_environment([p for p in command.params if p.name not in ("path", "as_json", "key", "config")])


def _load(path: str | None, kafka: dict[str, Any]) -> tuple["AnyModel", dict[str, Any]]:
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
        "descriptions": {str(label): own for label, own in model.describe().items()},
        "n_events": n_events,
        "events": events,
        "extra": extra,
    }


def _list_keys(model: "KeyedClustering", extra: dict[str, Any], as_json: bool) -> None:
    from streamgc._internal import key_fields, keyed_of, settings
    from streamgc._records.schema import listed
    from streamgc.cli._shared import keys, stored
    from streamgc.cli._shared.tables import show_keys

    outliers, models = keys.outliers(model, extra), keyed_of(model).models
    facts: dict[str, Any] = {
        "by": list(map(str, key_fields(model))),
        "n_learned": model.n_learned,
        "max_keys": model.max_keys,
        "n_dropped": model.n_dropped,
        "settings": settings(model),
        "extra": stored.without_outliers(extra),
    }
    if as_json:
        facts["keys"] = [
            {"key": key, "outliers": outliers.get(key, 0), "n_learned": models[key].n_learned}
            for key in keys.ranked(model, outliers)
        ]
        print(json.dumps(facts, indent=2))
        return
    dropped = f"; {model.n_dropped:,} dropped so far" * bool(model.n_dropped)
    lines = {
        "Learned": f"{facts['n_learned']:,} rows",
        "Keys": f"{len(model):,} by {listed(facts['by'])}, of at most {model.max_keys:,}{dropped}",
    }
    _show_lines(lines, facts)
    if models:
        print()
        show_keys(model, outliers, _MOST_KEYS, sys.stdout)
        print("\n--key VALUE opens one, and --json lists them all.")


def _show_lines(lines: dict[str, str], facts: dict[str, Any]) -> None:
    """Print some titled lines, and then the settings and what was stored with the model."""
    settings = dict(facts["settings"])
    loss = settings.pop("loss")
    given = [f"{key}={value}" for key, value in loss["parameters"].items() if value is not None]
    lines = lines | {
        "Loss": ":".join(filter(None, [loss["name"], ",".join(given)]))[:200],
        "Settings": ", ".join(f"{k}={v}" for k, v in settings.items() if v is not None),
    }
    for title, text in [*lines.items(), *_stored_lines(facts["extra"])]:
        print(safe(f"{title:<10} {text}"))


def _show(model: "GradientClustering", window: "FrozenWindow", facts: dict[str, Any]) -> None:
    from streamgc._records.schema import listed
    from streamgc._report.fields import treatment
    from streamgc._report.page.listing import key_name
    from streamgc.cli._shared.tables import show_clusters

    lines = {"Key": key_name(facts["key"])} if "key" in facts else {}
    lines |= {
        "Learned": f"{facts['n_learned']:,} rows ({facts['window_rows']:,} in the window)",
        "Features": listed(facts["features"], 40) or "none yet",
        "Treatment": "; ".join(treatment(window)) or "none: values are clustered as they are",
        "Cost": f"{model.cost:.6g}",
    }
    _show_lines(lines, facts)
    if facts["n_learned"]:
        print()
        show_clusters(model, sys.stdout)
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
