"""A lone wrong time changes nothing, and is reported; a real gap still ages the window."""

import numpy as np
import pytest

from streamgc import GradientClustering
from tests.model.streams import reopened
from tests.support import blobs, dicts, generations

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

PLACES = np.array([[0.0, 20], [20, 0]])
ROWS = blobs(PLACES, 200)[0]
TIMES = 1.7e9 + np.arange(200) / 10
YEAR = 365 * 86_400.0
AGEING = [{"halflife": 60}, {"max_age": 60}]


def learned(times, rows=ROWS, one_by_one=False, **options):
    model = GradientClustering(2, **{"batch_size": 32, "seed": 0, **options})
    if one_by_one:
        for x, t in zip(dicts(rows), times.tolist(), strict=True):
            model.learn_one(x, t=t)
    else:
        model.learn_many(rows, t=times)
    return model


def ahead(at, by, times=TIMES):
    times = times.copy()
    times[at] += by
    return times


def assert_alike(model, twin):
    np.testing.assert_allclose(model.cluster_centers_, twin.cluster_centers_, atol=1e-3)
    assert model.cost == pytest.approx(twin.cost, rel=1e-3)
    assert generations(model) == generations(twin)


@pytest.mark.parametrize("ageing", AGEING, ids=str)
@pytest.mark.parametrize("by", [3000, YEAR])
@pytest.mark.parametrize("at", [0, 1, 31, 64, 80, 95])
@pytest.mark.parametrize("one_by_one", [False, True])
def test_a_lone_wrong_time_anywhere_in_a_batch(one_by_one, at, by, ageing):
    with pytest.warns(UserWarning, match="far ahead of the rows around it") as caught:
        model = learned(ahead(at, by), one_by_one=one_by_one, **ageing)
    assert len(caught) == 1
    assert_alike(model, learned(TIMES, **ageing))


@pytest.mark.parametrize("ageing", AGEING, ids=str)
@pytest.mark.parametrize("at", [0, 1, 3, 4, 5, 100])
def test_a_lone_wrong_time_when_every_row_is_a_batch(at, ageing):
    options = {"batch_size": 1, "init": PLACES, "relocate": False, "loss": "squared", **ageing}
    with pytest.warns(UserWarning, match="so far: 1") as caught:
        model = learned(ahead(at, YEAR), one_by_one=True, **options)
    assert len(caught) == 1
    assert_alike(model, learned(TIMES, **options))


@pytest.mark.parametrize("by", [[YEAR, 3000], [3000, YEAR]])
def test_two_different_wrong_times_in_a_row(by):
    with pytest.warns(UserWarning, match="so far: 2"):
        model = learned(ahead([70, 71], by), halflife=60)
    assert_alike(model, learned(TIMES, halflife=60))


def test_a_wrong_time_among_the_waiting_rows_does_not_show_in_what_is_read():
    assert_alike(learned(ahead(195, YEAR), halflife=60), learned(TIMES, halflife=60))


def test_a_wrong_time_at_the_end_of_a_batch_is_still_reported_after_a_pickle():
    model = reopened(learned(ahead(63, YEAR)[:64], ROWS[:64], halflife=60))
    with pytest.warns(UserWarning, match="so far: 1"):
        model.learn_many(ROWS[64:], t=TIMES[64:])
    assert_alike(model, learned(TIMES, halflife=60))


def test_a_wrong_time_that_did_no_harm_is_set_right_once_age_matters():
    model, twin = learned(ahead(80, YEAR)), learned(TIMES)
    with pytest.warns(UserWarning, match="so far: 1"):
        model.mutate({"halflife": 60})
    twin.mutate({"halflife": 60})
    model.step(), twin.step()
    assert_alike(model, twin)


@pytest.mark.parametrize("ageing", AGEING, ids=str)
@pytest.mark.parametrize(("at", "batch_size"), [(64, 32), (80, 32), (95, 32), (80, 1), (2, 1)])
def test_a_real_gap_ages_the_window_and_is_not_reported(at, batch_size, ageing):
    rows = np.where(np.arange(200)[:, None] < at, 0.0, np.ones((200, 1)))
    model = GradientClustering(1, "squared", batch_size=batch_size, **ageing)
    model.learn_many(rows, t=ahead(slice(at, None), YEAR))
    assert model.cluster_centers_.item() == pytest.approx(1, abs=1e-9)


def test_in_a_stream_slower_than_its_ageing_every_time_is_believed():
    model = GradientClustering(1, "squared", batch_size=4, max_age=1)
    model.learn_many(np.arange(40.0)[:, None], t=3600 * np.arange(40))
    assert model.cluster_centers_.item() == 39


def test_reports_thin_out_as_wrong_times_multiply():
    rows, times = np.tile(ROWS, (4, 1)), np.arange(800.0)
    with pytest.warns(UserWarning, match="stray timestamp") as caught:
        learned(ahead(slice(20, None, 40), YEAR, times), rows, one_by_one=True, halflife=60)
    assert [str(w.message).rpartition(" ")[2] for w in caught] == ["1", "2", "4", "8", "16"]
