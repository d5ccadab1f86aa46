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

    # One run's figures need only be true. The next test judges them, over many seeds.
    data = _demo.stream(_demo.GLITCHES, 0)
    model, _ = _demo.watched(data)
    labels, sky = _demo.labels_of(model, data), data.classes == _demo.LATE
    listed = np.array(re.findall(r"^ +(\d+) +([\d,]+) +(\d+)   \w", text, re.MULTILINE))
    assert np.char.replace(listed, ",", "").astype(int).tolist() == [
        [c, (labels == c).sum(), (model.prototype_labels_ == c).sum()]
        for c in model.cluster_labels_
    ]
    flagged, glitches = map(int, re.search(r"Glitches: (\d+) of the (\d+)", prose).groups())
    assert flagged == (model.score_many(data.fed[data.glitches]) > 1).sum()
    assert glitches == data.glitches.sum()
    late = re.search(r"came at row ([\d,]+)\. Cluster (\d+).*? has (\d+)% .*? is (\d+)%", prose)
    came, label, has, pure = (int(number.replace(",", "")) for number in late.groups())
    assert came == sky.argmax() + 1
    own = labels == label
    assert (has, pure) == pytest.approx((100 * own[sky].mean(), 100 * sky[own].mean()), abs=0.51)

    rows = re.findall(r"^(\D.{20}) +(-?\d\.\d\d) +(-?\d\.\d\d) ", text, re.MULTILINE)
    (_, clean, dirty), (_, _, kmeans), _ = rows
    assert [name.split()[-1] for name, _, _ in rows] == ["streamgc", "7", "DBSTREAM"]
    assert float(dirty) > max(0.7 * float(clean), float(kmeans) + 0.2)

    report = tmp_path.resolve() / "streamgc-demo.html"
    assert text.splitlines()[-1].endswith(report.as_uri())
    clusters = unpacked(report.read_text())["content"]["clusters"]
    assert "sky" in [cluster["terms"][0][0] for cluster in clusters if cluster["terms"]]


def test_glitches_are_flagged_and_the_late_class_gets_a_new_cluster_that_has_little_else():
    """Some seeds cut the class in two, so no single one can show this."""
    shares, flagged, new = [], [], []
    for seed in range(12):
        data, model = _demo.stream(_demo.GLITCHES, seed), _demo.ours(seed)
        model.learn_many(data.fed)
        labels, late = model.predict_many(data.clean), data.classes == _demo.LATE
        label = _demo.best_for_late(labels, data)[0]
        own, outliers = labels == label, model.score_many(data.fed) > 1
        flagged.append((outliers[data.glitches].mean(), outliers[~data.glitches].mean()))
        began = min((e["n_learned"] for e in model.events() if e["label"] == label), default=0)
        new.append(began > late.argmax())
        shares.append((own[late].mean(), late[own].mean()))
    assert np.mean(shares, axis=0).min() > 0.8
    assert np.mean(new) > 0.5
    caught, others = np.mean(flagged, axis=0)
    assert caught > 0.9
    assert others < 0.1


def test_the_demos_agreement_is_the_adjusted_rand_index():
    scores = []
    for seed in range(_demo.SEEDS):
        data, model = _demo.stream(_demo.GLITCHES, seed), _demo.ours(seed)
        model.learn_many(data.fed)
        scores.append(adjusted_rand_score(data.classes, model.predict_many(data.clean)))
    result, _ = _demo.best_result(next(_demo.contenders(7)), _demo.GLITCHES)
    assert result.agreement == pytest.approx(sum(scores) / len(scores))
