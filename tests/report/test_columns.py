import numpy as np
import pytest
from sklearn import datasets

from streamgc._report.columns import ID, LABEL, TIME, Columns

RNG = np.random.default_rng(0)
N = 300
NOISE = RNG.normal(size=N)
SIX_DIGITS = RNG.choice(np.arange(100_000, 1_000_000), (2, N), replace=False)


def columns(*values, name=None):
    names = [name or "column_1", *(f"column_{j + 2}" for j in range(len(values) - 1))]
    return Columns(names, np.column_stack(values).astype(float), named=name is not None)


@pytest.mark.parametrize(
    ("name", "values", "kind"),
    [
        ("CustomerID", RNG.integers(50, size=N), ID),
        ("customerid", RNG.permutation(N), ID),
        ("order_no", RNG.permutation(N), ID),
        ("Unnamed: 0", np.arange(N), ID),
        (None, SIX_DIGITS[0], ID),
        ("seen", 1.77e12 + 1000 * RNG.permutation(N), TIME),
        ("day", 20260401 + RNG.integers(30, size=N), TIME),
        ("when", 46_000 + NOISE, TIME),
        ("time", np.sort(RNG.random(N)), TIME),
        ("Class", RNG.integers(3, size=N), LABEL),
        ("true_label", RNG.integers(3, size=N), LABEL),
    ],
)
def test_a_column_that_measures_nothing_is_known(name, values, kind):
    assert list(columns(values, NOISE, name=name).suspects().values()) == [(kind, True)]


@pytest.mark.parametrize(
    ("name", "values"),
    [
        (None, SIX_DIGITS),
        ("income", [np.sort(SIX_DIGITS[0]), NOISE]),
        ("price", [SIX_DIGITS[0], NOISE]),
        ("heat_index", [RNG.integers(20, 40, N), NOISE]),
        ("generation", [RNG.integers(500, size=N), NOISE]),
        ("humid", [RNG.integers(100, size=N), NOISE]),
        ("time", [RNG.random(N), NOISE]),
        (None, RNG.integers(5, size=(3, N))),
    ],
)
def test_a_measurement_is_never_surely_something_else(name, values):
    assert not any(sure for _, sure in columns(*values, name=name).suspects().values())


def test_the_last_column_of_a_bare_table_may_count_classes():
    assert columns(NOISE, RNG.integers(1, 4, N)).suspects() == {"column_2": (LABEL, True)}


@pytest.mark.parametrize(
    ("values", "differ"),
    [
        (datasets.load_wine().data.T, True),
        (datasets.load_iris().data.T, False),
        (datasets.load_digits().data.T, False),
        (RNG.normal(size=(3, N)) * [[20_000], [15_000], [12]], True),
        ([NOISE + 100 * RNG.integers(3, size=N), RNG.normal(size=N)], False),
        ([np.where(RNG.random(N) < 0.05, 1e6, NOISE), RNG.normal(size=N)], False),
        (RNG.dirichlet([200, 200, 0.3], N).T, False),
    ],
    ids=["wine", "iris", "pixels", "money and age", "far clusters", "glitches", "shares"],
)
def test_only_unlike_units_dwarf_one_another(values, differ):
    assert bool(columns(*values).dwarfing()) == differ


@pytest.mark.parametrize(("mark", "high"), [(-200, 6), (9999, 6), (-999, 5000)])
def test_a_mark_for_a_gap_is_found(mark, high):
    values = RNG.uniform(1, high, N)
    values[::5] = mark
    assert columns(values, NOISE).sentinels() == {"column_1": (mark, 0.2)}


def test_flags_zeros_and_ceilings_are_no_marks():
    values = RNG.integers(2, size=N), np.maximum(NOISE, 0), np.minimum(NOISE, 1), np.ones(N)
    assert not columns(*values).sentinels()
