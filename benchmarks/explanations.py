"""What explanations and descriptions cost: `python -m benchmarks.explanations`.

No peer has either, so each is timed beside the plainer question that the same model answers.
"""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from benchmarks.streams import stream
from benchmarks.timing import each, machine, micros, race, row, table
from streamgc import GradientClustering

REPEATS = 3


def models() -> Iterator[tuple[str, GradientClustering, Any]]:
    """Yield models of several kinds, each with the rows that it has learned."""
    for n, d, k, loss in [
        (300, 3, 3, "huber"),
        (16_384, 16, 16, "huber"),
        (4096, 16, 16, "jensen_shannon"),
        (4096, 384, 64, "cosine"),
    ]:
        rows = np.abs(stream("outliers", k=k, d=d, n=n).rows)
        yield f"{n:,} × {d}, k = {k}, `{loss}`", GradientClustering(k, loss, seed=0), rows
    ranks = np.random.default_rng(0).zipf(1.2, (4096, 10)) % 26**3
    letters = ranks[..., None] // 26 ** np.arange(3) % 26 + ord("a")
    texts = [{bytes(word).decode(): 1 for word in text} for text in letters.tolist()]
    yield "4,096 texts, k = 16, `cosine`", GradientClustering(16, "cosine", seed=0), texts


def compare(
    name: str, ours: Callable[..., object], plain: Callable[..., object], *rows: Any
) -> None:
    """Print one line."""
    found = race(
        lambda: each(lambda _: ours(*rows), range(3)),
        lambda: each(lambda _: plain(*rows), range(3)),
        REPEATS,
        threaded=False,
    )
    row(name, f"`{ours.__name__}`", micros(found.ours), f"`{plain.__name__}`", micros(found.peer))


def main() -> None:
    """Print the times."""
    print(machine())
    table("rows", "call", "µs", "beside", "µs")
    for name, model, rows in models():
        model.learn_many(rows)
        x = rows[0] if isinstance(rows, list) else dict(enumerate(rows[0].tolist()))
        compare(name, model.explain_one, model.score_one, x)
        compare(name, model.explain_many, model.score_many, rows)
        compare(name, model.describe, model.clusters)


if __name__ == "__main__":
    main()
