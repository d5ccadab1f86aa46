"""The words or values that texts give a cluster."""

import itertools

import numpy as np
import pytest

from streamgc._describe.words import Terms


def top(groups, tested=False):
    owners = np.repeat(np.arange(len(groups)), list(map(len, groups)))
    terms = Terms.in_texts([text for group in groups for text in group])
    found = terms.top(owners, np.ones(len(owners)), len(groups), tested)
    return [[term.text for term in own] for own in found]


@pytest.mark.parametrize("repeats", [1, 10])
@pytest.mark.parametrize(
    ("space", "before", "topics", "after"),
    [
        (" ", "कल आज अभी फिर", "क्रेडिट बिजली", "खोया मिला चाहिए बदलें"),
        ("", "昨天 今天 请问 为什么", "信用卡 天气预报", "丢失 无法使用 怎么查询 已经更新"),
        (
            "",
            "昨日の 私の 新しい 古い",
            "カード 天気予報",
            "を紛失しました が届かない を確認したい は便利です",
        ),
    ],
    ids=["Hindi", "Chinese", "Japanese"],
)
def test_top_words_are_words_in_other_scripts(space, before, topics, after, repeats):
    more = " के लिए कृपया" * bool(space)
    groups = [
        [
            space.join(parts) + more
            for parts in itertools.product(before.split(), [topic], after.split())
        ]
        * repeats
        for topic in topics.split()
    ]
    assert top(groups) == [[topic] for topic in topics.split()]


@pytest.mark.parametrize("n_values", [4, 60])
def test_values_that_have_nothing_to_do_with_the_clusters_are_not_named(n_values):
    values = np.random.default_rng(0).choice([f"v{i}" for i in range(n_values)], (8, 300))
    assert top(values.tolist(), tested=True) == [[]] * 8


def test_a_value_is_named_where_it_is_commoner_than_elsewhere():
    groups = [["free"] * 95 + ["trial"] * 5, ["free"] * 40 + ["pro"] * 55 + ["trial"] * 5]
    assert top(groups, tested=True) == [["free"], ["pro"]]
