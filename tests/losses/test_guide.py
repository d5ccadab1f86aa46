"""The code of docs/your-own-loss.md runs as it is printed."""

import re
import shlex
import tomllib
from pathlib import Path

import numpy as np
import pytest

from streamgc import GradientClustering
from tests.losses import installing

GUIDE = (Path(__file__).parents[2] / "docs" / "your-own-loss.md").read_text(encoding="utf-8")
BLOCKS = re.findall(r"^```(\w+)\n(.*?)^```", GUIDE, re.MULTILINE | re.DOTALL)
FILES = {code.partition("\n")[0].removeprefix("# "): code for kind, code in BLOCKS if kind != "sh"}


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    folder = tmp_path_factory.mktemp("guide")
    project = tomllib.loads(FILES["pyproject.toml"])["project"]
    entry_points = project["entry-points"]["streamgc"]
    wheel = installing.wheel(folder, project["name"], FILES["streamgc_fair.py"], entry_points)
    return installing.install(folder, [wheel])


def test_no_block_of_the_guide_goes_unrun():
    assert list(FILES) == ["streamgc_fair.py", "pyproject.toml", "shares.py"]


@pytest.mark.slow
def test_the_guides_commands_know_the_new_name(site, tmp_path):
    (tmp_path / "points.csv").write_text("a,b\n" + "0,1\n9,8\n1,0\n8,9\n" * 5)
    (script,) = [code for kind, code in BLOCKS if kind == "sh"]
    results = [
        installing.streamgc(site, *shlex.split(line)[1:], cwd=tmp_path)
        for line in script.splitlines()
    ]
    assert [result.returncode for result in results] == [0, 0, 0], results
    listed, checked, labelled = (result.stdout for result in results)
    assert re.search(r"fair +streamgc-fair +scale=None +1 +converges", listed)
    assert "verdict: converges" in checked
    assert len(labelled.splitlines()) == 21
    assert (tmp_path / "model.gc").exists()


def test_the_guides_general_loss_clusters_by_proportions():
    exec(FILES["shares.py"], names := {})
    model = GradientClustering(n_clusters=1, loss=names["Shares"]())
    model.learn_many(np.array([[1.0, 1.0], [90.0, 10.0]]))
    model.converge()
    np.testing.assert_allclose(model.cluster_centers_, [[0.7, 0.3]])


def test_the_guides_radial_loss_shrugs_off_an_outlier():
    exec(FILES["streamgc_fair.py"], names := {})
    rows = np.random.default_rng(0).normal(size=(500, 2))
    rows[0] = 1e9
    model = GradientClustering(n_clusters=1, loss=names["Fair"](), seed=0)
    model.learn_many(rows)
    assert np.abs(model.cluster_centers_).max() < 0.5
