from types import SimpleNamespace

import pytest

from streamgc.kafka._service.keyed import pace


def test_only_work_that_long_rounds_hold_up_gets_more_than_its_share_of_the_delay(monkeypatch):
    clock = SimpleNamespace(now=0.0, monotonic=lambda: clock.now)
    monkeypatch.setattr(pace, "time", clock)
    paced = pace.Pace(max_delay=0.2)

    def allowed(after, finishes):
        clock.now += after
        with paced.spell() as until:
            seconds = until - clock.now
            clock.now = clock.now if finishes else until
        return seconds

    assert allowed(after=30, finishes=False) == pytest.approx(0.04)
    assert allowed(after=0.01, finishes=False) == pytest.approx(0.04)
    assert allowed(after=1, finishes=True) == pytest.approx(0.2)
    assert allowed(after=30, finishes=False) == pytest.approx(0.04)
