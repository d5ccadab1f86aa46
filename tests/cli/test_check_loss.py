import pytest
from click.testing import CliRunner

from streamgc.cli import main
from tests.losses import installing, plugins


def check(*arguments):
    return CliRunner().invoke(main, ["check-loss", *arguments], catch_exceptions=False)


@pytest.mark.parametrize(
    ("name", "verdict"),
    [
        ("huber:delta=3", "converges (Theorem 1)"),
        ("mahalanobis", "converges (Theorem 1)"),
        ("cauchy:scale=2", "descends only"),
    ],
)
def test_a_sound_loss_exits_with_zero_and_ends_in_its_verdict(name, verdict):
    result = check(name)
    assert result.exit_code == 0
    assert result.stdout.startswith(name)
    assert result.stdout.splitlines()[-1].startswith(f"verdict: {verdict}")


@pytest.mark.slow
def test_an_unsound_plugin_exits_with_one_and_a_counterexample(tmp_path):
    site = installing.install_sources(tmp_path, {"odd": plugins.SOURCES["odd"]})
    result = installing.streamgc(site, "check-loss", "stiff")
    assert result.returncode == 1
    for words in ("rate of 1 between x and z, but L = 0.5", "x = [", "verdict: unsound"):
        assert words in result.stdout


def test_the_width_can_be_chosen():
    assert "on rows of width 5\n" in check("cosine", "--n-features", "5").stdout


@pytest.mark.parametrize(
    ("name", "message"),
    [("cauchi", "did you mean 'cauchy'"), ("huber:delta=0", "delta must be positive")],
)
def test_a_bad_name_is_a_one_line_error(name, message):
    result = check(name)
    assert (result.exit_code, result.stdout) == (1, "")
    (line,) = result.stderr.splitlines()
    assert message in line
