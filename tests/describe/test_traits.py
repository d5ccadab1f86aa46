import numpy as np

from streamgc import GradientClustering


def described(centers, spreads):
    rng, centers = np.random.default_rng(0), np.array(centers, float)
    rows = centers[rng.integers(len(centers), size=900)]
    model = GradientClustering(len(centers), init=centers, relocate=False)
    model.learn_many(rows + spreads * rng.normal(size=rows.shape))
    return [
        {(trait["level"], trait["feature"]) for trait in cluster["set_apart_by"]}
        for cluster in model.describe().values()
    ]


def test_a_cluster_between_two_others_is_described_and_noise_is_not():
    found = described([[0, 0, 0], [20, 0, 0], [40, 0, 0]], [1, 3, 0.001])
    assert found == [{("low", 0)}, {("mid", 0)}, {("high", 0)}]


def test_a_cluster_that_no_one_feature_separates_gets_the_two_that_do():
    found = described([[0, 0, 5], [20, 0, 5], [0, 20, 5], [20, 20, 5]], [1, 1, 1])
    assert found[1] == {("high", 0), ("low", 1)}
    assert found[3] == {("high", 0), ("high", 1)}


def test_one_cluster_is_set_apart_by_nothing():
    assert described([[0, 0]], [1, 1]) == [set()]
