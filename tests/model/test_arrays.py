"""No array reaches a kernel that it does not fit."""

import pickle

import numpy as np
import pytest
from scipy import sparse

from streamgc import GradientClustering
from tests.support import blobs

# Whole numbers, which every type holds exactly.
ROWS = blobs([[20, 20, 60], [60, 20, 20]], 80, spread=3)[0].round()


def unaligned(values):
    return np.frombuffer(bytearray(1) + values.tobytes(), offset=1).reshape(values.shape)


def mapped(values, folder):
    np.save(path := folder / f"{len(list(folder.iterdir()))}.npy", values)
    return np.load(path, mmap_mode="r")


FORMS = {
    "read-only": lambda a, _: np.frombuffer(a.tobytes()).reshape(a.shape),
    "memory-mapped": mapped,
    "unaligned": lambda a, _: unaligned(a),
    "by columns": lambda a, _: np.asfortranarray(a),
    "strided": lambda a, _: np.repeat(a, 2, axis=-1)[..., ::2],
    "backwards": lambda a, _: a[::-1].copy()[::-1],
    "unpickled": lambda a, _: pickle.loads(pickle.dumps(a)),
    "masked": lambda a, _: np.ma.masked_array(a),
    **{
        kind: lambda a, _, kind=kind: a.astype(kind)
        for kind in (">f8", ">f4", "f2", "g", "u1", ">i4", "O")
    },
}


def outcome(form, **options):
    model = GradientClustering(2, init=form(ROWS[:2]), window_size=64, batch_size=16, **options)
    model.learn_many(form(ROWS[:16]))
    model.learn_many(form(ROWS[16:32]))  # the usual batch has a path of its own
    model.learn_many(form(ROWS[32:]), w=form(ROWS[32:, 0].copy()), t=form(np.arange(48.0)))
    return model.cluster_centers_, model.predict_many(form(ROWS)), model.score_many(form(ROWS))


@pytest.mark.parametrize("options", [{}, {"loss": "cosine"}, {"scale": True}], ids=str)
@pytest.mark.parametrize("form", FORMS)
def test_the_layout_and_type_of_an_array_do_not_matter(form, options, tmp_path):
    found = outcome(lambda a: FORMS[form](a, tmp_path), seed=0, **options)
    for ours, plain in zip(found, outcome(np.array, seed=0, **options), strict=True):
        np.testing.assert_allclose(ours, plain, rtol=1e-6)


@pytest.mark.parametrize("layout", ["csr", "csc", "coo", "bsr", "lil", "dok", "dia"])
def test_every_sparse_format_is_read(layout):
    model = GradientClustering(1, "squared")
    model.learn_many(sparse.csr_matrix([[0, 2, 4], [6, 0, 0]]).asformat(layout))
    assert model.cluster_centers_.tolist() == [[3, 1, 2]]


def test_cells_that_are_out_of_order_or_given_twice_are_summed_in_a_copy(tmp_path):
    X = sparse.csr_array(([1.0, 2.0, 4.0], [0, 1, 2], [0, 3]), (1, 1000))
    assert X.has_canonical_format  # which it remembers
    X.indices[:] = 7, 3, 7
    X.data.flags.writeable = X.indices.flags.writeable = False
    model = GradientClustering(1, "squared", batch_size=1)
    model.learn_many(X)
    model.save(tmp_path / "model")
    assert GradientClustering.load(tmp_path / "model").centers == {0: {3: 2, 7: 5}}


def set_cell(name, at, value):
    return lambda X: getattr(X, name).__setitem__(at, value)


def cut(name, length):
    return lambda X: setattr(X, name, getattr(X, name)[:length])


@pytest.mark.parametrize(
    ("layout", "damage"),
    [
        *[
            (layout, damage)
            for layout in ("csr", "csc", "bsr")
            for damage in (
                set_cell("indices", 0, 10**9),
                set_cell("indices", 0, -1),
                set_cell("indptr", 1, 10**9),
                set_cell("indptr", -1, 10**9),
                cut("indptr", 0),
                cut("data", 1),
            )
        ],
        ("coo", set_cell("row", 0, 10**9)),
        ("coo", set_cell("col", 0, -5)),
        ("coo", cut("data", 1)),
        ("lil", set_cell("rows", 0, [10**9])),
        ("lil", set_cell("data", 0, [1.0] * 1000)),
        ("dia", cut("offsets", 0)),
    ],
)
def test_a_damaged_sparse_matrix_is_refused(layout, damage):
    X, model = sparse.csr_array(np.eye(7)).asformat(layout), GradientClustering(2)
    damage(X)
    for method in (model.learn_many, model.predict_many):
        with pytest.raises(ValueError, match="damaged sparse matrix"):
            method(X)
    assert model.n_learned == 0


@pytest.mark.parametrize(("value", "cause"), [(np.nan, "NaN"), (np.inf, "inf"), (1j, "a complex")])
def test_a_bad_cell_of_a_sparse_matrix_is_named(value, cause):
    with pytest.raises(ValueError, match=f"feature 2 in row 1 is {cause}"):
        GradientClustering(missing="raise").learn_many(sparse.csr_array([[0, 0, 0], [0, 0, value]]))
