import math
import sys
from array import array

import numpy as np
import pytest

from streamgc._core.kernels import dicts


def opened(names=(), room=9, most_names=3):
    rows = []
    plan = dicts.Plan({name: j for j, name in enumerate(names)}, len(names), rows)
    plan.cells[[dicts.ROOM, dicts.MOST_NAMES]] = room, most_names
    return plan, rows


def test_values_go_by_name_whatever_the_order_or_the_identity_of_the_keys():
    (plan, rows), join = opened(("aa", "bb", "cc")), dicts.joiner(named=False)
    copy = "".join(["b", "b"])
    for x in (
        {"aa": 1.0, "bb": 2, "cc": np.float32(3)},
        {"aa": 1.0, "cc": 3.0, "bb": 2.0},
        {"cc": 3.0, copy: 2.0, "aa": True},
    ):
        assert join(x, plan.cells, 0)
    assert not join({"aa": 1.0, "bb": 2.0, "dd": 3.0}, plan.cells, 0)
    assert rows == [array("d", [1, 2, 3]).tobytes()] * 3


def test_a_row_of_any_names_joins_with_them_while_there_is_room():
    (plan, rows), join = opened(room=2), dicts.joiner(named=True)
    assert [join(x, plan.cells, 0) for x in ({"b": 2, 7: 0.5}, {}, {"c": 1.0})] == [1, 1, 0]
    assert rows == [(("b", 7), array("d", [2, 0.5]).tobytes(), 1.0, None), ((), b"", 1.0, None)]


@pytest.mark.parametrize("odd", [math.nan, math.inf, 1e200, 10**400, "1", None, "a fourth name"])
def test_a_row_that_needs_a_careful_look_is_left_out_and_leaks_nothing(odd):
    (plan, rows), join, name = opened(), dicts.joiner(named=True), object()
    x = {name: 1.0, "b": odd} if odd != "a fourth name" else dict.fromkeys([name, 1, 2, 3], 1.0)
    before = sys.getrefcount(name)
    assert not join(x, plan.cells, 0)
    assert join({name: 1.0}, plan.cells, 0)
    assert len(rows) == 1
    rows.clear()
    assert sys.getrefcount(name) == before
