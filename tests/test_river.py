"""The model among river's own parts."""

import itertools

import numpy as np
import pandas as pd
import pytest
from river import checks, compose, datasets, evaluate, feature_extraction, metrics, preprocessing
from river.checks import common

from benchmarks.streams import agreement
from streamgc import GradientClustering, losses
from tests.support import blobs, dicts, fitted

TOPICS = ["cat dog pet fur paw", "bond stock bank cash loan", "goal ball team match kick"]


def labels_after_learning(pipeline, rows):
    for x in rows:
        pipeline.learn_one(x)
    return np.array([pipeline.predict_one(x) for x in rows])


def test_rivers_estimator_checks_pass():
    checks.check_estimator(GradientClustering(seed=0))


@pytest.mark.parametrize(
    "check",
    [
        common.check_learn_one,
        common.check_pickling,
        common.check_shuffle_features_no_impact,
        common.check_emerging_features,
        common.check_disappearing_features,
        common.check_radically_disappearing_features,
        common.check_seeding_is_idempotent,
    ],
)
def test_rivers_data_checks_pass(check):
    check(GradientClustering(3, batch_size=16, seed=0), list(datasets.Phishing().take(300)))


def test_after_a_scaler_one_row_at_a_time_or_in_batches():
    rows, truth = blobs([[0, 0], [12, 0], [0, 12]], 2048)
    rows *= [1e-3, 1e4]
    single, batched = (preprocessing.StandardScaler() | GradientClustering(3, seed=0) for _ in "ab")
    assert agreement(truth, labels_after_learning(single, dicts(rows))) == 1
    frame = pd.DataFrame(rows, columns=["a", "b"])
    for start in range(0, 2048, 128):
        batched.learn_many(frame[start : start + 128], w=np.full(128, 2.0))
    assert agreement(truth, batched.predict_many(frame).to_numpy()) == 1


def test_after_tfidf_with_some_empty_texts():
    rng = np.random.default_rng(0)
    truth = rng.integers(3, size=900)
    texts = [" ".join(rng.choice(TOPICS[topic].split(), 6)) for topic in truth]
    texts[::100], truth[::100] = [""] * 9, -1
    pipeline = feature_extraction.TFIDF() | GradientClustering(3, seed=0)
    assert agreement(truth, labels_after_learning(pipeline, texts)) == 1


@pytest.mark.parametrize(
    "encoder", [preprocessing.OneHotEncoder(), preprocessing.FeatureHasher(512, seed=0)]
)
def test_after_a_union_of_encoded_and_numeric_features(encoder):
    rng = np.random.default_rng(0)
    truth = rng.integers(3, size=900)
    rows = [{"kind": "abc"[c], "level": 0.05 * rng.normal()} for c in truth]
    union = (compose.Select("kind") | encoder) + compose.Select("level")
    assert agreement(truth, labels_after_learning(union | GradientClustering(3, seed=0), rows)) == 1


def test_in_progressive_validation():
    rows, truth = blobs([[0, 0], [12, 0], [0, 12]], 1000)
    data = list(zip(dicts(rows), truth.tolist(), strict=True))
    model = GradientClustering(3, seed=0)
    assert evaluate.progressive_val_score(data, model, metrics.AdjustedRand()).get() > 0.97
    # This metric reads `centers` on every row, from before the first is learned.
    assert evaluate.progressive_val_score(data, model.clone(), metrics.Silhouette()).get() < 0.5


def test_a_clone_has_the_parameters_and_none_of_the_rows():
    rows = blobs([[0, 0], [12, 0]], 600)[0]
    model = fitted(rows, 2, loss=losses.Huber(delta=3.0), init=rows[:2], halflife=50)
    clone = model.clone()
    assert (clone.n_learned, clone.loss.delta, clone.halflife) == (0, 3.0, 50)
    assert "delta=3" in repr(clone)
    clone.learn_many(rows)
    assert clone.centers == model.centers == model.clone(include_attributes=True).centers
    assert model.clone({"halflife": 9}).halflife == 9


def test_mutate_checks_what_it_is_given():
    model = GradientClustering(halflife=5)
    for name, value in itertools.product(
        ["halflife", "max_age", "step_size", "relocate"], [-1, "a"]
    ):
        with pytest.raises(ValueError, match=name):
            model.mutate({name: value})
    assert model.halflife == 5
    with pytest.raises(ValueError, match="n_clusters"):
        model.mutate({"n_clusters": 3})
