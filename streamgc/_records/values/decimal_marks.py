"""Find out from a sample whether each column has decimal points or decimal commas."""

import logging
import re
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence

from streamgc._records.values.numbers import Mark, doubt, is_numeric, readings, shown

log = logging.getLogger("streamgc")

_SURE_POINT = re.compile(r"-?[0-9]+\.(?:[0-9]{1,2}|[0-9]{4,})")


def infer_marks(
    sample: Mapping[str, Sequence[object]], columns: Sequence[str], delimiter: str | None
) -> tuple[Mark, ...]:
    """Go by each column's own cells, and where they prove nothing, by the other columns'.

    Raise ValueError if a cell is left with two readings. Semicolons between cells hint at decimal
    commas. Commas between cells, and JSON (no `delimiter`), hint at points.
    """
    found = {name: _evidence(sample.get(name, ())) for name in columns}
    proven = {mark for mark, _ in found.values() if mark}
    if not proven:
        others = (cells for name, cells in sample.items() if name not in found)
        proven = {mark for cells in others if is_numeric(cells) and (mark := _evidence(cells)[0])}
    points_likely = delimiter is None or (delimiter == "," and len(sample) > 1)
    marks: list[Mark] = []
    borrowed = []
    for name in columns:
        mark, doubtful = found[name]
        if mark is None:
            dotted = [cell for cell in doubtful if "." in cell]
            if proven == {"."} or (proven == {","} and not (dotted and points_likely)):
                (mark,) = proven
                borrowed += [(name, cell, mark) for cell in doubtful if mark not in cell][:1]
            else:
                grouped = not points_likely and _may_be_grouped(sample.get(name, ()), dotted)
                mark = "unknown" if proven or grouped or delimiter == ";" else "likely ."
                for cell in doubtful:
                    if mark == "unknown" or "," in cell:
                        raise ValueError(f"{shown(name)} {doubt(cell)}")
        marks.append(mark)
    for name, cell, mark in borrowed[:1]:
        log.warning(
            "%s has %s, which is read as %g, since other columns have the decimal mark '%s'; "
            "--decimal settles it",
            *(shown(name), shown(cell), readings(cell)[mark], mark),
        )
    return tuple(marks)


def _evidence(cells: Iterable[object]) -> tuple[Mark | None, list[str]]:
    """Return the decimal mark that most of a column's cells prove, and those that prove none."""
    votes: Counter[Mark] = Counter()
    doubtful = []
    for cell in cells:
        if not isinstance(cell, str) or cell.removeprefix("-").isdigit():
            continue
        found = {".": 0.0} if _SURE_POINT.fullmatch(cell) else readings(cell)
        if len(found) == 1:
            votes["." if "." in found else ","] += 1
        elif len(set(found.values())) == 2:
            doubtful.append(cell)
    return (votes.most_common(1)[0][0] if votes else None), doubtful


def _may_be_grouped(cells: Sequence[object], dotted: Sequence[str]) -> bool:
    """Spot 950 beside 1.200, or with no point so far, as when the rows are sorted.

    A writer of three decimals would have written 950.000, and one that drops idle decimals would
    soon write a number such as 1.2, which proves its mark.
    """
    return not dotted or any(
        isinstance(cell, str) and cell.strip().removeprefix("-").lstrip("0").isdigit()
        for cell in cells
    )
