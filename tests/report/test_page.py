"""What the page says of a model, and that it holds still."""

import itertools
import pickle

import numpy as np
import pytest
from scipy import sparse
from streamgc_periodic import Periodic

from streamgc import GradientClustering
from streamgc._internal import centers_of, freeze, window_table
from streamgc._report.page.captions import Captioned
from streamgc._report.page.colors import COLORS
from streamgc._report.page.content import Painter, Past
from streamgc._report.page.document import document
from streamgc._report.page.history import Trails
from streamgc._report.page.islands import Islands
from streamgc._report.projection import placed
from streamgc.losses.registry import resolve
from tests.report.browsing import unpacked
from tests.shapes import rings, with_rings

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")


def blobs(centers, n, seed=0, spread=1.0):
    rng = np.random.default_rng(seed)
    rows = np.asarray(centers, float)[rng.integers(len(centers), size=n)]
    return rows + rng.normal(0, spread, rows.shape)


def learned(rows, k=3, **settings):
    model = GradientClustering(k, seed=0, **settings)
    model.learn_many(rows)
    return model


def shown(model):
    return unpacked(model._repr_html_())["content"]


def in_view(content):
    return all(0 < v < 1000 for map in content["maps"] for place in map["centers"] for v in place)


CENTERS = np.random.default_rng(1).normal(0, 15, (4, 6))
ROWS = blobs(CENTERS, 1000)
GAPS = np.where(np.random.default_rng(0).random(ROWS.shape) < 0.2, np.nan, ROWS)
GAPS[:, 2] = np.nan
MODELS = {
    "one row": lambda: learned(ROWS[:1]),
    "a part batch": lambda: learned(ROWS[:100], "auto"),
    "one feature": lambda: learned(ROWS[:, :1]),
    "equal rows": lambda: learned(np.ones((600, 4))),
    "zeros": lambda: learned(np.zeros((600, 2))),
    "huge values": lambda: learned(ROWS * 1e140),
    "tiny values": lambda: learned(ROWS * 1e-140),
    "a large offset": lambda: learned(ROWS[:, :2] + 1e12),
    "float32": lambda: learned(ROWS.astype(np.float32)),
    "gaps": lambda: learned(GAPS, missing="impute", scale=True),
    "aged rows": lambda: learned(ROWS, max_age=300),
    "a learned matrix": lambda: learned(ROWS, loss="huber:matrix=auto"),
    "distributions": lambda: learned(np.abs(ROWS), loss="jensen_shannon"),
    "rings": with_rings,
    "a plugin": lambda: learned(ROWS, loss=Periodic(360)),
    "sparse rows": lambda: learned(
        sparse.random_array((600, 5000), density=0.004, rng=0).tocsr(), loss="cosine"
    ),
}


@pytest.mark.parametrize("name", MODELS)
def test_every_kind_of_model_is_shown_as_it_is_and_left_alone(name):
    model = MODELS[name]()
    before = pickle.dumps(model)
    content = shown(model)
    assert pickle.dumps(model) == before
    found = {c["label"]: (c["share"], c["radius"]) for c in content["clusters"]}
    assert list(found) == list(model.clusters())
    for label, cluster in model.clusters().items():
        assert found[label] == pytest.approx((cluster["weight"], cluster["radius"]))
    assert in_view(content)
    assert all(0 <= v <= 1000 for map in content["maps"] for v in map["x"] + map["y"])
    assert np.sum(content["charts"][0]["shares"], axis=0) == pytest.approx(1, abs=0.001)
    assert max(content["clusters"], key=lambda c: c["share"])["typical"]["rows"]


def test_a_long_window_is_sampled_but_a_small_cluster_keeps_its_dots():
    rows = np.vstack([blobs([[0, 0]], 30_000), blobs([[50, 50]], 12)])
    model = learned(rows, 2, window_size=len(rows), init=[[0, 0], [50, 50]], relocate=False)
    assert np.bincount(shown(model)["dots"]["cluster"]).tolist() == [4096 - 12, 12]
    assert 900 < len(freeze(model, 1000).rows) < 1100


def test_the_map_holds_still_while_the_clusters_do():
    model, painter = learned(blobs(CENTERS, 5000), 4), Painter()
    first = painter.content(freeze(model), Past())
    for seed in range(1, 6):
        model.learn_many(blobs(CENTERS, 1024, seed))
        before, content = first, painter.content(freeze(model), Past())
        assert content["maps"][0]["axes"] == before["maps"][0]["axes"]
        assert content["styles"] == before["styles"]
        if seed == 1:  # the rows that both windows have are drawn where they were
            assert content["maps"][0]["x"][:-1024] == pytest.approx(before["maps"][0]["x"][1024:])


@pytest.mark.parametrize("d", [2, 6])
def test_every_center_stays_in_view_however_far_it_goes(d):
    centers, painter = CENTERS[:, :d].copy(), Painter()
    model, frames = learned(blobs(centers, 1024), 4, window_size=1024), []
    for step in range(40):
        centers[0, 0] += 3 if step < 30 else 10.0 ** (step - 28)
        model.learn_many(blobs(centers, 512, step))
        content = painter.content(freeze(model), Past())
        assert in_view(content)
        frames.append(content["maps"][0]["axes"])
    assert sum(a != b for a, b in itertools.pairwise(frames[:30])) <= 6


def test_a_plane_that_no_longer_parts_the_clusters_is_replaced():
    painter, axes = Painter(), 30 * np.eye(6)
    model = learned(blobs([0 * axes[0], axes[0], axes[1]], 2048), window_size=2048)
    painter.content(freeze(model), Past())
    model.learn_many(blobs([axes[3], axes[4], axes[5]], 8192))
    (flat,) = painter.content(freeze(model), Past())["maps"]
    assert (
        min(np.hypot(*np.subtract(*pair)) for pair in itertools.combinations(flat["centers"], 2))
        > 200
    )


def test_a_trail_follows_a_drifting_center_and_no_other():
    model, trails = GradientClustering(2, window_size=512, init=[[0, 0], [0, 40]]), Trails()
    for step in range(60):
        model.learn_many(blobs([[0, 0], [step / 4, 40]], 256, step))
        trails = trails.noted(model.n_learned, centers_of(model))
    still, moving = Painter().content(freeze(model), Past(trails=trails))["maps"][0]["trails"]
    assert still == []
    assert len(moving) > 4
    assert (np.diff(np.array(moving)[:, 0]) < 0).all()


def test_a_cosine_center_is_drawn_among_its_rows():
    content = shown(learned(blobs(np.eye(64)[:3], 1500, spread=0.12), loss="cosine"))
    flat, owners = content["maps"][0], np.array(content["dots"]["cluster"])
    for c, center in enumerate(flat["centers"]):
        assert np.array([flat["x"], flat["y"]])[:, owners == c].mean(axis=1) == pytest.approx(
            center, abs=15
        )


def several(flat):
    """Return the clusters that a map draws by their prototypes."""
    found = [c for c, own in enumerate(flat["prototypes"]) if own]
    assert found
    return found


def test_a_ring_is_drawn_by_its_prototypes_and_its_badge_is_on_one():
    model = with_rings()
    content, counts = shown(model), np.unique(model.prototype_labels_, return_counts=True)[1]
    (flat,) = content["maps"]
    assert [cluster["prototypes"] for cluster in content["clusters"]] == counts.tolist()
    assert [len(own) or 1 for own in flat["prototypes"]] == counts.tolist()
    outer = int(counts.argmax())
    assert flat["badges"][outer] in flat["prototypes"][outer]


def test_a_ring_has_no_trail_through_its_middle_and_its_badge_holds_still():
    model, painter, badges = with_rings(), Painter(), []
    now = centers_of(model)
    trails = Trails().noted(0, now._replace(values=now.values + np.array([4.5, 0])))
    outer = int(np.bincount(now.owners).argmax())
    for seed in range(1, 9):
        model.learn_many(rings(1024, seed)[0])
        (flat,) = painter.content(freeze(model), Past(trails=trails))["maps"]
        assert flat["trails"][outer] == []
        badges.append(flat["badges"][outer])
    assert np.hypot(*np.diff(badges, axis=0).T).max() < 200  # the ring is 800 across


def test_rings_that_a_plane_shows_well_are_not_spread_out():
    basis = np.linalg.qr(np.random.default_rng(0).normal(size=(5, 2)))[0]
    (flat,) = shown(with_rings(rings(8192)[0] @ basis.T))["maps"]
    assert flat["kind"] == "projection"
    assert several(flat)


def test_a_rings_typical_rows_come_from_several_of_its_prototypes():
    model = with_rings()
    outer = max(shown(model)["clusters"], key=lambda cluster: cluster["prototypes"])
    rows = np.array(outer["typical"]["rows"], float)
    assert (model.predict_many(rows) == outer["label"]).all()
    nearest = np.linalg.norm(rows[:, None] - model.prototypes_, axis=2).argmin(axis=1)
    assert len(set(nearest)) == min(len(rows), outer["prototypes"])


def test_a_gap_is_filled_from_the_rows_prototype_and_not_from_the_middle_of_its_ring():
    model = with_rings(missing="impute")
    model.learn_many(np.column_stack([np.linspace(-10, 10, 20), np.full(20, np.nan)]))
    rows = placed(window_table(model), model.cluster_labels_, resolve(model.loss))
    assert np.isin(rows.rows[-20:, 1], model.prototypes_[:, 1]).all()


def test_discs_never_overlap_and_stay_when_clusters_come_and_go():
    rng = np.random.default_rng(0)
    centers, shares = rng.normal(size=(220, 30)), rng.dirichlet(np.full(200, 0.5))
    first = Islands({}).following(np.arange(200), centers[:200], shares)
    later = first.following(np.arange(20, 220), centers[20:], np.roll(shares, -20))
    assert all(later.discs[label] == first.discs[label] for label in range(20, 200))
    middles, radii = later.arrays()
    gaps = np.linalg.norm(middles[:, None] - middles, axis=2) + 9 * np.eye(200)
    assert (gaps >= radii[:, None] + radii).all()
    assert np.pi * radii @ radii > 0.35 * np.ptp(middles, axis=0).prod()


def test_a_few_clusters_all_have_their_own_color():
    styles = shown(learned(blobs(20 * np.eye(COLORS), 2000), COLORS))["styles"]
    assert sorted(style % COLORS for style in styles.values()) == list(range(COLORS))


def test_a_report_is_small_even_with_many_clusters_and_long_random_texts():
    rng, k = np.random.default_rng(0), 600

    def noise(n):
        return "".join(map(chr, rng.integers(0x20000, 0x2A000, n)))

    names, centers = tuple(noise(200) for _ in range(8)), rng.normal(0, 50, (k, 8))
    rows = blobs(centers, 4096)
    model = GradientClustering(k, init=[dict(zip(names, c, strict=True)) for c in centers])
    for row in rows.tolist():
        model.learn_one(dict(zip(names, row, strict=True)))
    captioned = Captioned("text", names, rows, [noise(70) for _ in rows])
    content = Painter().content(freeze(model), Past(), captioned)
    assert all(content["dots"]["text"])
    assert 3e6 < len(document({"content": content}).encode()) < 6e6
