"""`streamgc fit` beside pandas with scikit-learn's `KMeans(n_init=10)`, from file to file.

Both run as whole processes, imports included. The cost is k-means' own: the squared distances
from the rows to the mean of those that have their label. With --data, sets in a folder are also
fitted in their published order: `.csv.gz` files with a header, whose last column is `label`.
"""

import argparse
import statistics
import sys
import tempfile
from pathlib import Path

from benchmarks.files import CLUSTERS, FEATURES, STREAMGC, Usage, measure

# The spread of the centers, where each cluster's own is 1.
KINDS = {"apart": 10.0, "overlapping": 1.0}
MOST_TIME, MOST_COST = 0.5, 1.02

PEER = """
import sys, pandas, sklearn.cluster
frame = pandas.read_csv(sys.argv[1])
model = sklearn.cluster.KMeans(int(sys.argv[3]), n_init=10, random_state=0)
frame["cluster"] = model.fit_predict(frame.to_numpy())
frame.to_csv(sys.argv[2], index=False)
"""


def write_table(path: str, spread: float, n: int) -> None:
    """Write round clusters of uneven sizes, sorted by cluster, with four decimals."""
    import numpy as np
    import pandas as pd

    rng = np.random.default_rng(0)
    centers = rng.normal(scale=spread, size=(CLUSTERS, FEATURES))
    sizes = rng.multinomial(n, rng.dirichlet(np.full(CLUSTERS, 3)))
    rows = np.repeat(centers, sizes, axis=0) + rng.normal(size=(n, FEATURES))
    pd.DataFrame(rows.round(4)).add_prefix("x").to_csv(path, index=False)


def cost(path: Path) -> float:
    """Return the mean squared distance from a labelled file's rows to their clusters' means."""
    import pandas as pd

    frame = pd.read_csv(path)
    rows = frame.filter(regex=r"^x\d")
    offsets = rows - rows.groupby(frame["cluster"]).transform("mean")
    return float((offsets**2).to_numpy().sum()) / len(rows)


def race(folder: Path, n: int, repeats: int, cpu: bool) -> bool:
    """Print the comparison, and return whether it meets the targets."""
    table, runs = folder / "table.csv", dict[str, tuple[Usage, Usage]]()

    def seconds(usage: Usage) -> float:
        return usage.cpu_seconds if cpu else usage.seconds

    for kind, spread in KINDS.items():
        # In a child, and before any cost is taken: a child's peak memory starts from its parent's.
        measure(f"from benchmarks.fit import *; write_table({str(table)!r}, {spread}, {n})")
        ours = (STREAMGC, "fit", table, "-k", CLUSTERS, "-o", folder / f"{kind}-ours.csv")
        if not runs:
            measure(*ours)  # compiles the kernels, if this is the first run
        theirs = (PEER, table, folder / f"{kind}-theirs.csv", CLUSTERS)
        turns = [(measure(*ours), measure(*theirs)) for _ in range(repeats)]
        turns.sort(key=lambda turn: seconds(turn[0]) / seconds(turn[1]))
        runs[kind] = turns[repeats // 2]
    print(f"{n:,} rows, {FEATURES} features, k = {CLUSTERS}; {'CPU' if cpu else 'elapsed'} time\n")
    print(
        "| clusters | streamgc | pandas and KMeans | time ratio | cost ratio |\n" + "|---" * 5 + "|"
    )
    met = True
    for kind, pair in runs.items():
        times = seconds(pair[0]) / seconds(pair[1])
        costs = cost(folder / f"{kind}-ours.csv") / cost(folder / f"{kind}-theirs.csv")
        cells = " | ".join(f"{seconds(usage):.1f} s, {usage.megabytes:.0f} MB" for usage in pair)
        print(f"| {kind} | {cells} | {times:.2f} | {costs:.4f} |", flush=True)
        met = met and times <= MOST_TIME and costs <= MOST_COST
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
        sys.exit(f"missed: at most {MOST_TIME} of the time, at {MOST_COST} times the cost")


if __name__ == "__main__":
    main()
