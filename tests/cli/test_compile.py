import os
import subprocess
import sys
from pathlib import Path

import pytest

from streamgc._core.kernels import cache
from streamgc.cli import compile as compile_command
from tests.cli.running import streamgc

# Shapes, settings and kinds of input that the command itself does not use.
VARIED_WORK = """
import logging, pickle
import numpy as np, pandas as pd
from scipy import sparse
from benchmarks.streams import stream
from streamgc import GradientClustering
from streamgc.cli import main

logging.basicConfig(level=logging.INFO)
rng = np.random.default_rng(1)

def use(rows, k, t=None, **options):
    model = GradientClustering(k, seed=1, **options)
    model.learn_many(rows, w=rng.random(rows.shape[0]), t=t)
    model = pickle.loads(pickle.dumps(model))
    model.predict_many(rows), model.score_many(rows), model.converge(max_steps=3)
    model.distances_many(rows)
    model.cost, model.clusters(), model.score_one({"unknown": 2.0})

for k, d in (1, 1), (8, 16), (100, 8), (12, 384):
    rows = stream("jump", k=k, d=d, n=6000).rows
    frozen = rows.copy()
    frozen.flags.writeable = False
    for form in frozen, np.asfortranarray(rows, "float32"), rows.astype(int), pd.DataFrame(rows):
        use(form, k)
    use(rows, "auto"), use(rows.astype("float32"), "auto", loss="cosine")
    use(stream("clean", k=k, d=d, n=6000).rows + np.arange(6000)[:, None] / 100, k)
    use(rows, k, loss="cosine", batch_size=2048)
    use(rows, k, t=np.arange(6000.0), loss="squared", halflife=500, scale=True)

wide = sparse.random_array((700, 3000), density=0.003, format="csr", random_state=rng)
use(wide, 5, loss="cosine", window_size=512)
use(wide, "auto", loss="cosine", window_size=512)
use(sparse.coo_matrix(wide, dtype="float32"), 5, window_size=512)
model = GradientClustering(3, window_size=512, halflife=100)
for i in range(700):
    document = {word: 1 for word in rng.integers(4000, size=6).astype(str).tolist()}
    model.predict_one(document), model.learn_one(document)

np.savetxt("rows.csv", rows[:, :5], delimiter=",")
for line in "run rows.csv -k 4 --scale --save m.gc", "inspect m.gc", "plot m.gc -o m.png":
    main(line.split(), standalone_mode=False)
"""
COMPILING = """
import gc
from streamgc.cli import main

main(["compile"], standalone_mode=False)
kept = {each._name for each in gc.get_objects() if type(each) is KernelCache}
print(sorted(kept - asked))
"""
# Other tests fill the same cache, and could hide a gap. So each process lists what it asks for.
LISTING = """
from streamgc._core.kernels.cache import KernelCache

asked = set()

def listed(self, signature, context, load=KernelCache.load_overload):
    asked.add(self._name)
    print("kernel", self._name, signature)
    return load(self, signature, context)

KernelCache.load_overload = listed
"""


@pytest.mark.slow
def test_after_it_varied_work_compiles_nothing(tmp_path):
    def python(program):
        result = subprocess.run(
            [sys.executable, "-c", LISTING + program],
            cwd=tmp_path,
            env=os.environ | {"PYTHONPATH": str(Path(__file__).parents[2])},
            capture_output=True,
            text=True,
        )
        assert result.returncode == 0, result.stderr
        return result.stdout.splitlines(), result.stderr

    *filled, folder, unused = python(COMPILING)[0]
    assert unused == "[]"
    assert Path(folder) == cache.folder()
    printed, logged = python(VARIED_WORK)
    asked = {line for line in printed if line.startswith("kernel ")}
    assert asked
    assert not asked - set(filled)
    assert "compiling" not in logged


def test_it_fails_at_once_if_the_folder_cannot_be_written(monkeypatch, tmp_path):
    (tmp_path / "locked").touch()
    monkeypatch.setattr(cache, "_FOLDER", tmp_path / "locked/edition")
    message = streamgc("compile", status=1).stderr
    assert f"cannot write to {tmp_path / 'locked'}" in message
    assert "set NUMBA_CACHE_DIR" in message


def test_it_fails_if_a_kernel_was_not_kept(monkeypatch):
    monkeypatch.setattr(compile_command, "_work", list)
    monkeypatch.setattr(cache, "failures", [OSError(28, "No space left on device")])
    result = streamgc("compile", status=1)
    assert f"cannot keep kernels in {cache.folder()}: No space left on device" in result.stderr
