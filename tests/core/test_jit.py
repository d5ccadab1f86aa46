import os
import shutil
import subprocess
import sys
from pathlib import Path

import streamgc

PROGRAM = """
import logging
import numpy as np
from streamgc._core import cells
logging.basicConfig(level=logging.INFO)
print(cells.finite(np.ones(3)), cells.__file__)
"""


def test_kernels_are_cached_though_neither_install_nor_home_can_be_written(tmp_path):
    install, scratch, blocked = tmp_path / "install", tmp_path / "tmp", tmp_path / "file"
    source = Path(streamgc.__file__).parent
    shutil.copytree(source, install / "streamgc", ignore=shutil.ignore_patterns("__pycache__"))
    scratch.mkdir()
    # A file in a folder's place stops even root, whom permissions do not.
    for path in (blocked, install / "streamgc/_core/__pycache__"):
        path.touch()
    env = {key: value for key, value in os.environ.items() if not key.startswith("NUMBA")}
    env |= {"HOME": str(blocked), "XDG_CACHE_HOME": str(blocked), "TMPDIR": str(scratch)}

    first, second = (
        subprocess.run(
            [sys.executable, "-c", PROGRAM], cwd=install, env=env, capture_output=True, text=True
        )
        for _ in range(2)
    )
    assert first.stdout == second.stdout == f"True {install}/streamgc/_core/cells.py\n"
    assert "compiling" in first.stderr
    assert second.stderr == ""
