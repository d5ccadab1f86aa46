"""The text form of a loss: `name`, or `name:key=value,key=value`."""

import ast
import json
import reprlib
from collections.abc import Iterator, Mapping
from contextlib import suppress
from typing import Any

from streamgc.losses.contract import LossError


def parse(text: str) -> tuple[str, dict[str, Any]]:
    """Split a loss's text into its name and parameters.

    A value is JSON or a Python literal, and otherwise a bare word. Nothing is evaluated.

    >>> parse("huber:delta=3, matrix=[[2, 0], [0, 1]]")
    ('huber', {'delta': 3, 'matrix': [[2, 0], [0, 1]]})
    """
    name, _, rest = (part.strip() for part in text.partition(":"))
    parameters: dict[str, Any] = {}
    for pair in filter(str.strip, _split(rest)):
        key, _, value = (part.strip() for part in pair.partition("="))
        if not key.isidentifier() or not value:
            raise LossError(
                f"cannot read {reprlib.repr(pair)} in loss {name!r}; "
                "write parameters as name:key=value,key=value"
            )
        if key in parameters:
            raise LossError(f"loss {name!r} is given {key} twice")
        parameters[key] = _value(name, key, value)
    return name, parameters


def spell(name: str, parameters: Mapping[str, Any]) -> str:
    """Return the text that `parse` reads as this name and these JSON-ready parameters.

    >>> spell("mahalanobis", {"matrix": [[2, 0], [0, 1]]})
    'mahalanobis:matrix=[[2,0],[0,1]]'
    """
    write = json.JSONEncoder(separators=(",", ":"), default=repr).encode
    pairs = (f"{key}={write(value)}" for key, value in parameters.items())
    return f"{name}:{','.join(pairs)}" if parameters else name


def _split(text: str) -> Iterator[str]:
    """Cut at the commas that are outside brackets and quotes."""
    start = depth = 0
    quote, escaped = "", False
    for position, character in enumerate(text):
        if quote:
            quote = "" if character == quote and not escaped else quote
            escaped = character == "\\" and not escaped
        elif character in "'\"":
            quote = character
        elif character in "[({":
            depth += 1
        elif character in "])}":
            depth -= 1
        elif character == "," and depth == 0:
            yield text[start:position]
            start = position + 1
    yield text[start:]


def _value(name: str, key: str, text: str) -> Any:
    for read in (json.loads, ast.literal_eval):
        with suppress(ValueError, SyntaxError, TypeError, RecursionError, MemoryError):
            return read(text)
    if any(character in "[](){}'\"" for character in text):
        raise LossError(
            f"cannot read {key}={reprlib.repr(text)} in loss {name!r}; "
            "write a number, a word, or a list such as [[2,0],[0,1]]"
        )
    return text
