import os

import pytest

from streamgc._atomic import atomic_write


def test_a_link_and_the_files_mode_survive(tmp_path):
    target, link = tmp_path / "target", tmp_path / "link"
    target.write_text("old")
    target.chmod(0o600)
    link.symlink_to(target)
    with atomic_write(link) as file:
        file.write(b"new")
        assert target.read_text() == "old"
    assert link.is_symlink()
    assert (target.read_text(), target.stat().st_mode & 0o777) == ("new", 0o600)


def test_a_pipe_is_written_through():
    reading, writing = os.pipe()
    with atomic_write(f"/dev/fd/{writing}") as file:
        file.write(b"rows")
    os.close(writing)
    with open(reading, "rb") as pipe:
        assert pipe.read() == b"rows"


def test_an_error_names_the_users_path_not_the_draft(tmp_path):
    with (
        pytest.raises(FileNotFoundError, match="absent/out'"),
        atomic_write(tmp_path / "absent/out"),
    ):
        pass
