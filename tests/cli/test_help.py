import subprocess
import sys

from streamgc.cli import main

HELP = """
import sys
from streamgc.cli import main
for words in [[], *([name] for name in main.list_commands(None))]:
    main([*words, "--help"], standalone_mode=False)
print("loaded:", sorted({"numba", "numpy", "river"} & set(sys.modules)))
"""


def test_help_loads_nothing_heavy():
    output = subprocess.check_output([sys.executable, "-c", HELP], text=True)
    assert output.count("Usage:") == 1 + len(main.list_commands(None))
    assert output.endswith("loaded: []\n")
