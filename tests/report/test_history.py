import numpy as np
import pytest

from streamgc._report.page.history import (
    MOST_LABELS,
    MOST_PERIODS,
    OTHERS,
    OUTLIERS,
    Places,
    ShareHistory,
    Trails,
)


@pytest.mark.parametrize("size", [1, 97, 20_000])
def test_shares_are_those_of_the_rows_however_they_come(size):
    rng, n, history = np.random.default_rng(0), 5003, ShareHistory(40, 1)
    labels, outliers = np.sort(rng.integers(3, size=n)) * 5, rng.random(n) < 0.1
    for start in range(0, n, size):
        part = slice(start, start + size)
        history = history.with_rows(40 + start, labels[part], outliers[part])
    edges, found, shares = history.shares(40 + n)
    assert (edges[0], edges[-1], found) == (40, 40 + n, [OUTLIERS, 0, 5, 10])
    for j, part in enumerate(
        np.split(np.where(outliers, OUTLIERS, labels), edges[1:-1].astype(int) - 40)
    ):
        assert shares[:, j] == pytest.approx([np.mean(part == label) for label in found])


def test_a_history_is_bounded_though_time_and_labels_are_not():
    history = ShareHistory(0.0, 1.0, widest=8.0)
    for second in range(1500):
        history = history.added(second, dict.fromkeys(range(50 * second, 50 * second + 50), 20))
    assert len(history.periods) == MOST_PERIODS
    assert max(map(len, history.periods.values())) <= MOST_LABELS + 2
    edges, labels, shares = history.shares(1500.0)
    assert edges[-1] - edges[0] <= 8 * MOST_PERIODS
    assert OTHERS in labels
    assert len(labels) <= MOST_LABELS + 2
    assert shares.sum(axis=0) == pytest.approx(1)
    assert history.shares(1e6) is None


def test_a_quiet_spell_is_left_empty():
    history = ShareHistory(0.0, 1.0).added(0.5, {0: 500}).added(4.5, {1: 500})
    assert history.shares(5.0).shares.tolist() == [[1, 0, 0, 0, 0], [0, 0, 0, 0, 1]]


def test_trails_are_bounded_and_finest_near_the_present():
    one, trails = np.zeros(1, int), Trails()
    for at in range(1, 3001):
        trails = trails.noted(at, Places(["x"], one, one, np.zeros((1, 1))))
    times = [at for at, _ in trails.frames]
    assert (len(times), times[0], times[-3:]) == (48, 1, [2998, 2999, 3000])
    assert [at for at, _ in trails.noted(2, trails.frames[0][1]).frames] == [1, 2]
