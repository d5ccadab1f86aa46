"""Whatever is done to a model, it stays the twin of one that was never read or copied."""

import copy
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import Phase, settings
from hypothesis import strategies as st
from hypothesis.stateful import RuleBasedStateMachine, initialize, invariant, rule

from streamgc import GradientClustering
from streamgc._internal import model_of
from tests.model.streams import Fair, reopened

pytestmark = pytest.mark.filterwarnings("ignore:the features differ")

OPTIONS = [
    {},
    {"loss": "cosine"},
    {"loss": "squared", "max_age": 30},
    {"loss": "pseudo_huber", "halflife": 10},
    {"loss": "jensen_shannon"},
    {"loss": Fair()},
    {"scale": True, "missing": "impute"},
    {"init": [{"a": 0.5}, {"a": 9}, {"b": 9}], "relocate": False},
]
CHANGES = [
    {"halflife": 7},
    {"halflife": None, "max_age": None},
    {"max_age": 12},
    {"step_size": 1e-6},
    {"step_size": None},
    {"relocate": False},
    {"relocate": True},
]


class Life(RuleBasedStateMachine):
    @initialize(
        options=st.sampled_from(OPTIONS),
        batch_size=st.sampled_from([1, 5, 16]),
        timed=st.booleans(),
    )
    def make(self, options, batch_size, timed):
        self.begin(
            GradientClustering(3, window_size=24, batch_size=batch_size, seed=0, **options),
            options,
            timed,
        )

    def begin(self, model, options, timed):
        self.model = model
        self.twin, self.timed = self.model.clone(), timed
        self.rng, self.names, self.n_rows, self.n_words = np.random.default_rng(0), ["a", "b"], 0, 0
        # Only rows that may be stored sparsely get many new words.
        self.roomy = not options.keys() & {"scale"} and options.get("loss") != "jensen_shannon"

    def rows(self, n):
        cells = self.rng.random((n, len(self.names))) + 9 * self.rng.integers(2, size=(n, 1))
        return [dict(zip(self.names, row, strict=True)) for row in cells.tolist()]

    @rule(
        n=st.sampled_from([1, 3, 16, 37]),
        form=st.sampled_from(["one", "dicts", "frame"]),
        w=st.sampled_from([None, None, 0.0, 2.5]),
        words=st.sampled_from([0, 0, 30]),
    )
    def learn(self, n, form, w, words):
        rows = self.rows(n)
        for x in rows if self.roomy and form != "frame" else ():
            x |= dict.fromkeys(range(self.n_words, self.n_words + words), 0.1)
            self.n_words += words
        times = (self.n_rows + np.arange(n) / 2).tolist() if self.timed else [None] * n
        weight = {} if w is None else {"w": w}
        one_by_one = {"one": [self.twin, self.model], "dicts": [self.twin], "frame": []}[form]
        for each in (self.twin, self.model):
            if each in one_by_one:
                for x, t in zip(rows, times, strict=True):
                    each.learn_one(x, t=t, **weight)
            else:
                X = rows if form == "dicts" else pd.DataFrame(rows)
                each.learn_many(X, w, times if self.timed else None)
        self.n_rows += n

    @rule()
    def add_a_feature(self):
        self.names.append(f"feature {len(self.names)}")

    @rule()
    def refuse_a_row(self):
        with pytest.raises(ValueError, match="is inf"):
            self.model.learn_many([*self.rows(20), {"never": np.inf}])

    @rule()
    def read(self):
        model, rows = self.model, self.rows(3)
        assert [model.predict_one(x) for x in rows] == model.predict_many(rows).tolist()
        assert [model.score_one(x) for x in rows] == pytest.approx(model.score_many(rows), 1e-6)
        k = len(model.cluster_labels_) if model.n_clusters == "auto" else model.n_clusters
        assert model.cluster_centers_.shape == (k, len(model.feature_names_in_))
        assert round(sum(cluster["weight"] for cluster in model.clusters().values()), 9) in (0, 1)
        assert model.cost == pytest.approx(copy.deepcopy(self.twin).cost, abs=1e-9)

    @rule(change=st.sampled_from(CHANGES))
    def mutate(self, change):
        if self.model.n_clusters == "auto" and change == {"relocate": False}:
            with pytest.raises(ValueError, match="allows no births"):
                self.model.mutate(change)
            return
        self.model.mutate(change)
        self.twin.mutate(change)

    @rule(method=st.sampled_from(["flush", "step"]))
    def step(self, method):
        getattr(self.model, method)()
        getattr(self.twin, method)()

    @rule(how=st.sampled_from([reopened, copy.copy, copy.deepcopy, "clone", "save"]))
    def replace(self, how):
        old = self.model
        if how == "clone":
            assert old.clone().n_learned == 0
            self.model = old.clone(include_attributes=True)
        elif how == "save":
            if not isinstance(old.loss, str):
                return
            with tempfile.TemporaryDirectory() as folder:
                old.save(Path(folder, "model"))
                self.model = GradientClustering.load(Path(folder, "model"))
        else:
            self.model = how(old)
        # The copy must share nothing with its original.
        old.learn_many([{"a": 99.0}] * 40, t=self.n_rows if self.timed else None)

    @invariant()
    def is_the_twin(self):
        assert self.model.n_learned == self.n_rows
        assert self.model.centers == self.twin.centers
        assert self.model.events() == self.twin.events()
        assert np.isfinite(self.model.cluster_centers_).all()


class AutomaticLife(Life):
    @initialize(
        options=st.sampled_from([each for each in OPTIONS if "relocate" not in each]),
        batch_size=st.sampled_from([1, 5, 16]),
        timed=st.booleans(),
    )
    def make(self, options, batch_size, timed):
        model = GradientClustering("auto", window_size=48, batch_size=batch_size, seed=0, **options)
        self.begin(model, options, timed)


class DriftingLife(Life):
    """It begins once steps come sooner than `batch_size`."""

    @initialize(k=st.sampled_from([2, "auto"]))
    def make(self, k):
        self.begin(GradientClustering(k, window_size=1024, batch_size=128, seed=0), {}, False)
        for _ in range(8):
            rows = self.rows(128)
            self.model.learn_many(rows)
            self.twin.learn_many(rows)
            self.n_rows += 128
        assert model_of(self.model).state.engine.interval < 128

    def rows(self, n):
        rows = super().rows(n)
        return [x | {"a": x["a"] + (self.n_rows + i) / 200} for i, x in enumerate(rows)]


TestLife = Life.TestCase
TestLife.settings = settings(max_examples=30, stateful_step_count=20, phases=[Phase.generate])
TestAutomaticLife = pytest.mark.slow(AutomaticLife.TestCase)
TestDriftingLife = pytest.mark.slow(DriftingLife.TestCase)
TestAutomaticLife.settings = TestDriftingLife.settings = TestLife.settings
