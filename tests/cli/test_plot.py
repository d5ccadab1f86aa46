import io

import matplotlib as mpl
import numpy as np
import pytest

from streamgc import GradientClustering
from streamgc._report.picture import draw, render
from streamgc._report.projection import project
from tests.cli.running import CENTERS, as_csv, blobs, streamgc
from tests.shapes import with_rings


def learned(rows, **settings):
    model = GradientClustering(**{"n_clusters": 3, "seed": 0} | settings)
    model.learn_many(rows)
    return model


def lifted(d):
    rng = np.random.default_rng(1)
    rows = blobs()[0] @ np.linalg.qr(rng.normal(size=(d, 2)))[0].T if d > 2 else blobs()[0]
    rows[::30] = rng.normal(scale=1e6, size=rows[::30].shape)
    return rows


@pytest.mark.parametrize("d", [2, 12])
def test_outliers_neither_stretch_the_axes_nor_turn_them(d):
    view = project(learned(lifted(d)))
    low, high = view.frame
    assert view.outliers[::30].all()
    assert (high - low).max() < 100
    assert ((low < view.centers) & (view.centers < high)).all()
    assert min(np.linalg.norm(view.centers - np.roll(view.centers, 1, axis=0), axis=1)) > 25


def test_a_thin_tail_does_not_flatten_the_picture_but_a_small_cluster_is_in_it():
    rng = np.random.default_rng(2)
    small = rng.normal(size=(25, 2)) + np.array([0, -60])
    tail = np.column_stack([rng.uniform(100, 400, 40), rng.normal(size=40)])
    rows = rng.permutation(np.vstack([blobs(1500)[0], small, tail]))
    start = [*CENTERS, [0, -60], [170, 0], [330, 0]]
    low, high = project(learned(rows, n_clusters=6, init=start, relocate=False)).core
    assert low[1] < -60
    assert high[0] < 100


def test_a_rings_prototypes_are_drawn_and_its_label_is_written_on_the_ring():
    model = with_rings()
    view = project(model)
    (axes,) = draw(view, "rings").axes
    counts = np.bincount(view.owners)
    drawn = axes.collections[-1].get_offsets()
    np.testing.assert_array_equal(drawn, model.prototypes_[counts[view.owners] > 1])
    places = np.array([text.get_position() for text in axes.texts])
    np.testing.assert_array_equal(model.predict_many(places), model.cluster_labels_)


def test_two_features_can_be_chosen():
    model = learned(lifted(12))
    np.testing.assert_array_equal(
        project(model, ["7", "2"]).centers, model.cluster_centers_[:, [7, 2]]
    )
    with pytest.raises(ValueError, match="no feature 'z'"):
        project(model, ["z", "2"])


@pytest.mark.slow
@pytest.mark.parametrize(
    ("rows", "settings"),
    [
        (blobs()[0][:, :1], {}),
        (np.ones((50, 3)), {}),
        (np.ones((1, 5)), {}),
        (np.where(np.eye(600, 12), np.nan, lifted(12)), {"missing": "impute", "scale": True}),
        (np.abs(lifted(12)), {"loss": "jensen_shannon"}),
        (lifted(12), {"loss": "cosine", "n_clusters": 40}),
    ],
    ids=["one feature", "identical rows", "one row", "gaps", "histograms", "many directions"],
)
def test_an_unusual_model_is_drawn_inside_a_frame(rows, settings):
    view = project(learned(rows, **settings))
    low, high = view.frame
    assert np.isfinite(view.points).all()
    assert ((low < view.points) & (view.points < high)).all(axis=1).mean() > 0.9
    picture = io.BytesIO()
    render(view, "model", picture, "png")
    assert picture.getvalue().startswith(b"\x89PNG")


def test_names_stay_text(tmp_path):
    text = as_csv(blobs()[0], r"$\oops$ cost,<b>&y")
    streamgc("run", "-", "-k", 3, "--save", tmp_path / "$m_$", stdin=text)
    with mpl.rc_context({"svg.fonttype": "none"}):
        streamgc("plot", tmp_path / "$m_$", "-o", tmp_path / "p.svg")
    drawn = (tmp_path / "p.svg").read_text()
    assert all(f">{name}" in drawn for name in (r"$\oops$ cost", "&lt;b&gt;&amp;y", "$m_$"))


def test_what_cannot_be_drawn_is_refused_and_leaves_no_file(tmp_path):
    path = tmp_path / "m.png"
    GradientClustering().save(path)
    for name, cause in [("p.png", "no rows"), ("p.txt", "must end in"), ("m.png", "same file")]:
        assert cause in streamgc("plot", path, "-o", tmp_path / name, status=1).stderr
    assert list(tmp_path.iterdir()) == [path]


@pytest.mark.parametrize("distance", [150, 1e3, 1e7])
def test_every_center_is_inside_the_axes_and_a_far_one_flattens_no_other(distance):
    rng = np.random.default_rng(3)
    far = rng.normal(distance, distance / 3, size=(25, 2))
    start = [*CENTERS, [distance, distance]]
    model = learned(rng.permutation(np.vstack([blobs()[0], far])), n_clusters=4, init=start)
    (axes,) = draw(project(model), "m").axes
    places = (axes.transScale + axes.transLimits).transform(model.cluster_centers_)
    assert ((places > 0.005) & (places < 0.995)).all()
    assert np.linalg.norm(places[0] - places[1]) > 0.1


@pytest.mark.parametrize(("window", "words"), [(4096, "m: 600 rows"), (256, "latest 256 of 600")])
def test_the_title_says_when_these_are_only_the_latest_rows(window, words):
    (axes,) = draw(project(learned(blobs()[0], window_size=window)), "m").axes
    assert words in axes.get_title("left")


def test_centers_are_drawn_with_their_labels_when_those_have_gaps():
    rng = np.random.default_rng(4)
    rows = np.vstack([rng.normal(100 * i, size=(700, 2)) for i in range(5)])
    model = learned(rows, n_clusters="auto", window_size=1024)
    (axes,) = draw(project(model), "m").axes
    assert model.cluster_labels_[0] > 0
    assert [int(text.get_text()) for text in axes.texts] == model.cluster_labels_.tolist()
