"""Models stored in format version 3 open whole, and go on learning.

`shaped` has two rings of many prototypes. `table` has a category, unlike units, gaps and an
`outlier_rate`. `keyed` has three keys, and has dropped a fourth. All have waiting rows.
"""

import json
import pickle
from pathlib import Path

import pytest

from streamgc import GradientClustering, KeyedClustering

DATA = Path(__file__).parents[1] / "data" / "version-3"
EXPECTED = json.loads((DATA / "expected.json").read_text())


def opened(name, suffix):
    path = DATA / f"{name}.{suffix}"
    if suffix == "pickle":
        return pickle.loads(path.read_bytes())
    return (KeyedClustering if name == "keyed" else GradientClustering).load(path)


@pytest.mark.parametrize("suffix", ["sgc", "pickle"])
@pytest.mark.parametrize("name", EXPECTED)
def test_it_answers_as_it_did_and_keeps_its_labels_as_it_learns(name, suffix):
    model, expected = opened(name, suffix), EXPECTED[name]
    rows = expected["rows"]
    assert model.n_learned == expected["n_learned"]
    for x, distances in zip(rows, expected["distances"], strict=True):
        assert list(model.distances_one(x).values()) == pytest.approx(distances)
        assert model.score_one(x) > 0
    model.learn_many(rows)
    model.flush()
    assert [model.predict_one(x) for x in rows] == expected["labels"]


@pytest.mark.parametrize("suffix", ["sgc", "pickle"])
def test_keys_keep_their_order_of_idleness_and_their_count_of_drops(suffix):
    model = opened("keyed", suffix)
    assert (list(model), model.n_dropped, model.max_keys) == (["pump-1", "pump-2", "pump-0"], 1, 3)
