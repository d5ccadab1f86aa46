"""Run commands in this process, on small tables."""

import csv
import io

import numpy as np
from click.testing import CliRunner

from streamgc.cli import main

CENTERS = np.array([[0.0, 0.0], [30.0, 5.0], [10.0, 40.0]])


def streamgc(*arguments, stdin=None, status=0):
    result = CliRunner().invoke(main, list(map(str, arguments)), stdin, catch_exceptions=False)
    assert result.exit_code == status, result.stderr
    return result


def blobs(n=600):
    """Return rows around CENTERS, and the center of each."""
    rng = np.random.default_rng(0)
    truth = rng.integers(3, size=n)
    return (CENTERS[truth] + rng.normal(size=(n, 2))).round(4), truth


def as_csv(values, header="x,y"):
    return header + "\n" + "".join(",".join(map(repr, row)) + "\n" for row in values.tolist())


def table(text, **dialect):
    return list(csv.DictReader(io.StringIO(text, newline=""), **dialect))
