"""Read ARFF: a table below its attributes' names and types.

The readers of SciPy, river and liac-arff all refuse a date in the default form, end at the first
bad row, and respell numbers. So rows are only respelled as CSV here, for the reader of tables.
"""

import functools
import re

from streamgc._records.formats.delimited.layout import TableLayout
from streamgc._records.objects import MAX_FIELDS
from streamgc._records.source import NoRowsYet
from streamgc._records.text import split_lines

_START = re.compile(r"(?:\s++|%[^\r\n]*+)*+@relation\s", re.IGNORECASE)
_QUOTED = r"""'(?:[^'\\]++|\\.)*+'|"(?:[^"\\]++|\\.)*+\""""
_ATTRIBUTE = re.compile(rf"@attribute\s+({_QUOTED}|[^\s{{]+)\s*(\{{|[a-z]+)", re.IGNORECASE)
_FIRST_VALUE = re.compile(rf"\s*({_QUOTED}|[^\s,}}]*)")
_TOKEN = re.compile(rf"{_QUOTED}|%.*|,|[^\s,%]++(?: ++[^\s,%'\"]++)*+")
_WORD = re.compile(rf"{_QUOTED}|%.*|[^\s%]++")
_SPARSE_CELL = re.compile(rf"([0-9]{{1,9}})\s+({_QUOTED}|[^\s,}}]+)")
_NOT_PLAIN = re.compile(r"""['"{%\t]| (?<=[^\s,] ) *+[^\s,]""")
_NUMERIC = ("numeric", "real", "integer")


def looks_like_arff(head: str) -> bool:
    """Tell whether the first line that is no comment names a relation."""
    return bool(_START.match(head))


def arff_layout(head: str) -> TableLayout:
    """Read the attributes. Only those that are declared as numbers are features by default."""
    names: list[str] = []
    numeric, zeros = [], []
    for number, line in enumerate(map(str.strip, split_lines(head)), 1):
        if line.lower().startswith("@data"):
            break
        if line.lower().startswith("@attribute"):
            found = _ATTRIBUTE.match(line)
            if not found or found[2].lower() == "relational":
                raise ValueError(
                    f"line {number:,}: an attribute needs a name, and a type other than relational"
                )
            if found[2].lower() in _NUMERIC:
                numeric.append(len(names))
            names.append(_unquoted(found[1]))
            # A sparse row leaves out each number that is 0, and each first value of a list.
            first = _FIRST_VALUE.match(line, found.end()) if found[2] == "{" else None
            zeros.append(first[1] if first else "0")
    else:
        raise NoRowsYet("the ARFF header has no @data line, or is too long")
    if not 0 < len(names) <= MAX_FIELDS:
        raise ValueError(f"ARFF needs at least one attribute, and at most {MAX_FIELDS:,}")
    return TableLayout(
        ",",
        names,
        number + 1,
        (len(names), len(names) + 1),  # MOA ends each row with a comma
        description="ARFF",
        nominal=tuple(sorted(set(range(len(names))).difference(numeric))),
        tidy=functools.partial(_as_csv, zeros),
    )


def _as_csv(zeros: list[str], text: str) -> str:
    if not _NOT_PLAIN.search(text):
        return text
    lines = split_lines(text)
    for i, line in enumerate(lines):
        if _NOT_PLAIN.search(line):
            start = line.lstrip()[:1]
            lines[i] = start if start in "%@" else ",".join(map(_csv_cell, _cells(line, zeros)))
    return "\n".join([*lines, ""])


def _cells(line: str, zeros: list[str]) -> list[str]:
    if line.lstrip().startswith("{"):
        given = {int(j): cell for j, cell in _SPARSE_CELL.findall(line)}
        # A position past the last attribute makes the row too long, and so gets it rejected.
        return [given.pop(j, zero) for j, zero in enumerate(zeros)] + list(given.values())
    cells, filled = [], False
    for token in (_TOKEN if "," in line else _WORD).findall(line):
        if token == ",":
            cells += [""] * (not filled)
        elif token[0] != "%":
            cells.append(token)
        filled = token != ","
    return cells


def _unquoted(token: str) -> str:
    if len(token) < 2 or token[0] not in "'\"" or token[-1] != token[0]:
        return token
    return re.sub(r"""\\(['"\\%])""", r"\1", token[1:-1])


def _csv_cell(token: str) -> str:
    cell = _unquoted(token)
    return '"' + cell.replace('"', '""') + '"' if re.search(r'[",#%]', cell) else cell
