"""`streamgc run` as a real process: live pipes, signals and terminals."""

import contextlib
import json
import os
import select
import signal
import subprocess
import sys

import pytest

from streamgc import GradientClustering
from tests.cli.running import as_csv, blobs

pty = pytest.importorskip("pty", reason="needs POSIX pipes, signals and terminals")
pytestmark = pytest.mark.slow

COMMAND = [sys.executable, "-c", "from streamgc.cli import main; main()"]
# Long enough for a first run to compile the kernels on a busy machine.
PATIENCE = 240


@contextlib.contextmanager
def started(*arguments, **streams):
    pipes = dict.fromkeys(["stdin", "stdout", "stderr"], subprocess.PIPE) | streams
    with subprocess.Popen([*COMMAND, "run", *map(str, arguments)], bufsize=0, **pipes) as process:
        try:
            yield process
        finally:
            process.kill()


def line_from(stream):
    assert select.select([stream], [], [], PATIENCE)[0], "nothing came"
    return stream.readline()


def test_a_live_pipe_gets_each_label_and_ctrl_c_keeps_the_model(tmp_path):
    with started("-", "-k", 2, "--save", tmp_path / "m") as process:
        for x in (1, 50, 2):
            process.stdin.write(b'{"x": %d}\n' % x)
            record = json.loads(line_from(process.stdout))
            assert (record["x"], "cluster" in record) == (x, True)
        process.send_signal(signal.SIGINT)
        assert process.wait(PATIENCE) == 130
        errors = process.stderr.read().decode()
    assert "3 labelled" in errors
    assert "Traceback" not in errors
    assert GradientClustering.load(tmp_path / "m").n_learned == 3


def test_a_stop_leaves_the_old_output_and_no_draft(tmp_path):
    (tmp_path / "out.csv").write_text("old")
    with started("-", "-o", tmp_path / "out.csv") as process:
        process.stdin.write(b"x,y\n1,2\n")
        while b"appears when the input ends" not in (line := line_from(process.stderr)):
            assert line
        process.terminate()
        assert process.wait(PATIENCE) == 143
    assert [path.read_text() for path in tmp_path.iterdir()] == ["old"]


def test_a_closed_pipe_ends_the_run_quietly(tmp_path):
    (tmp_path / "in.csv").write_text(as_csv(blobs(30_000)[0]))
    with started(tmp_path / "in.csv") as process:
        line_from(process.stdout)
        process.stdout.close()
        assert process.wait(PATIENCE) == 141
        assert b"Error" not in process.stderr.read()


def test_appending_to_the_input_is_refused(tmp_path):
    path = tmp_path / "in.csv"
    path.write_text("x,y\n1,2\n")
    with path.open("ab") as file, started(path, stdout=file) as process:
        assert process.wait(PATIENCE) == 1
    assert path.read_text() == "x,y\n1,2\n"


def test_a_terminal_gets_a_preview_and_no_raw_control_character(tmp_path):
    (tmp_path / "in.csv").write_text("x,note\n" + "1.5,\x1b]0;title\x07\n" * 100)
    master, slave = pty.openpty()
    shown = b""
    with started(tmp_path / "in.csv", stdout=slave, stderr=slave) as process:
        os.close(slave)
        with open(master, "rb", buffering=0) as screen, contextlib.suppress(OSError):
            while line := line_from(screen):
                shown += line
        assert process.wait(PATIENCE) == 0
    assert shown.count(rb"\x1b]0;title\x07") == 5
    assert b"\x07" not in shown
    assert b"100 labelled" in shown
