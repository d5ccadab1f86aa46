import hashlib
import json
import math
import os
import struct
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from benchmarks.streams import stream
from streamgc import GradientClustering, SnapshotError, losses
from streamgc._internal import load_model, save_model
from tests.support import LogCosh, dicts, fitted

RELEASED = Path(__file__).parent / "data"
ROWS = stream("jump", k=3, d=2, n=1500).rows


def reopened(model, folder):
    model.save(folder / "model")
    return GradientClustering.load(folder / "model")


def split(content):
    length = struct.unpack_from("<Q", content, 12)[0]
    return json.loads(content[20 : 20 + length]), content[20 + length : -32]


def sealed(header, arrays, version=3):
    """Put a file together as the documented format says."""
    text = json.dumps(header).encode()
    content = b"STREAMGC" + struct.pack("<IQ", version, len(text)) + text + arrays
    return content + hashlib.sha256(content).digest()


@pytest.fixture(scope="module")
def sample(tmp_path_factory):
    """A path to write to, and the bytes of a snapshot that uses every part of the format."""
    path, rows = tmp_path_factory.mktemp("snapshot") / "model", ROWS[:70].copy()
    rows[::7, 0] = np.nan
    fitted(rows, 3, window_size=24, batch_size=8, scale=True, missing="impute", init=ROWS[:3]).save(
        path
    )
    return path, path.read_bytes()


@pytest.mark.parametrize("n", [0, 1, 47, 48, 700])
@pytest.mark.parametrize(
    "options",
    [
        {},
        {"seed": -5, "scale": True, "missing": "impute"},
        {"loss": "pseudo_huber:delta=2", "halflife": 30, "max_age": 200.5, "step_size": 1},
        {"loss": losses.Mahalanobis(np.array([[2.0, 1], [1, 3]])), "init": ROWS[:3]},
        {"loss": "jensen_shannon", "init": dicts(abs(ROWS[:3])), "relocate": False},
    ],
)
def test_a_loaded_model_continues_exactly_as_the_original(tmp_path, options, n):
    rows, w, t = abs(ROWS), np.arange(1500) % 4, np.arange(1500) / 2 if n % 2 else None
    if "missing" in options:
        rows[::9, 1] = np.nan
    model = GradientClustering(3, window_size=200, batch_size=48, **options)
    model.learn_many(rows[:n], w[:n], None if t is None else t[:n])
    loaded = reopened(model, tmp_path)
    for part in (slice(n, n), slice(n, n + 2), slice(n + 2, None)):
        for each in (model, loaded):
            each.learn_many(rows[part], w[part], None if t is None else t[part])
        assert loaded.centers == model.centers
        assert (loaded.clusters(), loaded.cost) == (model.clusters(), model.cost)
        assert np.array_equal(loaded.score_many(rows), model.score_many(rows))


def test_parameters_and_the_types_of_feature_names_survive(tmp_path):
    model = GradientClustering(2, "huber:delta=3", batch_size=2, halflife=9)
    model.mutate({"halflife": 4.5})
    names = [1, "1", ("a", (2, None)), 2.5, 'é\n"\ud800', np.int64(7)]
    for name in names:
        model.learn_one({name: 1.0})
    model.learn_one({"waiting": 1.0})
    loaded = reopened(model, tmp_path)
    assert loaded._get_params() == model._get_params()
    assert loaded.feature_names_in_ == [*names, "waiting"]
    assert loaded.centers == model.centers


def test_the_version_1_file_opens_whole_and_goes_on_learning():
    model, extra = load_model(RELEASED / "version-1.sgc")
    expected = json.loads((RELEASED / "version-1.json").read_text())
    assert extra == {"note": "kept for good"}
    assert (model.n_learned, model.feature_names_in_) == (expected["n_learned"], ["a", 7])
    assert (model.halflife, model.scale, model.missing) == (60, True, "impute")
    assert model.cluster_centers_.tolist() == expected["centers"]
    assert model.cost == pytest.approx(expected["cost"])
    assert [c["generation"] for c in model.clusters().values()] == expected["generations"]
    model.converge()
    np.testing.assert_allclose(model.cluster_centers_, expected["converged"], atol=1e-6)


def test_a_newer_file_is_refused_by_name(sample):
    path, content = sample
    path.write_bytes(sealed(*split(content), version=4))
    with pytest.raises(SnapshotError, match=r"model' has format version 4.*upgrade"):
        GradientClustering.load(path)


@settings(max_examples=200)
@given(data=st.data())
def test_any_changed_or_missing_byte_is_noticed(sample, data):
    path, content = sample
    at, flip = data.draw(st.integers(0, len(content) - 1)), data.draw(st.integers(0, 255))
    changed = content[:at] + bytes([content[at] ^ flip]) + content[at + 1 :]
    path.write_bytes(changed if flip else content[:at])
    with pytest.raises(SnapshotError, match=path.name):
        GradientClustering.load(path)


JUNK = st.sampled_from([None, -1, 0, 3, 2**70, 0.5, "x", [], [[]], {}, True, [0, 0], "<i8"])


@pytest.mark.slow
@settings(max_examples=500)
@given(data=st.data())
def test_a_file_with_a_right_checksum_is_refused_or_works(sample, data):
    path, content = sample
    header, arrays = split(content)
    if data.draw(st.booleans()):
        at = 8 * data.draw(st.integers(0, len(arrays) // 8 - 1))
        cell = data.draw(st.sampled_from([np.nan, np.inf, -1.0, 0.0, 1e300, -1, 3, 10**6]))
        arrays = arrays[:at] + np.array(cell).tobytes() + arrays[at + 8 :]
    else:
        node = header
        while True:
            key = data.draw(st.sampled_from(list(node if type(node) is dict else range(len(node)))))
            if type(node[key]) not in (dict, list) or not node[key] or data.draw(st.booleans()):
                break
            node = node[key]
        node[key] = data.draw(JUNK)
    path.write_bytes(sealed(header, arrays))
    try:
        model = GradientClustering.load(path)
    except SnapshotError:
        return
    if len(model.feature_names_in_) == 2:
        model.learn_many(ROWS[:40])
    assert np.isfinite(model.cluster_centers_).all()


def test_running_sums_that_are_not_finite_are_refused(sample):
    path, content = sample
    header, arrays = split(content)
    names = [name for name, _, _ in header["arrays"]]
    at = 8 * sum(math.prod(shape) for _, _, shape in header["arrays"][: names.index("cache.tally")])
    path.write_bytes(sealed(header, arrays[:at] + struct.pack("<d", np.inf) + arrays[at + 8 :]))
    with pytest.raises(SnapshotError, match=r"cache\.tally"):
        GradientClustering.load(path)


@pytest.mark.parametrize("name", ["os.system", "streamgc.losses.Huber"])
def test_a_loss_is_found_by_its_registered_name_alone(sample, name):
    path, content = sample
    header, arrays = split(content)
    header["settings"]["loss"]["name"] = name
    path.write_bytes(sealed(header, arrays))
    with pytest.raises(SnapshotError, match="needs a loss"):
        GradientClustering.load(path)


def test_a_save_that_fails_leaves_the_earlier_file(tmp_path):
    path = tmp_path / "model"
    fitted(ROWS, 3).save(path)
    before, odd = path.read_bytes(), GradientClustering()
    odd.learn_one({frozenset(): 1.0})
    with pytest.raises(ValueError, match="LogCosh is not a registered loss"):
        fitted(ROWS, 3, loss=LogCosh()).save(path)
    with pytest.raises(ValueError, match="name cannot be saved"):
        odd.save(path)

    resource = pytest.importorskip("resource")
    larger, limits = fitted(np.tile(ROWS, (2, 1)), 3), resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (1000, limits[1]))
    try:
        with pytest.raises(OSError, match="too large"):
            save_model(larger, path)
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert path.read_bytes() == before
    assert os.listdir(tmp_path) == ["model"]
