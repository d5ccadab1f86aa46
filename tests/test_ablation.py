"""The switches and verdicts behind `make ablate`, and the count of tuning constants."""

import importlib
import textwrap

import pytest

from benchmarks import ablate, switches, tuning
from benchmarks.panel import Measure

# A core in miniature, so that these tests outlast the names of the real one's constants.
SOURCES = {
    "toy_home": """
        from streamgc._core.kernels.compilation import kernel

        WIDTH = 3.0
        UNUSED = 4
        FIRST, SECOND = range(2)

        @kernel
        def widened(x):
            return WIDTH * x
    """,
    "toy_user": """
        import toy_home
        from streamgc._core.kernels.compilation import kernel
        from toy_home import WIDTH, widened

        AREA = WIDTH**2

        @kernel
        def through_a_kernel(x):
            return widened(x)

        @kernel
        def through_the_module(x):
            return toy_home.WIDTH * x

        def by_default(width=WIDTH):
            return width
    """,
}


@pytest.fixture(scope="module")
def toy_modules(tmp_path_factory):
    folder = tmp_path_factory.mktemp("core")
    for name, source in SOURCES.items():
        (folder / f"{name}.py").write_text(textwrap.dedent(source))
    with pytest.MonkeyPatch.context() as patch:
        patch.syspath_prepend(folder)
        return {name: importlib.import_module(name) for name in SOURCES}


@pytest.fixture
def toy(toy_modules, monkeypatch):
    monkeypatch.setattr(switches, "modules", lambda: toy_modules)
    return toy_modules["toy_user"]


def test_the_list_names_no_missing_constant():
    assert sorted(set(tuning.NOT_TUNING) - set(switches.constants())) == []


def test_the_core_has_at_most_forty_tuning_constants():
    names = sorted(tuning.tuning_constants())
    assert 0 < len(names) <= tuning.MOST_TUNING, f"{len(names)}: {' '.join(names)}"


@pytest.mark.usefixtures("toy")
def test_a_new_constant_is_tuning_unless_it_is_listed():
    expected = {"toy_home.WIDTH": 3.0, "toy_home.UNUSED": 4, "toy_user.AREA": 9.0}
    assert tuning.tuning_constants() == expected


def test_a_switch_reaches_every_use_and_is_undone(toy):
    def uses():
        compiled = toy.through_a_kernel(1.0), toy.through_the_module(1.0)
        return {toy.WIDTH, toy.AREA**0.5, toy.by_default(), *compiled}

    assert uses() == {3}
    with switches.switched("toy_home.WIDTH", 5.0):
        assert uses() == {5}
    assert uses() == {3}


def test_each_tuning_constant_of_the_core_can_be_switched_and_is_put_back():
    usual = tuning.tuning_constants()
    for name, value in usual.items():
        where, attribute = name.rsplit(".", 1)
        new = ablate.variants(value)[0]
        with switches.switched(name, new):
            assert getattr(switches.modules()[where], attribute) == new
    assert tuning.tuning_constants() == usual


@pytest.mark.parametrize(
    ("value", "expected"),
    [
        (20, [10, 40]),
        (3, [1, 6]),
        (1, [2]),
        (3.0, [1.5, 6.0]),
        (0.25, [0.125, 0.5]),
        (0.75, [0.375, 0.875]),
        (1.5, [1.25, 3.0]),
        ((2, 8), [(1, 4), (4, 16)]),
    ],
)
def test_halving_and_doubling_keep_counts_whole_and_shares_and_ratios_their_side_of_one(
    value, expected
):
    assert ablate.variants(value) == expected


@pytest.mark.parametrize(
    ("constant", "score", "lower_is_better", "expected"),
    [
        ("WIDTH", lambda width, seed: -width, False, "matters"),
        ("WIDTH", lambda width, seed: width, True, "matters"),
        ("WIDTH", lambda width, seed: width, False, "DOES NOT MATTER"),
        ("WIDTH", lambda width, seed: 10 * seed - width, False, "DOES NOT MATTER"),
        ("WIDTH", lambda width, seed: 1 / (6 - width), False, "UNJUDGED"),
        ("UNUSED", lambda width, seed: -width, False, "DOES NOT MATTER"),
    ],
    ids=["loss", "rise in a cost", "gain", "less than seeds differ", "error", "unused"],
)
def test_only_a_loss_beyond_chance_shows_that_a_constant_matters(
    toy, constant, score, lower_is_better, expected
):
    measure = Measure("toy", lambda _, seed: score(toy.WIDTH, seed), [None], 0.1, lower_is_better)
    found = ablate.effects(f"toy_home.{constant}", 6.0, [ablate.Baseline.of(measure)])
    assert ablate.verdict(found) == expected
