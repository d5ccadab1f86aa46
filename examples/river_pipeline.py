"""Group short texts by topic as they arrive: `python -m examples.river_pipeline`."""

import random
from collections.abc import Iterator

from river import evaluate, feature_extraction, metrics

from streamgc import GradientClustering

WORDS = {
    "billing": "invoice refund charge card payment receipt",
    "delivery": "parcel courier late tracking address depot",
    "login": "password reset account locked code email",
}
FILLER = "please help my the again today still"


def tickets(n: int) -> Iterator[tuple[str, str]]:
    """Yield made-up support tickets, each with its topic."""
    rng = random.Random(0)
    for _ in range(n):
        topic = rng.choice(list(WORDS))
        yield " ".join(rng.sample(WORDS[topic].split(), 4) + rng.sample(FILLER.split(), 2)), topic


def main() -> None:
    """Label each ticket before learning it, and show what each cluster is about."""
    clusterer = GradientClustering(n_clusters=3, loss="cosine", seed=0)
    pipeline = feature_extraction.TFIDF() | clusterer
    print(evaluate.progressive_val_score(tickets(3000), pipeline, metrics.AdjustedRand()))
    for label, center in clusterer.centers.items():
        print(label, *sorted(center, key=center.__getitem__, reverse=True)[:4])


if __name__ == "__main__":
    main()
