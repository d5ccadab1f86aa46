"""What the first release stored opens whole, and goes on learning."""

import json
import pickle
from pathlib import Path

import numpy as np
import pytest
from river import preprocessing

from streamgc import GradientClustering
from tests.model.foreign import Tagged
from tests.model.streams import reopened
from tests.support import blobs

DATA = Path(__file__).parents[1] / "data"
FILES = sorted(path for path in DATA.glob("released*/*") if path.suffix in (".sgc", ".pickle"))
PLACES = 8 * np.eye(3) + 1


class RiverPart:
    """Holds the attributes of one of river's own objects."""


class WithoutRiver(pickle.Unpickler):
    """Restores only what is ours, since river may not open the pickles of its other releases."""

    def find_class(self, module, name):
        return RiverPart if module.startswith("river.") else super().find_class(module, name)


def opened(path):
    """Return what is to be taught, and the model in it."""
    if path.stem == "tukey":
        pytest.importorskip("streamgc_robust")
    if path.suffix == ".sgc":
        return (GradientClustering.load(path),) * 2
    if path.stem == "pipeline":
        with path.open("rb") as file:
            model = WithoutRiver(file).load().steps["GradientClustering"]
        return preprocessing.StandardScaler() | model, model
    return (pickle.loads(path.read_bytes()),) * 2


@pytest.mark.parametrize("path", FILES, ids=lambda path: path.name)
def test_it_shows_what_it_showed_and_goes_on_learning(path):
    (whole, model), expected = opened(path), json.loads(path.with_name("expected.json").read_text())
    expected = expected[path.stem]
    assert model.n_learned == expected["n_learned"]
    assert (model.track_drift, model.events()) == (False, [])
    assert model.cost == pytest.approx(expected["cost"], rel=1e-9, abs=1e-12)
    assert len(model.centers) == len(expected["centers"])
    # Before the first step, centers are provisional, and only their number is promised.
    for label, center in model.centers.items() if path.stem != "waiting" else ():
        shown = {str(name): value for name, value in center.items()}
        assert shown == pytest.approx(expected["centers"][str(label)], rel=1e-12)

    n = 10 * model.batch_size
    twin, (rows, truth) = reopened(whole), blobs(PLACES, n, spread=0.3)
    rows = [dict(zip("abc", row, strict=True)) for row in np.abs(rows).tolist()]
    for each in (whole, twin):
        for i, x in enumerate(rows):
            each.learn_one(x, **({"t": 1.8e9 + i} if path.stem == "timed" else {}))
    labels = [whole.predict_one(x) for x in rows]
    assert model.n_learned == expected["n_learned"] + n
    assert len(set(zip(labels, truth, strict=True))) == len(set(labels)) == 3
    assert [twin.predict_one(x) for x in rows] == labels


def test_a_subclass_keeps_its_class_and_attributes():
    model, _ = opened(DATA / "released-kinds" / "subclass.pickle")
    for each in (model, reopened(model)):
        assert (type(each), each.tag, each.n_clusters) == (Tagged, "kept", 3)


@pytest.mark.parametrize("name", ["automatic.sgc", "automatic.pickle"])
def test_format_2_keeps_labels_events_and_the_memory_of_an_ended_cluster(name):
    path = DATA / "version-2" / name
    (model, _), expected = opened(path), json.loads(path.with_name("expected.json").read_text())
    expected = expected["automatic"]
    assert (model.n_clusters, model.track_drift) == ("auto", True)
    assert (model.n_learned, model.events()) == (expected["n_learned"], expected["events"])
    assert model.cluster_labels_.tolist() == expected["labels"] == [1, 2, 3]
    assert model.cluster_centers_.tolist() == expected["centers"]
    assert model.cost == pytest.approx(expected["cost"], rel=1e-9)
    places = np.array([[0, 0], *expected["centers"], [-30, -30]])
    model.learn_many(blobs(places, 1024)[0])
    assert model.predict_many(places).tolist() == [0, 1, 2, 3, 4]
