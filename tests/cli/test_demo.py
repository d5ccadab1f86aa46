import re
import subprocess
import sys

import pytest
from click.testing import CliRunner

from streamgc.cli import main

HELP = """
import sys
from streamgc.cli import main
main([*sys.argv[1:], "--help"], standalone_mode=False)
print("loaded:", sorted({"numba", "numpy", "river"} & set(sys.modules)))
"""


def test_the_demo_shows_that_glitches_cost_us_little():
    result = CliRunner().invoke(main, ["demo"])
    assert result.exit_code == 0
    clean, dirty = re.findall(r"agreement, .*?(-?\d\.\d\d) +(-?\d\.\d\d)", result.stdout)
    assert float(clean[0]) > 0.4
    assert float(dirty[0]) > 0.9 * float(clean[0]) > float(dirty[1])
    assert "grass" in result.stdout
    assert "rows learned a second" in result.stdout


@pytest.mark.parametrize("words", [[], ["run"], ["kafka"]])
def test_help_loads_nothing_heavy(words):
    output = subprocess.check_output([sys.executable, "-c", HELP, *words], text=True)
    assert output.startswith("Usage:")
    assert output.endswith("loaded: []\n")
