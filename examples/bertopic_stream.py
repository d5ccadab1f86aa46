"""BERTopic finds new topics in a stream, with no k given: `python -m examples.bertopic_stream`.

Name a file with one text on each line to use that in place of the made-up support tickets.
docs/scikit-learn.md says how to install what this needs; nothing is downloaded when it runs.
"""

import itertools
import random
import sys
from collections.abc import Iterable, Iterator
from pathlib import Path

import wordllama
from bertopic import BERTopic
from bertopic.dimensionality import BaseDimensionalityReduction
from bertopic.vectorizers import OnlineCountVectorizer

from streamgc.sklearn import GradientClusterer

BATCH = 256
# The batch in which each theme is first written about, and its words.
THEMES = {
    "invoice": (0, "refund payment receipt billing fee paid price bill tax amount discount"),
    "delivery": (0, "parcel courier shipping package shipment postal mail cargo freight depot"),
    "password": (0, "login username authentication account credentials reset logout token locked"),
    "printer": (0, "ink paper toner cartridge printing scanner pages tray laser copies"),
    "flight": (0, "airport airline plane luggage boarding pilot seat airways passenger runway"),
    "dinner": (0, "restaurant menu food lunch chef meal soup salad dessert kitchen"),
    "music": (0, "song album playlist audio singer guitar concert band melody piano"),
    "doctor": (0, "hospital clinic nurse medicine patient surgery medical therapy dentist"),
    "battery": (3, "power voltage recharge charger electric energy watts cable plug solar"),
    "storm": (6, "rain flood hurricane wind snow weather thunder flooding lightning hail"),
}
FILLER = "please help my the again today still with about why is this not and our since"


def tickets(batches: int) -> Iterator[tuple[str, str]]:
    """Yield made-up tickets, each with its theme."""
    rng = random.Random(0)
    for i in range(batches * BATCH):
        theme = rng.choice([name for name, (start, _) in THEMES.items() if start <= i // BATCH])
        words = [theme, *rng.sample(THEMES[theme][1].split(), 3), *rng.sample(FILLER.split(), 3)]
        yield " ".join(rng.sample(words, len(words))), theme


def topic_model() -> BERTopic:
    """Return BERTopic, set up to learn online."""
    # Outliers stay unmarked, as they are by default: online, BERTopic would take a −1 that first
    # appears after the first batch for one more topic.
    clusterer = GradientClusterer(n_clusters="auto", loss="cosine", random_state=0)
    return BERTopic(
        # A projection that went on learning would move the rows under the clusters.
        umap_model=BaseDimensionalityReduction(),
        hdbscan_model=clusterer,
        vectorizer_model=OnlineCountVectorizer(stop_words="english", decay=0.01),
    )


def follow(model: BERTopic, texts: Iterable[str]) -> Iterator[list[int]]:
    """Learn the texts a batch at a time, and yield the topics of each batch."""
    # The weights and the tokenizer are in the package's own folder.
    folder = Path(wordllama.__file__).parent
    embedder = wordllama.WordLlama.load(cache_dir=folder, disable_download=True)
    stream = iter(texts)
    while batch := list(itertools.islice(stream, BATCH)):
        model.partial_fit(batch, embeddings=embedder.embed(batch, norm=True))
        yield [int(topic) for topic in model.topics_]


def main(texts: Iterable[str]) -> None:
    """Print each topic when it first appears."""
    model, known = topic_model(), set[int]()
    for number, topics in enumerate(follow(model, texts)):
        for topic in sorted(set(topics) - known):
            words = ", ".join(word for word, _ in model.get_topic(topic)[:4])
            print(f"batch {number}: new topic {topic}: {words}")
        known.update(topics)


if __name__ == "__main__":
    if sys.argv[1:]:
        with open(sys.argv[1], encoding="utf-8") as file:
            main(filter(None, map(str.strip, file)))
    else:
        main(text for text, _ in tickets(10))
