"""Describe the public surface. After a release, record it:

python -m tests.surface > tests/data/public-surface.json
"""

import importlib
import inspect
import json
import re

import click

from streamgc.cli import main

PACKAGES = (
    "streamgc",
    "streamgc.losses",
    "streamgc.kafka",
    "streamgc.distributed",
    "streamgc.sklearn",
)
# Special methods that callers use through syntax.
PROTOCOLS = ("__call__", "__enter__", "__exit__", "__iter__")
VALUE = "value"


def python_names():
    """Return each public name and member, with its signature or VALUE."""
    found = {}
    for package in map(importlib.import_module, PACKAGES):
        for name in package.__all__:
            path, thing = f"{package.__name__}.{name}", getattr(package, name)
            found[path] = signature(thing)
            if inspect.isclass(thing):
                for member in members(thing):
                    found[f"{path}.{member}"] = signature(getattr(thing, member, None))
    return found


def members(cls):
    """Return the names that our own classes give to `cls`, declared fields included."""
    ours = [base for base in cls.__mro__ if base.__module__.startswith("streamgc")]
    names = {name for base in ours for name in [*vars(base), *inspect.get_annotations(base)]}
    return sorted(name for name in names if name in PROTOCOLS or not name.startswith("_"))


def signature(thing):
    """Return a callable's parameters as `name` or `name=default`, with Python's `*` and `/`."""
    if inspect.isclass(thing) and issubclass(thing, BaseException):
        builtin = next(base for base in thing.__mro__ if base.__module__ == "builtins")
        return f"raised as {builtin.__name__}"
    if not callable(thing):
        return VALUE
    described = []
    for parameter in inspect.signature(thing).parameters.values():
        if parameter.kind is parameter.KEYWORD_ONLY and not any(p[0] == "*" for p in described):
            described.append("*")
        stars = {parameter.VAR_POSITIONAL: "*", parameter.VAR_KEYWORD: "**"}.get(parameter.kind, "")
        default = "" if parameter.default is parameter.empty else f"={plain(parameter.default)}"
        described.append(stars + parameter.name + default)
        if parameter.kind is parameter.POSITIONAL_ONLY:
            described.append("/")
    return described


def plain(value):
    """Spell a default by its value: a subclass of int that equals 256 is 256."""
    for kind in (bool, int, float):
        if isinstance(value, kind):
            return repr(kind(value))
    return re.sub(r" at 0x\w+", "", repr(value))


def command_line():
    """Return each command, flag and argument, with what a script may count on."""
    found, context = {}, click.Context(main)
    commands = {f"streamgc {n}": main.get_command(context, n) for n in main.list_commands(context)}
    for path, command in {"streamgc": main, **commands}.items():
        arguments = [p for p in command.params if isinstance(p, click.Argument)]
        found[path] = [p.name + ("" if p.required else "=None") for p in arguments]
        for option in (p for p in command.params if isinstance(p, click.Option)):
            facts = option.to_info_dict()
            promises = ["switch" if option.is_flag else "takes a value"]
            promises += ["repeats"] * option.multiple + ["optional"] * (not option.required)
            promises += [f"choice {choice}" for choice in facts["type"].get("choices", ())]
            promises += [f"variable {option.envvar}"] * bool(option.envvar)
            if not option.required:
                promises.append(f"default {plain(facts['default'])}")
            found |= {f"{path} {flag}": promises for flag in option.opts + option.secondary_opts}
    return found


if __name__ == "__main__":
    entries = (python_names() | command_line()).items()
    print("{\n" + ",\n".join(f"{json.dumps(k)}: {json.dumps(v)}" for k, v in entries) + "\n}")
