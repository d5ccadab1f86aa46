import re

from click.testing import CliRunner

from streamgc.cli import main


def test_the_demo_shows_that_glitches_cost_us_little():
    result = CliRunner().invoke(main, ["demo"])
    assert result.exit_code == 0
    clean, dirty = re.findall(r"agreement, .*?(-?\d\.\d\d) +(-?\d\.\d\d)", result.stdout)
    assert float(clean[0]) > 0.4
    assert float(dirty[0]) > 0.9 * float(clean[0]) > float(dirty[1])
    assert "grass" in result.stdout
    assert "rows learned a second" in result.stdout
