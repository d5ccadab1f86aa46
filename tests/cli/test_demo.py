import re
import subprocess
import sys

import numpy as np
import pytest
from sklearn.metrics import adjusted_rand_score

from streamgc.cli import _demo
from tests.report.browsing import unpacked

# What only the extras and the tests bring. None in sys.modules makes an import fail.
PLAIN = """
import sys
sys.modules.update(dict.fromkeys(["sklearn", "matplotlib", "pandas", "pyarrow", "polars", "ray"]))
from streamgc.cli import main
main(["demo"])
"""


@pytest.mark.slow
def test_the_demo_keeps_its_promises_with_no_extras(tmp_path):
    text = subprocess.check_output([sys.executable, "-c", PLAIN], cwd=tmp_path, text=True)
    prose = " ".join(text.split())

    flagged, glitches = map(int, re.search(r"Glitches: (\d+) of the (\d+)", prose).groups())
    assert flagged > 0.9 * glitches > 50
    late = re.search(r"came at row ([\d,]+)\. .*? row ([\d,]+), has (\d+)% .*? is (\d+)%", prose)
    came, born, has, pure = (int(number.replace(",", "")) for number in late.groups())
    assert came < born
    assert min(has, pure) > 50

    rows = re.findall(r"^(\D.{20}) +(-?\d\.\d\d) +(-?\d\.\d\d) ", text, re.MULTILINE)
    (_, clean, dirty), (_, _, kmeans), _ = rows
    assert [name.split()[-1] for name, _, _ in rows] == ["streamgc", "7", "DBSTREAM"]
    assert float(dirty) > max(0.7 * float(clean), float(kmeans) + 0.2)

    report = tmp_path.resolve() / "streamgc-demo.html"
    assert text.splitlines()[-1].endswith(report.as_uri())
    clusters = unpacked(report.read_text())["content"]["clusters"]
    assert "sky" in [cluster["terms"][0][0] for cluster in clusters if cluster["terms"]]


def test_the_late_class_gets_a_cluster_that_has_most_of_it_and_little_else():
    """About one seed in eight cuts the class in two, so no single one can show this."""
    shares = []
    for seed in range(12):
        data, model = _demo.stream(_demo.GLITCHES, seed), _demo.ours(seed)
        model.learn_many(data.fed)
        labels, late = model.predict_many(data.clean), data.classes == _demo.LATE
        own = labels == _demo.best_for_late(labels, data)[0]
        shares.append((own[late].mean(), late[own].mean()))
    assert np.mean(shares, axis=0).min() > 0.8


def test_the_demos_agreement_is_the_adjusted_rand_index():
    scores = []
    for seed in range(_demo.SEEDS):
        data, model = _demo.stream(_demo.GLITCHES, seed), _demo.ours(seed)
        model.learn_many(data.fed)
        scores.append(adjusted_rand_score(data.classes, model.predict_many(data.clean)))
    result, _ = _demo.best_result(next(_demo.contenders(7)), _demo.GLITCHES)
    assert result.agreement == pytest.approx(sum(scores) / len(scores))
