import io
import pickle

import joblib
import numpy as np
import pytest

from streamgc import GradientClustering, SnapshotError, losses
from tests.model.foreign import Tagged, Unregistered
from tests.model.streams import KINDS, documents, reopened, stream_of
from tests.support import blobs, fitted

ROWS = blobs([[1, 9], [9, 1]], 300)[0]


def classes_named(model):
    found = set()

    class Listing(pickle.Unpickler):
        def find_class(self, module, name):
            found.add(f"{module}.{name}")
            return super().find_class(module, name)

    Listing(io.BytesIO(pickle.dumps(model))).load()
    return {name for name in found if name.startswith("streamgc.")}


@pytest.mark.parametrize(
    "make",
    [
        GradientClustering,
        lambda: fitted(ROWS, 2, loss=losses.Huber(matrix=np.eye(2)), scale=True, init=ROWS[:2]),
        lambda: fitted(ROWS, 2, loss=Unregistered()),
        lambda: GradientClustering(
            3, init=fitted(documents(300)[0], 3, window_size=64).centers, window_size=100
        ),
    ],
    ids=["new", "a loss of ours", "another loss", "sparse init"],
)
def test_a_pickle_names_no_class_of_ours_but_the_estimator(make):
    assert classes_named(make()) == {"streamgc.estimator.GradientClustering"}


def test_an_unregistered_loss_and_a_subclass_pickle():
    model = Tagged(2, tag=[1], loss=Unregistered(), batch_size=64, seed=0)
    model.learn_many(ROWS[:100])
    twin = reopened(model)
    for each in (model, twin):
        each.learn_many(ROWS[100:])
    assert (type(twin), type(twin.loss), twin.tag) == (Tagged, Unregistered, [1])
    assert twin.centers == model.centers


@pytest.mark.parametrize("kind", KINDS)
def test_a_memory_mapped_pickle_continues_exactly(kind, tmp_path):
    stream = stream_of(kind)
    model = stream.model()
    stream.learn_many(model, 0, 100)
    joblib.dump(model, tmp_path / "model")
    mapped = joblib.load(tmp_path / "model", mmap_mode="r")
    for each in (model, mapped):
        stream.learn_one(each, 100)
        stream.learn_many(each, 101, 240)
    assert (mapped.centers, mapped.cost) == (model.centers, model.cost)


def test_a_pickle_whose_buffers_are_read_only_continues_exactly():
    model, buffers = fitted(ROWS, 2, init=ROWS[:2]), []
    content = pickle.dumps(model, 5, buffer_callback=buffers.append)
    twin = pickle.loads(content, buffers=[bytes(buffer.raw()) for buffer in buffers])
    for each in (model, twin):
        each.learn_many(ROWS)
    assert twin.centers == model.centers


TAMPERINGS = [
    lambda a: a.ravel()[:-1],
    lambda a: a[..., None],
    lambda a: np.concatenate([a, a], axis=-1) if a.ndim else a + 1,
    lambda a: a.astype(object),
    lambda a: a.astype(a.dtype.newbyteorder()),
    lambda a: np.asarray(a[::-1] if a.ndim else a),
    lambda a: np.asarray(a + 10**6),
    lambda a: np.asarray(-1 - a),
    lambda a: np.full(a.shape, np.inf),
    lambda a: None,
]


@pytest.mark.parametrize(
    "kind",
    ["sparse", *(pytest.param(kind, marks=pytest.mark.slow) for kind in KINDS if kind != "sparse")],
)
@pytest.mark.filterwarnings("ignore::UserWarning")
def test_a_tampered_pickle_is_refused_or_works(kind):
    stream = stream_of(kind)
    model, refused = stream.model(), 0
    stream.learn_many(model, 0, 100)
    packed = model.__getstate__()["_state"]
    for name, array in packed["arrays"].items():
        for tamper in TAMPERINGS:
            twin, arrays = GradientClustering(), packed["arrays"] | {name: tamper(array)}
            try:
                twin.__setstate__({"_state": packed | {"arrays": arrays}})
            except SnapshotError:
                refused += 1
                continue
            stream.learn_many(twin, 100, 130)
            assert np.isfinite(twin.cluster_centers_).all(), name
    assert refused > 3 * len(packed["arrays"])


def test_a_pickle_of_a_newer_release_is_refused():
    packed = GradientClustering().__getstate__()["_state"]
    with pytest.raises(SnapshotError, match=r"format version 99.*upgrade"):
        GradientClustering().__setstate__({"_state": packed | {"version": 99}})
