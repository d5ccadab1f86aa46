from types import SimpleNamespace

import pytest

from streamgc.kafka._dashboard import allowance


@pytest.mark.parametrize(("waiting", "earned"), [(0, 0.1 * 1000), (10**6, 0.01 * 200)])
def test_work_gets_its_share_of_the_time_that_the_daemon_has(monkeypatch, waiting, earned):
    """The process has a fifth of a core, as under a container's limit."""
    now = 0.0
    clocks = SimpleNamespace(monotonic=lambda: now, process_time=lambda: now / 5)
    monkeypatch.setattr(allowance, "time", clocks)
    budget, spent = allowance.Allowance(busy=0.01, spare=0.1), 0.0
    while (now := now + 0.01) < 1000:
        if budget.is_open(waiting):
            budget.spend(0.05)
            spent += 0.05
    assert spent == pytest.approx(earned, rel=0.05)
