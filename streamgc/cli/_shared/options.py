"""The options that every command which builds a model shares.

Each is None unless a flag, an environment variable or a default map gave it. So a command takes
them as `**options`, and the functions here can tell what the user asked for from what was left
to the model's defaults, or to a snapshot.
"""

import csv
import dataclasses
from collections.abc import Callable, Mapping, Sequence
from typing import TYPE_CHECKING, Any, TypeVar

import click

if TYPE_CHECKING:
    from streamgc._internal import AnyModel
    from streamgc._records.fields import Fields
    from streamgc._records.schema import Schema
    from streamgc.estimator import GradientClustering

_Command = TypeVar("_Command", bound=Callable[..., Any])
_Options = Mapping[str, Any]

_MODEL_SETTINGS = (
    *("n_clusters", "loss", "window_size", "batch_size", "halflife", "max_age"),
    *("step_size", "relocate", "scale", "missing", "seed"),
    *("max_clusters", "granularity", "track_drift", "outlier_rate"),
)
_TIME_FORMATS = ("seconds", "milliseconds", "excel", "dmy", "mdy", "ymd")


class Names(click.Option):
    """Names separated by commas, from any number of flags, or from a list in a default map."""

    def value_from_envvar(self, ctx: click.Context) -> Any:
        return self.resolve_envvar_value(ctx)

    def type_cast_value(self, ctx: click.Context, value: Any) -> Any:
        texts = [value] if isinstance(value, str) else super().type_cast_value(ctx, value) or ()
        return split_names(texts) or None


class _CountOrAuto(click.IntRange):
    name = "whole number or 'auto'"

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> Any:
        return value if value == "auto" else super().convert(value, param, ctx)


def split_names(texts: Sequence[str]) -> tuple[str, ...]:
    """Split at commas; a name that has one goes in double quotes."""
    rows = csv.reader((" ".join(text.splitlines()) for text in texts), skipinitialspace=True)
    return tuple(name.strip() for row in rows for name in row if name.strip())


def _check_time_format(ctx: click.Context, param: click.Parameter, value: str | None) -> str | None:
    if value is not None and value not in _TIME_FORMATS and "%" not in value:
        raise click.BadParameter(
            f"{value!r} is neither one of {', '.join(_TIME_FORMATS)} nor a pattern like %d.%m.%Y"
        )
    return value


def stack(options: Sequence[Callable[[Any], Any]], command: _Command) -> _Command:
    for option in reversed(options):
        command = option(command)
    return command


def model_options(**defaults: str) -> Callable[[_Command], _Command]:
    """Add the model's options. The arguments are this command's defaults, for --help to show."""
    count, amount = click.IntRange(min=1), click.FloatRange(min=0, min_open=True)

    def option(*flags: str, text: str, **more: Any) -> Callable[[Any], Any]:
        name = flags[-1].split("/")[0].removeprefix("--").replace("-", "_")
        if name in defaults:
            text = f"{text.partition('  [default: ')[0]}  [default: {defaults[name]}]"
        return click.option(*flags, default=None, help=text, **more)

    options = [
        option(
            "-k",
            "--n-clusters",
            type=_CountOrAuto(min=1),
            metavar="N|auto",
            text="Clusters.  [default: auto]",
        ),
        option(
            "--loss",
            metavar="NAME",
            text="Such as squared or huber:delta=3; see `streamgc losses`.  [default: huber]",
        ),
        option(
            "--scale/--no-scale",
            text="Put the features on one robust scale.  [default: if their units differ]",
        ),
        option("--window-size", type=count, metavar="N", text="Rows kept.  [default: 4096]"),
        option("--batch-size", type=count, metavar="N", text="Rows a step.  [default: 256]"),
        option(
            "--halflife",
            type=amount,
            metavar="AGE",
            text="Age at which a row weighs half: in rows, or in seconds if rows have a time.",
        ),
        option("--max-age", type=amount, metavar="AGE", text="Age at which a row is dropped."),
        option("--step-size", type=amount, metavar="X", text="One fixed step for all clusters."),
        option(
            "--relocate/--no-relocate", text="Move idle centers to new clusters.  [default: yes]"
        ),
        option(
            "--missing",
            type=click.Choice(["impute", "raise"]),
            text="Use a row with gaps, or reject it.  [default: impute]",
        ),
        option("--seed", type=click.IntRange(min=0), metavar="N", text="Seed of random choices."),
        option(
            "--max-clusters",
            type=count,
            metavar="N",
            text="With -k auto, the most at once.  [default: 256]",
        ),
        option(
            "--granularity",
            type=amount,
            metavar="X",
            text="With -k auto, above 1 gives finer clusters.  [default: 1]",
        ),
        option(
            "--track-drift/--no-track-drift",
            text="Go by recent rows while clusters move.  [default: yes]",
        ),
        option(
            "--outlier-rate",
            type=click.FloatRange(0, 1, min_open=True, max_open=True),
            metavar="SHARE",
            text="Flag about this share of rows, such as 0.01.  [default: all gross outliers]",
        ),
    ]
    return lambda command: stack(options, command)


def field_options(command: _Command) -> _Command:
    """Add the options that say what to read from each record."""
    names: dict[str, Any] = {"cls": Names, "multiple": True, "metavar": "A,B"}
    options = [
        click.option(
            "--features", **names, help="Fields to cluster.  [default: numbers and categories]"
        ),
        click.option("--ignore", **names, help="Fields that are not features."),
        click.option("--keep", **names, help="Features that look like ids, times or labels."),
        click.option("--categories", **names, help="Features whose numbers are codes."),
        click.option("--weight-field", metavar="NAME", help="Field with each row's weight."),
        click.option("--time-field", metavar="NAME", help="Field with each row's time."),
        click.option(
            "--time-format",
            metavar="FORM",
            callback=_check_time_format,
            help=f"{', '.join(_TIME_FORMATS)}, or a strptime pattern.  [default: detected]",
        ),
        click.option(
            "--decimal",
            type=click.Choice(["point", "comma"]),
            help="Decimal mark of numbers in text.  [default: detected]",
        ),
    ]
    return stack(options, command)


def text_options(command: _Command) -> _Command:
    """Add the options that cluster raw text."""
    options = [
        click.option("--text", metavar="FIELD", help="Cluster by what this field's text means."),
        click.option(
            "--embedder",
            metavar="NAME_OR_FOLDER",
            help="The ONNX model for --text.  [default: Xenova/all-MiniLM-L6-v2, on Hugging Face]",
        ),
    ]
    return stack(options, command)


def key_options(command: _Command) -> _Command:
    """Add the options that keep a model for each key."""
    options = [
        click.option(
            "--by",
            cls=Names,
            multiple=True,
            metavar="A,B",
            help="Keep a model for each value of these fields, such as a device.",
        ),
        click.option(
            "--max-keys",
            type=click.IntRange(min=1),
            metavar="N",
            help="Past this many, drop the key that has been idle longest.  [default: 100000]",
        ),
    ]
    return stack(options, command)


key_option = click.option(
    "--key", multiple=True, metavar="VALUE", help="Open one key's model; repeat for several fields."
)
explain_option = click.option(
    "--explain", is_flag=True, help="Say of each outlier which features are off, and by how much."
)


def given_settings(options: _Options) -> dict[str, Any]:
    """Return the model's constructor arguments that the user gave."""
    return {name: options[name] for name in _MODEL_SETTINGS if options.get(name) is not None}


def new_settings(options: _Options, **defaults: Any) -> dict[str, Any]:
    """Return a new model's arguments; `defaults` are this command's, beyond every command's."""
    loss = {} if options.get("text") is None else {"loss": "cosine"}
    return {"n_clusters": "auto", "missing": "impute"} | loss | defaults | given_settings(options)


def build_model(options: _Options, **defaults: Any) -> "GradientClustering":
    """Make a new model; `defaults` are this command's, for what the user did not give."""
    from streamgc.estimator import GradientClustering

    return GradientClustering(**new_settings(options, **defaults))


def with_keys(options: _Options, model: "GradientClustering", by: Sequence[str]) -> "AnyModel":
    """Return a new model as it is; or, if there are key fields `by`, one like it for each key."""
    from streamgc.keyed import KeyedClustering

    most = {} if options.get("max_keys") is None else {"max_keys": options["max_keys"]}
    if by:
        return KeyedClustering(model, by[0] if len(by) == 1 else list(by), **most)
    if most:
        raise ValueError("--max-keys needs keys; name their field with --by")
    return model


def build_fields(options: _Options) -> "Fields":
    """Gather the field options."""
    from streamgc._records.fields import Fields

    marks: dict[str | None, Any] = {"point": ".", "comma": ",", None: None}
    return Fields(
        features=options.get("features") or (),
        ignore=options.get("ignore") or (),
        weight=options.get("weight_field"),
        time=options.get("time_field"),
        decimal=marks[options.get("decimal")],
        time_format=options.get("time_format"),
        na_values=options.get("na_values") or (),
        keep=options.get("keep") or (),
        categories=options.get("categories") or (),
        text=options.get("text"),
        embedder=options.get("embedder"),
        by=options.get("by") or (),
    )


def adjust(options: _Options, model: "AnyModel") -> None:
    """Give a stored model the options that contradict nothing that it has learned."""
    from streamgc._internal import template_of
    from streamgc.keyed import KeyedClustering

    keyed = isinstance(model, KeyedClustering)
    if options.get("outlier_rate") not in (None, template_of(model).outlier_rate):
        change = {"outlier_rate": options["outlier_rate"]}
        model.mutate({"model": change} if keyed else change)
    if keyed and options.get("max_keys") is not None:
        model.mutate({"max_keys": options["max_keys"]})


def contradictions(
    options: _Options, model: "AnyModel", schema: "Schema | None" = None
) -> list[str]:
    """Describe each given option that a stored model, or its stored schema, disagrees with."""
    from streamgc._internal import key_fields, settings, template_of
    from streamgc._records.fields import fold
    from streamgc._records.schema import listed
    from streamgc.losses import registry

    stored, found = settings(model), []
    for name, value in given_settings(options).items():
        was = stored[name]
        if name == "loss":
            value, was = registry.resolve(value), registry.resolve(template_of(model).loss)
            if registry.describe(value) == registry.describe(was):
                continue
            value, was = (" ".join(repr(loss).split()) for loss in (value, was))
        elif value == was:
            continue
        found.append(f"--{name.replace('_', '-')} is {value}, but was {_or_unset(was)}")
    by, had = options.get("by"), list(map(str, key_fields(model)))
    if by and list(map(fold, by)) != list(map(fold, had)):
        found.append(f"--by is {listed(by)}, but was {listed(had) or 'not set'}")
    elif options.get("max_keys") is not None and not had:
        found.append("--max-keys is given, but the model has no keys")
    return found if schema is None else found + _field_contradictions(build_fields(options), schema)


def _or_unset(value: object) -> object:
    return "not set" if value is None else value


def _field_contradictions(fields: "Fields", schema: "Schema") -> list[str]:
    from streamgc._records.fields import fold
    from streamgc._records.schema import listed

    def covers(given: str, name: str) -> bool:
        return f"{fold(name)}.".startswith(f"{fold(given)}.")

    found = []
    if fields.features:
        known = {fold(name) for name in schema.features}
        asked = set(map(fold, fields.features)) - set(map(fold, (*fields.ignore, *schema.by)))
        groups = asked - known
        if not (
            all(any(covers(group, name) for name in known) for group in groups)
            and all(any(covers(group, name) for group in groups) for name in known - asked)
        ):
            found.append(
                f"--features is {listed(fields.features)}, but was {listed(schema.features)}"
            )
    ignored = [name for name in schema.features if any(covers(i, name) for i in fields.ignore)]
    if ignored:
        found.append(f"--ignore drops {listed(ignored)}, which the model has as features")
    for flag, names, stored, what in (
        ("--keep", fields.keep, schema.features, "features"),
        ("--categories", fields.categories, schema.categories, "categories"),
    ):
        if new := [
            given for given in names if not any(covers(given, n) for n in (*stored, *schema.by))
        ]:
            found.append(f"{flag} adds {listed(new)} to the model's {what}")
    if fields.embedder is not None and schema.embedder is None:
        found.append("--embedder is given, but the model has no --text")
    for flag, given, was in (
        ("--text", fields.text, schema.text),
        ("--weight-field", fields.weight, schema.weight),
        ("--time-field", fields.time, schema.time),
    ):
        if given is not None and (was is None or fold(given) != fold(was)):
            found.append(f"{flag} is {given!r}, but was {'not set' if was is None else repr(was)}")
    return found


def respell(schema: "Schema", fields: "Fields") -> "Schema":
    """Apply --decimal, --time-format and --embedder to a stored schema; they contradict nothing.

    Raise ValueError if its embedder cannot be had.
    """
    from streamgc._records.resuming import with_embedder

    schema = with_embedder(schema, fields.embedder)
    marks = schema.marks if fields.decimal is None else (fields.decimal,) * len(schema.marks)
    time_format = fields.time_format or schema.time_format
    return dataclasses.replace(schema, marks=marks, time_format=time_format)
