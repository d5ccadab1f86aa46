"""Sparse rows cost what their non-zeros cost."""

import contextlib
import pickle
import tracemalloc

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import sparse

from benchmarks.streams import agreement
from streamgc import GradientClustering, losses
from streamgc._internal import model_of
from streamgc._model import stores
from tests.cli.running import streamgc
from tests.model.streams import as_csr, distance, documents, reopened
from tests.support import LogCosh, fitted

DOCUMENTS, TOPICS = documents(400)
SMALL = {"window_size": 64, "batch_size": 16, "seed": 0}
LOSSES = ["squared", "huber", "cosine"]
FORMS = {"dicts": list, "matrix": lambda rows: as_csr(rows, 2**24)}


@contextlib.contextmanager
def memory_under(mebibytes):
    tracemalloc.start()
    try:
        yield
        assert tracemalloc.get_traced_memory()[1] < mebibytes * 2**20
    finally:
        tracemalloc.stop()


@settings(max_examples=12)
@given(
    cuts=st.lists(st.integers(0, 400), max_size=8),
    loss=st.sampled_from(LOSSES),
    form=st.sampled_from(list(FORMS)),
)
def test_how_rows_are_split_into_calls_does_not_matter(cuts, loss, form):
    rows = [dict(sorted(row.items())) for row in DOCUMENTS]  # as a matrix has them
    whole, split = (GradientClustering(3, loss, **SMALL) for _ in "ab")
    whole.learn_many(FORMS[form](rows))
    for turn, part in enumerate(np.split(np.array(rows), sorted(cuts))):
        if turn % 2 and split.n_learned:
            for x in part:
                split.learn_one(x)
        elif len(part):
            split.learn_many(FORMS[form](list(part)))
        _ = split.cost, split.score_one({"unknown": 1.0})
    assert 1100 not in whole.centers[0]
    assert (split.centers, split.clusters()) == (whole.centers, whole.clusters())


@pytest.mark.parametrize("n", [5, 64, 203])
@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("loss", LOSSES)
def test_snapshots_and_pickles_continue_exactly(tmp_path, loss, form, n):
    model = fitted(FORMS[form](DOCUMENTS[:n]), 3, loss=loss, **SMALL)
    model.save(tmp_path / "model")
    twins = GradientClustering.load(tmp_path / "model"), reopened(model)
    for part in (DOCUMENTS[n : n + 1], DOCUMENTS[n + 1 :]):
        for each in (model, *twins):
            each.learn_many(FORMS[form](part))
            assert (each.centers, each.cost) == (model.centers, model.cost)


@pytest.mark.parametrize("loss", LOSSES)
def test_one_row_is_read_as_it_is_among_many(loss):
    model = fitted(DOCUMENTS[:300], 3, loss=loss, **SMALL)
    rows = [*DOCUMENTS[250:], {}, {"unknown": 2.0}, {1: 1e140}, {1: 1e-200}]
    assert [model.predict_one(x) for x in rows] == model.predict_many(rows).tolist()
    np.testing.assert_allclose([model.score_one(x) for x in rows], model.score_many(rows), 1e-6)


@pytest.mark.parametrize("width", [2**20, 2**24, stores.MAX_SPAN])
def test_a_wide_matrix_costs_only_its_non_zeros(tmp_path, width):
    X = as_csr([{j * (width // 6000): v for j, v in x.items()} for x in DOCUMENTS], width)

    def use():
        model = fitted(X, 3, loss="cosine", window_size=512, batch_size=64)
        assert agreement(TOPICS, model.predict_many(X)) == 1
        assert (model.score_many(X) < 2).all()
        assert model.cost > 0 < model.clusters()[0]["radius"]
        assert model.centers[0][width - 1] == 0
        model.save(tmp_path / "model")
        assert GradientClustering.load(tmp_path / "model").centers == model.centers

    use()  # the compiler's memory does not count
    with memory_under(8):
        use()


@pytest.mark.parametrize(
    "options", [*({"loss": loss} for loss in LOSSES), {"halflife": 20}], ids=str
)
def test_words_that_have_left_do_not_pile_up(options):
    rows, model, sizes = documents(4000)[0], GradientClustering(3, **SMALL, **options), []
    for start in range(0, 4000, 50):
        model.learn_many(rows[start : start + 50])
        cells = model_of(model).state.window.ring.slots.values
        sizes.append((len(model.feature_names_in_), len(pickle.dumps(model)), len(cells)))
    assert (np.max(sizes[40:], axis=0) < 1.2 * np.max(sizes[:20], axis=0)).all()
    assert model.centers[0][1000] == 0


@pytest.mark.filterwarnings("ignore:the features differ")
def test_a_frame_among_dicts_does_not_keep_their_words():
    model = GradientClustering(3, "squared", **SMALL)
    for start in range(0, 400, 40):
        model.learn_many(pd.DataFrame({"length": [1.0]}))
        model.learn_many(DOCUMENTS[start : start + 40])
    assert "length" in model.feature_names_in_
    assert len(model.feature_names_in_) < 400 * 12 / 2


@pytest.mark.parametrize("form", [*FORMS, "centers"])
def test_init_may_be_sparse(tmp_path, form):
    make, firsts = FORMS.get(form, list), [TOPICS.tolist().index(topic) for topic in range(3)]
    init = make([DOCUMENTS[i] for i in firsts])
    if form == "centers":
        init = fitted(DOCUMENTS, 3, init=init, relocate=False, **SMALL).centers
    model = GradientClustering(3, init=init, relocate=False, **SMALL)
    assert model.predict_many(make(DOCUMENTS))[firsts].tolist() == [0, 1, 2]
    model.learn_many(make(DOCUMENTS))
    model.save(tmp_path / "model")
    again = GradientClustering.load(tmp_path / "model").clone()
    again.learn_many(make(DOCUMENTS))
    assert np.array_equal(model.predict_many(make(DOCUMENTS)), TOPICS)
    assert distance(again, model) < 1e-12


@pytest.mark.parametrize(
    ("options", "name"),
    [
        ({"loss": "jensen_shannon"}, "the loss JensenShannon"),
        ({"loss": LogCosh()}, "the loss LogCosh"),
        ({"loss": losses.Huber(matrix=np.eye(2))}, "the loss Huber with a matrix"),
        ({"scale": True}, "scale=True"),
    ],
)
def test_what_needs_dense_rows_refuses_by_name_before_it_allocates(options, name):
    X, model = as_csr(DOCUMENTS, 2**24), GradientClustering(3, **options)
    fitted(X[:1], 1)  # the compiler's memory does not count
    for call in (lambda: model.learn_many(X), lambda: model.clone({"init": X[:3]})):
        with memory_under(4), pytest.raises(ValueError, match=f"{name} needs dense rows"):
            call()
    assert (model.n_learned, model.feature_names_in_) == (0, [])


def test_a_gap_in_rows_too_wide_to_be_dense_is_refused_by_name():
    X = as_csr(DOCUMENTS, 2**24)
    X.data[3] = np.nan
    model = GradientClustering(3)
    with pytest.raises(ValueError, match="a gap needs dense rows"):
        model.learn_many(X)
    assert model.n_learned == 0


def test_a_matrix_over_the_limit_or_of_another_width_is_refused():
    model = GradientClustering(3, **SMALL)
    with pytest.raises(ValueError, match="over the limit of 2,147,483,648; hash them"):
        model.learn_many(sparse.csr_array((1, 2**31 + 1)))
    model.learn_many(as_csr(DOCUMENTS, 2**20))
    with pytest.raises(ValueError, match="X has 524288 columns, but the model has 1048576"):
        model.learn_many(as_csr(DOCUMENTS, 2**19))
    assert model.n_learned == 400


def test_too_many_words_in_use_are_refused_and_nothing_is_lost(monkeypatch):
    monkeypatch.setattr(stores, "most_in_use", lambda settings: 600)
    model, twin = (GradientClustering(1, "squared", **SMALL) for _ in "ab")
    with pytest.raises(ValueError, match="features, over the limit of 600 for n_clusters=1"):
        model.learn_many(DOCUMENTS)
    for x in DOCUMENTS[:100]:
        with contextlib.suppress(ValueError):
            model.learn_one(x)
    assert len(model.feature_names_in_) <= 600
    twin.learn_many(DOCUMENTS[: model.n_learned])
    assert 40 < model.n_learned < 64
    assert model.centers == twin.centers

    for _ in range(100):  # once other rows have taken the place of those, there is room again
        model.learn_one({1: 1.0})
    model.learn_many(DOCUMENTS[100:110])
    assert model.n_learned == twin.n_learned + 110


@pytest.mark.slow
@pytest.mark.parametrize("form", FORMS)
def test_the_commands_read_a_snapshot_of_sparse_rows(tmp_path, form):
    fitted(FORMS[form](DOCUMENTS), 3, loss="cosine").save(tmp_path / "model")
    shown = streamgc("inspect", tmp_path / "model").stdout
    assert "400" in shown
    assert len(shown) < 10_000
    pytest.importorskip("matplotlib")
    streamgc("plot", tmp_path / "model", "-o", tmp_path / "plot.png")
    assert (tmp_path / "plot.png").read_bytes().startswith(b"\x89PNG")
