"""Where the benchmarks' data comes from: a folder of real sets, or else the generators.

In a folder, NAME.tsv.gz has a label, a tab and a text on each line. NAME.csv.gz has a header,
numeric features, and a last column `label`.
"""

import functools
import gzip
from collections.abc import Collection
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks import corpora
from benchmarks.corpora import Texts
from benchmarks.streams import Labelled
from streamgc.arrays import Indices

TEXTS, TABLE = ".tsv.gz", ".csv.gz"


class Datasets:
    """Sets by name. A real one is shuffled, unless it is named in `in_time_order`."""

    def __init__(self, folder: Path | None, in_time_order: Collection[str]) -> None:
        self._files = {path.name: path for path in sorted(folder.iterdir())} if folder else {}
        self.in_time_order = in_time_order

    def real(self, suffix: str) -> list[str]:
        """Return the names of the folder's sets of TEXTS, or of its TABLEs."""
        return [name.removesuffix(suffix) for name in self._files if name.endswith(suffix)]

    def texts(self, name: str) -> Texts:
        """Return a corpus."""
        if name not in self.real(TEXTS):
            return corpora.titles()
        with gzip.open(self._files[name + TEXTS], "rt", encoding="utf-8") as file:
            labels, _, documents = zip(*(line.partition("\t") for line in file), strict=True)
        order = self._order(name, len(labels))
        return Texts([documents[i].removesuffix("\n") for i in order], _numbered(labels)[order])

    def embeddings(self, name: str) -> Labelled:
        """Return a corpus as float32 unit vectors."""
        if name not in self.real(TEXTS):
            return corpora.embeddings(corpora.EMBEDDINGS[name])
        documents, labels = self.texts(name)
        return Labelled(embedder().embed(documents, norm=True).astype(np.float32), labels)

    def table(self, name: str) -> Labelled:
        """Return a table of numbers."""
        if name not in self.real(TABLE):
            return corpora.pen_strokes()
        frame = pd.read_csv(self._files[name + TABLE])
        labels, order = _numbered(frame.pop("label")), self._order(name, len(frame))
        return Labelled(frame.to_numpy(float)[order], labels[order])

    def _order(self, name: str, n: int) -> Indices:
        # Many sets are published sorted by label, which no stream is.
        if name in self.in_time_order:
            return np.arange(n)
        return np.random.default_rng(0).permutation(n)


def _numbered(labels: Collection[object]) -> Indices:
    return np.unique(labels, return_inverse=True)[1]


@functools.cache
def embedder():
    """Return WordLlama, with nothing downloaded."""
    try:
        import wordllama
    except ImportError:
        raise SystemExit("embedding texts needs: pip install -e '.[bench-texts]'") from None
    # The wheel holds the weights and the tokenizer, but looks for the latter in its cache folder.
    return wordllama.WordLlama.load(cache_dir=wordllama.__path__[0], disable_download=True)
