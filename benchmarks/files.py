"""`streamgc run` on CSV files, beside pandas' `read_csv` plus `to_csv` of the same file.

Both run as whole processes, imports included. The part "forms" times --no-learn on the same rows
in each format, and "fleet" has --by find the faults of 500 devices. "scaling" checks that ten times
the rows take ten times the time in the same memory; it needs about 2.5 GB of temporary disk.
"""

import argparse
import gzip
import json
import os
import shutil
import subprocess
import sys
import tempfile
import time
import zipfile
from pathlib import Path
from typing import NamedTuple

FEATURES = 16
CLUSTERS = 16
OUTLIER_SHARE = 0.05
# A file repeats this many distinct rows, far more than the window holds, to be quick to make.
DISTINCT_ROWS = 50_000
KINDS = ("full precision", "4 decimals", "integers", "export")
PARTS = (*KINDS, "forms", "scaling", "fleet")
FORMS = ("csv", "txt", "csv.gz", "csv.zst", "csv.zip", "npy", "parquet", "jsonl", "json", "xlsx")
# A workbook takes minutes to write, so it has this share of the rows.
WORKBOOK_SHARE = 0.1

LEAST_FLAGGED, MOST_FALSE_ALARMS = 0.98, 0.005

STREAMGC = "from streamgc.cli import main; main()"
PANDAS = """
import sys, pandas
style = {"sep": ";", "decimal": ","} if sys.argv[3] == "export" else {}
pandas.read_csv(sys.argv[1], **style).to_csv(sys.argv[2], index=False, **style)
"""


class Usage(NamedTuple):
    seconds: float
    megabytes: float
    cpu_seconds: float


def write_table(path: str, kind: str, rows: int) -> None:
    """An "export" has semicolons, decimal commas, a date, quoted text, and gaps in 1% of cells."""
    import numpy as np
    import pandas as pd

    rng = np.random.default_rng(0)
    n = min(rows, DISTINCT_ROWS)
    centers = rng.normal(scale=10, size=(CLUSTERS, FEATURES))
    values = centers[rng.integers(CLUSTERS, size=n)] + rng.normal(size=(n, FEATURES))
    far = rng.random(n) < OUTLIER_SHARE
    values[far] = rng.normal(scale=300, size=(far.sum(), FEATURES))
    frame = pd.DataFrame(values, columns=[f"x{j}" for j in range(FEATURES)])
    if kind == "integers":
        frame = (frame * 10).astype(int)
    elif kind != "full precision":
        frame = frame.round(4)
    if kind == "export":
        frame = frame.mask(rng.random(frame.shape) < 0.01)
        frame.insert(0, "site", rng.choice(["Zürich; Nord", "Málaga", 'the "old" mill'], n))
        frame.insert(0, "when", pd.date_range("2026-01-01", periods=n, freq="s"))
    style = {"sep": ";", "decimal": ","} if kind == "export" else {}
    header, *lines = frame.to_csv(index=False, **style).encode().splitlines(keepends=True)
    with open(path, "wb") as file:
        file.write(header)
        for start in range(0, rows, n):
            file.writelines(lines[: rows - start])


def write_forms(table: str) -> None:
    """Write the rows of a CSV file again beside it, in each other form."""
    import numpy as np
    import pandas as pd
    import zstandard

    frame, stem = pd.read_csv(table), table.removesuffix("csv")
    text = Path(table).read_bytes()
    Path(stem + "txt").write_bytes(text.replace(b",", b"  "))
    Path(stem + "csv.gz").write_bytes(gzip.compress(text, 1))
    Path(stem + "csv.zst").write_bytes(zstandard.compress(text))
    with zipfile.ZipFile(stem + "csv.zip", "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
        archive.writestr("table.csv", text)
    np.save(stem + "npy", frame.to_numpy())
    frame.to_parquet(stem + "parquet")
    frame.to_json(stem + "jsonl", orient="records", lines=True)
    frame.to_json(stem + "json", orient="records")
    frame[: int(WORKBOOK_SHARE * len(frame))].to_excel(stem + "xlsx", index=False)


def measure(code: str, *arguments: object) -> Usage:
    start = time.perf_counter()
    with tempfile.TemporaryFile() as errors:
        child = subprocess.Popen([sys.executable, "-c", code, *map(str, arguments)], stderr=errors)
        _, status, usage = os.wait4(child.pid, 0)
        child.returncode = os.waitstatus_to_exitcode(status)
        if child.returncode:
            errors.seek(0)
            shutil.copyfileobj(errors, sys.stderr.buffer)
            raise SystemExit(child.returncode)
    unit = 2**20 if sys.platform == "darwin" else 2**10
    return Usage(
        time.perf_counter() - start, usage.ru_maxrss / unit, usage.ru_utime + usage.ru_stime
    )


def make(path: Path, kind: str, rows: int) -> None:
    # In a child, since a process's peak memory starts from its parent's.
    code = f"from benchmarks.files import write_table; write_table({str(path)!r}, {kind!r}, {rows})"
    measure(code)


def cluster(table: Path, output: Path, rows: int) -> Usage:
    usage = measure(STREAMGC, "run", table, "-k", CLUSTERS, "-o", output)
    with output.open("rb") as file:
        written = sum(block.count(b"\n") for block in iter(lambda: file.read(2**20), b"")) - 1
    if written != rows:
        raise SystemExit(f"streamgc labelled {written:,} rows of {rows:,}")
    output.unlink()
    return usage


def forms(table: Path, rows: int) -> None:
    """Print the CPU time that a row takes under --no-learn, beyond what starting takes."""
    model, output = table.with_name("model.sgc"), table.with_name("labelled")

    def label(path: Path) -> float:
        arguments = ("run", path, "--model", model, "--no-learn", "-o", output)
        return min(measure(STREAMGC, *arguments).cpu_seconds for _ in range(2))

    make(table, "4 decimals", 1000)
    measure(STREAMGC, "run", table, "-k", CLUSTERS, "-o", output, "--save", model)
    start = label(table)
    make(table, "4 decimals", rows)
    measure(f"from benchmarks.files import write_forms; write_forms({str(table)!r})")
    for form in FORMS:
        count = rows * (WORKBOOK_SHARE if form == "xlsx" else 1)
        seconds = label(table.with_suffix(f".{form}")) - start
        print(f"--no-learn on .{form:<10}{1e6 * seconds / count:>6.1f} µs a row", flush=True)


def fleet(table: Path, output: Path) -> bool:
    """Print what `--by device` flags and takes, and return whether `run` meets the targets."""
    import pandas as pd

    from benchmarks import kafka

    messages, faults = kafka.fleet()
    pd.DataFrame(map(json.loads, messages)).to_csv(table, index=False)
    shared = measure(STREAMGC, "run", table, "--ignore", "device", "-o", output)
    met = True
    for command, *more in (["run"], ["run", "--explain"], ["fit"]):
        usage = measure(STREAMGC, command, table, "--by", "device", *more, "-o", output)
        flagged = pd.read_csv(output)["outlier_score"].to_numpy() > 1
        found, false = flagged[faults].mean(), flagged[~faults].mean()
        print(
            f"{' '.join([command, '--by', *more]):<20}{found:.1%} of faults, {false:.3%} false "
            f"alarms, {usage.cpu_seconds / shared.cpu_seconds:.1f} times one model's CPU time"
        )
        met = met and (command == "fit" or (found >= LEAST_FLAGGED and false < MOST_FALSE_ALARMS))
    return met


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rows", type=int, default=1_000_000)
    parser.add_argument("--only", nargs="+", choices=PARTS)
    options = parser.parse_args()
    parts, rows = options.only or PARTS, options.rows
    with tempfile.TemporaryDirectory() as folder:
        table, output = Path(folder, "table.csv"), Path(folder, "labelled.csv")
        make(table, "export", 10_000)
        cluster(table, output, 10_000)  # compiles the kernels, if this is the first run
        if set(parts) != {"fleet"}:
            print(f"{rows:,} rows, {FEATURES} features, {CLUSTERS} clusters")
            print(f"{'numbers':<16}{'streamgc':>20}{'pandas':>20}{'time ratio':>12}")
        for kind in (kind for kind in KINDS if kind in parts):
            make(table, kind, rows)
            ours, theirs = cluster(table, output, rows), measure(PANDAS, table, output, kind)
            cells = "".join(f"{u.seconds:>9.1f} s{u.megabytes:>6.0f} MB" for u in (ours, theirs))
            print(f"{kind:<16}{cells}{ours.seconds / theirs.seconds:>12.2f}", flush=True)
        if "forms" in parts:
            forms(table, rows)
        if "scaling" in parts:
            runs = []
            for count in (rows, 10 * rows):
                make(table, "4 decimals", count)
                runs.append(cluster(table, output, count))
            short, long = runs
            print(
                f"ten times the rows: {long.seconds / short.seconds:.1f} times the time "
                f"({short.seconds:.1f} s, {long.seconds:.1f} s) and "
                f"{long.megabytes / short.megabytes:.2f} times the memory "
                f"({short.megabytes:.0f} MB, {long.megabytes:.0f} MB)"
            )
        # Last, since a child's peak memory starts from its parent's.
        if "fleet" in parts and not fleet(table, output):
            sys.exit(f"missed: {LEAST_FLAGGED:.0%} of faults, {MOST_FALSE_ALARMS:.1%} false alarms")


if __name__ == "__main__":
    main()
