"""`streamgc fit` beside polars with scikit-learn's `KMeans()`, from file to file.

Both run as whole processes, imports included. The cost is k-means' own: the squared distances
from the rows to the mean of those that have their label. With --data, sets in a folder are also
fitted in their published order: `.csv.gz` files with a header, whose last column is `label`.
"""

import argparse
import itertools
import statistics
import sys
import tempfile
from pathlib import Path

from benchmarks.files import CLUSTERS, FEATURES, STREAMGC, Usage, measure

# The spread of the centers, where each cluster's own is 1.
KINDS = {"apart": 10.0, "overlapping": 1.0}
FORMS = ("csv", "parquet")
LEAST_SPEED, MOST_COST = 1.2, 1.02

PEER = """
import sys, polars, sklearn.cluster
form = sys.argv[1].rpartition(".")[2]
frame = getattr(polars, f"read_{form}")(sys.argv[1])
labels = sklearn.cluster.KMeans(int(sys.argv[3]), random_state=0).fit_predict(frame.to_numpy())
getattr(frame.with_columns(cluster=labels), f"write_{form}")(sys.argv[2])
"""


def write_table(path: str, spread: float, n: int) -> None:
    """Write round clusters of uneven sizes, sorted by cluster, with four decimals."""
    import numpy as np
    import polars as pl

    rng = np.random.default_rng(0)
    centers = rng.normal(scale=spread, size=(CLUSTERS, FEATURES))
    sizes = rng.multinomial(n, rng.dirichlet(np.full(CLUSTERS, 3)))
    rows = np.repeat(centers, sizes, axis=0) + rng.normal(size=(n, FEATURES))
    frame = pl.DataFrame(rows.round(4), [f"x{j}" for j in range(FEATURES)])
    getattr(frame, f"write_{Path(path).suffix[1:]}")(path)


def cost(path: Path) -> float:
    """Return the mean squared distance from a labelled file's rows to their clusters' means."""
    import pandas as pd

    frame = getattr(pd, f"read_{path.suffix[1:]}")(path)
    rows = frame.filter(regex=r"^x\d")
    offsets = rows - rows.groupby(frame["cluster"]).transform("mean")
    return float((offsets**2).to_numpy().sum()) / len(rows)


def race(folder: Path, n: int, repeats: int, cpu: bool) -> bool:
    """Print the comparison, and return whether it meets the targets."""
    runs = dict[tuple[str, str], tuple[Usage, Usage]]()

    def seconds(usage: Usage) -> float:
        return usage.cpu_seconds if cpu else usage.seconds

    for kind, form in itertools.product(KINDS, FORMS):
        table = folder / f"table.{form}"
        # In a child, and before any cost is taken: a child's peak memory starts from its parent's.
        measure(f"from benchmarks.fit import *; write_table({str(table)!r}, {KINDS[kind]}, {n})")
        ours = (STREAMGC, "fit", table, "-k", CLUSTERS, "-o", folder / f"{kind}-ours.{form}")
        if not runs:
            measure(*ours)  # compiles the kernels, if this is the first run
        theirs = (PEER, table, folder / f"{kind}-theirs.{form}", CLUSTERS)
        turns = [(measure(*ours), measure(*theirs)) for _ in range(repeats)]
        turns.sort(key=lambda turn: seconds(turn[0]) / seconds(turn[1]))
        runs[kind, form] = turns[repeats // 2]
    print(f"{n:,} rows, {FEATURES} features, k = {CLUSTERS}; {'CPU' if cpu else 'elapsed'} time\n")
    print("| clusters, form | streamgc | polars and KMeans | speed | cost |\n" + "|---" * 5 + "|")
    met = True
    for (kind, form), pair in runs.items():
        speed = seconds(pair[1]) / seconds(pair[0])
        costs = cost(folder / f"{kind}-ours.{form}") / cost(folder / f"{kind}-theirs.{form}")
        cells = " | ".join(f"{seconds(usage):.1f} s, {usage.megabytes:.0f} MB" for usage in pair)
        print(f"| {kind}, {form} | {cells} | {speed:.2f}× | {costs:.3f}× |", flush=True)
        met = met and speed >= LEAST_SPEED and costs <= MOST_COST
    return met


def published(paths: list[Path], output: Path, seeds: int) -> None:
    """Print the ARI of `fit` on each set: with k given, over several seeds, and with no flags."""
    import pandas as pd
    from sklearn.metrics import adjusted_rand_score

    def score(path: Path, *options: object) -> tuple[float, int]:
        measure(STREAMGC, "fit", path, "-o", output, *options)
        frame = pd.read_csv(output)
        return adjusted_rand_score(frame["label"], frame["cluster"]), frame["cluster"].nunique()

    print(
        "\n| set | k | ARI, k given: median (worst) | with no flags: ARI (k) |\n" + "|---" * 4 + "|"
    )
    for path in paths:
        k = pd.read_csv(path)["label"].nunique()
        given = [score(path, "-k", k, "--seed", seed)[0] for seed in range(seeds)]
        cells = (
            f"{statistics.median(given):.3f} ({min(given):.3f})",
            "{:.3f} ({})".format(*score(path)),
        )
        print(f"| {path.name.split('.')[0]} | {k} | {' | '.join(cells)} |", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rows", type=int, default=1_000_000, help="0 leaves the race out")
    parser.add_argument("--repeats", type=int, default=3)
    parser.add_argument("--cpu", action="store_true", help="count CPU time, on a busy machine")
    parser.add_argument("--data", type=Path, metavar="FOLDER")
    parser.add_argument("--only", nargs="+", metavar="SET")
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as name:
        met = not options.rows or race(Path(name), options.rows, options.repeats, options.cpu)
        if options.data:
            paths = sorted(options.data.glob("*.csv.gz"))
            paths = [p for p in paths if not options.only or p.name.split(".")[0] in options.only]
            published(paths, Path(name, "labelled.csv"), options.repeats)
    if not met:
        sys.exit(f"missed: at least {LEAST_SPEED} times as fast, at {MOST_COST} times the cost")


if __name__ == "__main__":
    main()
