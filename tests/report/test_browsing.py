import pytest

from tests.report.browsing import chromium


@pytest.mark.parametrize(("ci", "outcome"), [("", pytest.skip), ("true", pytest.fail)])
def test_without_a_browser_a_test_is_skipped_but_fails_in_ci(monkeypatch, tmp_path, ci, outcome):
    monkeypatch.setenv("PATH", str(tmp_path))
    monkeypatch.setenv("CI", ci)
    ends = pytest.skip.Exception, pytest.fail.Exception
    with pytest.raises(ends, match="no chromium on PATH") as raised, chromium():
        pass
    assert raised.type is outcome.Exception
