"""The kernel cache, on a copy of the package that has only tiny kernels."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import numba
import pytest

import streamgc
from streamgc._core.kernels.compilation import entry_point, kernel

HELPER = """
from streamgc._core.kernels.compilation import inline
from streamgc.arrays import OFFSET

@inline
def helper(x):
    return 2 * x + OFFSET
"""
KERNELS = """
from streamgc._core.helper import helper
from streamgc._core.kernels.compilation import kernel

@kernel
def tiny(x):
    return helper(x)

def adding(amount):
    return kernel(lambda x: x + amount)
"""
PROGRAM = """
import logging
from streamgc._core.kernels import cache
from streamgc._core.tiny import adding, tiny
logging.basicConfig(level=logging.INFO, format="%(message)s")
"""
COMPILING = "compiling kernels for this machine; later runs start at once\n"


class Install:
    """A package and a home of its own."""

    def __init__(self, root):
        self.root, self.core = root, root / "streamgc/_core"
        (self.core / "kernels").mkdir(parents=True)
        for name in ("_atomic.py", "_core/kernels/cache.py", "_core/kernels/compilation.py"):
            shutil.copy(Path(streamgc.__file__).parent / name, root / "streamgc" / name)
        (root / "streamgc/__init__.py").touch()
        (root / "streamgc/arrays.py").write_text("OFFSET = 0")
        (self.core / "helper.py").write_text(HELPER)
        (self.core / "tiny.py").write_text(KERNELS)
        self.env = {key: value for key, value in os.environ.items() if "NUMBA" not in key}
        self.env["XDG_CACHE_HOME"] = str(root / "home")

    def start(self, code):
        return subprocess.Popen(
            [sys.executable, "-B", "-c", PROGRAM + code],
            cwd=self.root,
            env=self.env,
            stdout=subprocess.PIPE,
            stderr=subprocess.PIPE,
            text=True,
        )

    def run(self, code="print(tiny(10))"):
        """Return what a new process prints, and whether it compiled."""
        return outcome(self.start(code))

    def files(self):
        return sorted(self.root.rglob("*.kernel"))


def outcome(process):
    printed, logged = process.communicate()
    assert logged in ("", COMPILING)
    assert process.returncode == 0
    return printed.strip(), bool(logged)


@pytest.fixture
def install(tmp_path):
    return Install(tmp_path)


@pytest.mark.slow
def test_an_upgrade_of_only_a_helper_or_a_constant_compiles_afresh(install):
    assert install.run() == ("20", True)
    assert install.run() == ("20", False)
    (install.core / "helper.py").write_text(HELPER.replace("2 * x", "3 * x"))
    assert install.run() == ("30", True)
    (install.root / "streamgc/arrays.py").write_text("OFFSET = 1")
    assert install.run() == ("31", True)


def test_a_program_that_has_set_up_no_log_is_told_of_the_pause_too(install):
    code = "logging.root.handlers.clear(); logging.root.setLevel('WARNING'); print(tiny(10))"
    assert install.run(code) == ("20", True)
    assert install.run(code) == ("20", False)


@pytest.mark.slow
def test_damaged_files_are_compiled_afresh_and_rewritten(install):
    code = "print([adding(n)(10) for n in range(5)])"
    expected = str([10, 11, 12, 13, 14])
    install.run(code)
    empty, cut, garbage, flipped, misplaced = install.files()
    misplaced.write_bytes(empty.read_bytes())
    empty.write_bytes(b"")
    cut.write_bytes(cut.read_bytes()[:-100])
    garbage.write_bytes(b"garbage" * 100)
    content = bytearray(flipped.read_bytes())
    content[len(content) // 4] ^= 1
    flipped.write_bytes(content)
    damaged = {path: path.read_bytes() for path in install.files()}

    assert install.run(code) == (expected, True)
    assert all(path.read_bytes() != before for path, before in damaged.items())
    assert install.run(code) == (expected, False)


@pytest.mark.slow
def test_two_processes_may_fill_the_cache_at_once(install):
    calls = ["tiny(1)", "tiny(1.5)", "tiny(1j)", "adding(1)(1)", "adding(2)(1)"]
    results = ["2", "3.0", "2j", "2", "3"]
    forwards, backwards = (f"print({', '.join(order)})" for order in (calls, calls[::-1]))
    first, second = install.start(forwards), install.start(backwards)
    assert outcome(first)[0].split() == outcome(second)[0].split()[::-1] == results
    assert install.run(forwards) == (" ".join(results), False)


@pytest.mark.slow
def test_old_editions_do_not_pile_up(install):
    root = install.root / "home/streamgc-kernels"
    for age in range(10):
        (root / f"old{age}").mkdir(parents=True)
        (root / f"old{age}/tiny.kernel").touch()
        os.utime(root / f"old{age}", (1000 - age, 1000 - age))
    current, _ = install.run("tiny(1); print(cache.folder().name)")
    assert set(os.listdir(root)) == {current, "old0", "old1", "old2", "old3"}


@pytest.mark.slow
def test_code_from_before_an_upgrade_is_not_kept_for_after_it(install):
    upgrade = "open('streamgc/arrays.py', 'w').write('OFFSET = 1'); print(tiny(10))"
    assert install.run(upgrade) == ("20", True)
    assert install.run() == ("21", True)


@pytest.mark.slow
@pytest.mark.parametrize("used", ["home", "chosen"])
def test_kernels_are_kept_in_the_users_cache_unless_another_folder_is_chosen(install, used):
    if used == "chosen":
        install.env["NUMBA_CACHE_DIR"] = "chosen"
    assert [install.run(), install.run()] == [("20", True), ("20", False)]
    assert [path.relative_to(install.root).parts[0] for path in install.files()] == [used]


@pytest.mark.slow
def test_without_a_folder_kernels_run_and_a_warning_names_the_way_out(install):
    (install.root / "home").touch()  # this stops even root, whom permissions do not
    printed, logged = install.start("print(tiny(10), tiny(0.5))").communicate()
    assert printed == "20 1.0\n"
    assert logged.count("set NUMBA_CACHE_DIR") == 1


def full_after(size):
    return f"import resource; resource.setrlimit(resource.RLIMIT_FSIZE, ({size}, {size}))\n"


@pytest.mark.slow
def test_a_disk_that_fills_up_is_no_error_and_leaves_no_part_file(install):
    assert install.run(full_after(1000) + "print(tiny(10), len(cache.failures))") == ("20 1", True)
    assert not list(install.root.glob("home/*/*/*"))


@pytest.mark.slow
def test_a_cache_that_can_no_longer_be_written_is_still_read(install):
    install.run()
    assert install.run(full_after(0) + "print(tiny(10))") == ("20", False)


@pytest.mark.slow
def test_kernels_run_though_numba_has_dropped_the_private_names(install):
    install.run()
    drop = "from numba.core.compiler import CompileResult as C; del C._rebuild, C._reduce\n"
    assert install.run(drop + "print(tiny(10), len(cache.failures))") == ("20 1", True)


def test_other_peoples_functions_compile_as_if_we_were_not_there(caplog):
    names = {}
    exec("def theirs(x): return x + 1", names)
    assert names["theirs"].__module__ is None
    with caplog.at_level("INFO", "streamgc"):
        assert numba.njit(names["theirs"])(1) == 2
    assert not caplog.records


def test_an_entry_point_is_the_kernel_for_arguments_like_the_examples():
    assert repr(entry_point(kernel(lambda x: x + 1), 0.5)(2)) == "3.0"
