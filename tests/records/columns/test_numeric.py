import numpy as np
import pytest

from streamgc._records.columns.numeric import Columns
from streamgc._records.columns.titles import ID, LABEL, TIME

RNG = np.random.default_rng(0)
N = 300
NOISE = RNG.normal(size=N)
SIX_DIGITS = RNG.choice(np.arange(100_000, 1_000_000), (2, N), replace=False)


def columns(*values, name=None):
    names = [
        name or "column_1",
        *(f"{'x' if name else 'column'}_{j + 2}" for j in range(len(values) - 1)),
    ]
    return Columns(names, np.column_stack(values).astype(float), named=name is not None)


@pytest.mark.parametrize(
    ("name", "values", "kind"),
    [
        ("CustomerID", RNG.integers(50, size=N), ID),
        ("customerid", RNG.permutation(N), ID),
        ("order_no", RNG.permutation(N), ID),
        ("Unnamed: 0", np.arange(N), ID),
        ("Unnamed: 0", RNG.permutation(N), ID),
        ("column_1", RNG.permutation(10 * N)[:N], ID),
        ("column_1", RNG.permutation(N) // 2, ID),
        ("__index_level_0__", RNG.permutation(N) // 2, ID),
        ("ship_to_id", RNG.integers(50, size=N), ID),
        ("home_phone", RNG.integers(5_550_000, 5_560_000, N), ID),
        ("zip", RNG.integers(10_000, 10_020, N), ID),
        (None, SIX_DIGITS[0], ID),
        ("valid_to_date", 46_000 + RNG.integers(90, size=N), TIME),
        ("sign_in_date", 20260401 + RNG.integers(3, size=N), TIME),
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


@pytest.mark.parametrize(
    ("name", "values"),
    [
        ("spend_to_date", RNG.lognormal(5, 1, N)),
        ("spendToDate", RNG.integers(5000, size=N)),
        ("days_since_signup_date", RNG.integers(900, size=N)),
        ("minutes_on_phone", RNG.integers(3000, size=N)),
        ("phone_minutes", RNG.permutation(N)),
        ("has_phone", RNG.integers(2, size=N)),
        ("orders_per_id", RNG.integers(9, size=N)),
        ("pupils_per_class", RNG.integers(15, 35, N)),
        ("days_to_target", RNG.integers(30, size=N)),
        ("column_1", NOISE),
    ],
)
def test_a_measurement_is_not_suspected_for_a_word_in_its_name(name, values):
    assert not columns(values, NOISE, name=name).suspects()


def test_a_file_that_numbers_its_columns_has_no_nameless_index():
    values = np.column_stack([RNG.integers(50, size=N), NOISE])
    assert not Columns(["column_1", "column_2"], values).suspects()


def test_the_last_column_of_a_bare_table_may_count_classes():
    assert columns(NOISE, RNG.integers(1, 4, N)).suspects() == {"column_2": (LABEL, True)}


@pytest.mark.parametrize(("mark", "high"), [(-200, 6), (9999, 6), (-999, 5000)])
def test_a_mark_for_a_gap_is_found(mark, high):
    values = RNG.uniform(1, high, N)
    values[::5] = mark
    assert columns(values, NOISE).sentinels() == {"column_1": (mark, 0.2)}


def test_flags_zeros_and_ceilings_are_no_marks():
    values = RNG.integers(2, size=N), np.maximum(NOISE, 0), np.minimum(NOISE, 1), np.ones(N)
    assert not columns(*values).sentinels()


def mostly(usual, some, rare):
    """Seven in ten have the usual value, and one in ten has the rare one."""
    return np.select([np.arange(N) % 10 < 7, np.arange(N) % 10 < 9], [usual, some], rare)


@pytest.mark.parametrize(
    "values",
    [
        mostly(0, RNG.uniform(0, 0.2, N), 1),
        mostly(0, RNG.uniform(0, 20, N), 100),
        mostly(1, RNG.uniform(0.9, 1, N), 0),
        mostly(RNG.uniform(0, 0.1, N), 0, 1),
        mostly(0, RNG.uniform(0, 5, N), 250),
    ],
    ids=["rate", "percentage", "high rate", "low rate", "fee"],
)
def test_the_bound_of_a_rate_and_a_rare_amount_are_no_marks(values):
    assert not columns(values).sentinels()


@pytest.mark.parametrize("mark", [9999, -200])
def test_a_mark_is_found_in_a_column_that_is_mostly_zero(mark):
    assert columns(mostly(0, RNG.uniform(0, 5, N), mark)).sentinels() == {"column_1": (mark, 0.1)}
