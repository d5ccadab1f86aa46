"""Real BERTopic, on real embeddings. It is imported late, since `make quick` leaves it out."""

import socket
from collections import Counter

import numpy as np
import pytest

from tests.support import fitted

pytestmark = pytest.mark.slow


@pytest.fixture
def example(monkeypatch):
    def refuse(*arguments):
        raise AssertionError("the example must download nothing")

    monkeypatch.setattr(socket.socket, "connect", refuse)
    from examples import bertopic_stream

    return bertopic_stream


def test_new_topics_are_found_as_they_come_and_keep_their_ids(example):
    texts, themes = zip(*example.tickets(10), strict=True)
    model, ids = example.topic_model(), {}
    batches = zip(example.follow(model, texts), np.reshape(themes, (10, -1)), strict=True)
    for number, (topics, truth) in enumerate(batches):
        for theme in set(truth):
            given = np.array(topics)[truth == theme].tolist()
            ((topic, count),) = Counter(given).most_common(1)
            assert ids.setdefault(theme, topic) == topic, (number, theme)
            assert count > 0.9 * len(given), (number, theme)
    assert sorted(ids.values()) == sorted(model.get_topics()) == list(range(10))
    for theme, topic in ids.items():
        assert model.get_topic(topic)[0][0] == theme


def test_a_word_that_some_of_a_topics_texts_share_does_not_cut_it_on_any_seed(example):
    from benchmarks.datasets import embedder

    rows = embedder().embed([text for text, _ in example.tickets(20)], norm=True)
    models = (fitted(rows, "auto", loss="cosine", seed=seed) for seed in range(8))
    assert [len(model.centers) for model in models] == [len(example.THEMES)] * 8


def test_a_late_outlier_is_not_taken_for_a_topic(example, capsys):
    texts = [text for text, _ in example.tickets(3)]
    texts[-1] = "the quotient of two polynomials"
    example.main(texts)
    lines = capsys.readouterr().out.splitlines()
    assert [line.split(":")[0] for line in lines] == ["batch 0"] * 8
