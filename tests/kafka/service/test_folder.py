import threading

import numpy as np
import pytest

from streamgc import GradientClustering
from streamgc.kafka._service.folder import StateFolder, load_checkpoint
from streamgc.kafka._service.state import DaemonState


@pytest.fixture
def model():
    model = GradientClustering(2, seed=0)
    model.learn_many(np.random.default_rng(0).random((50, 2)))
    return model


def save(path, model, *numbers):
    with StateFolder(path) as folder:
        folder.load()
        for number in numbers:
            folder.save(model, {"n": number})


def test_a_reader_always_finds_a_checkpoint_while_they_are_being_written(tmp_path, model):
    save(tmp_path, model, 0)
    writer, seen = threading.Thread(target=save, args=(tmp_path, model, *range(1, 100))), []
    writer.start()
    while writer.is_alive():
        seen.append(load_checkpoint(tmp_path)[1]["n"])
    assert seen == sorted(seen)
    assert load_checkpoint(tmp_path)[0].centers == model.centers


def test_a_refused_checkpoint_never_displaces_the_sound_one(tmp_path, model, caplog):
    save(tmp_path, model, 1, 2)
    (tmp_path / "checkpoint").write_bytes(b"torn")
    assert load_checkpoint(tmp_path)[1] == {"n": 1}
    assert str(tmp_path / "checkpoint") in caplog.text
    save(tmp_path, model, 3)
    assert (tmp_path / "checkpoint.refused").read_bytes() == b"torn"
    (tmp_path / "checkpoint").unlink()
    assert load_checkpoint(tmp_path)[1] == {"n": 1}


def test_a_folder_with_only_damaged_checkpoints_is_not_taken_for_a_new_one(tmp_path, model):
    save(tmp_path, model, 1, 2)
    for name in ("checkpoint", "checkpoint.previous"):
        (tmp_path / name).write_bytes(b"torn")
    with StateFolder(tmp_path) as folder, pytest.raises(ValueError, match=r"checkpoint\.previous"):
        folder.load()


def test_reading_an_empty_folder_says_so_and_leaves_it_empty(tmp_path):
    with pytest.raises(ValueError, match="holds no checkpoint"):
        load_checkpoint(tmp_path)
    assert list(tmp_path.iterdir()) == []


def test_drafts_that_a_crash_left_are_cleared(tmp_path):
    draft = tmp_path / ".checkpoint.next.0a1b2c3d.tmp"
    draft.touch()
    with StateFolder(tmp_path):
        assert not draft.exists()


def test_a_plain_snapshot_is_not_taken_for_a_checkpoint(tmp_path, model):
    model.save(tmp_path / "checkpoint")
    with pytest.raises(ValueError, match="no Kafka offsets"):
        DaemonState.restore(*load_checkpoint(tmp_path))


@pytest.mark.parametrize(("other", "mode"), [(None, 0o700), ("notes", 0o755)])
def test_an_open_folder_is_closed_unless_it_has_other_uses(tmp_path, model, other, mode):
    save(tmp_path, model, 1, 2)
    if other:
        (tmp_path / other).touch()
    for path in (tmp_path, *tmp_path.iterdir()):
        path.chmod(0o755)
    with StateFolder(tmp_path):
        modes = {path.name: path.stat().st_mode & 0o777 for path in tmp_path.iterdir()}
    assert modes.pop(other, 0o755) == 0o755
    assert set(modes.values()) == {0o600}
    assert tmp_path.stat().st_mode & 0o777 == mode
