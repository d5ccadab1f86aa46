import json
import re

import pytest
from click.testing import CliRunner

from streamgc.cli import main
from tests.losses import installing, plugins

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def troubled(tmp_path_factory):
    """The command's output where broken and clashing plugins are installed."""
    site = installing.install_sources(tmp_path_factory.mktemp("plugins"), plugins.SOURCES)
    return installing.streamgc(site, "losses")


def cells(table):
    return [re.split(r" {2,}", line) for line in table.splitlines()]


def test_the_table_gives_name_package_parameters_l_and_guarantee(troubled):
    rows = cells(troubled.stdout)
    assert rows[0] == ["name", "package", "parameters", "L", "guarantee"]
    for row in (
        ["jensen_shannon", "streamgc", "epsilon=1e-06", "500000", "converges"],
        ["mahalanobis", "streamgc", "matrix (required)", "3*", "converges"],
        ["* for mahalanobis:matrix=[[2,1],[1,2]]"],
        ["tukey", "streamgc-robust", "scale=None, matrix=None", "1", "descends only"],
        ["time_of_day", "streamgc-periodic", "period=24", "1", "descends only"],
        ["stiff", "odd", "delta=None, matrix=None", "0.5", "unsound"],
        ["needy", "odd", "width (required)", "-", "not checked"],
        ["twin", "twin-one", "-", "-", "unusable"],
        ["twin", "twin-two", "-", "-", "unusable"],
    ):
        assert row in rows


def test_each_trouble_is_named_once_on_stderr(troubled):
    assert troubled.returncode == 0
    for words in (*plugins.BROKEN, "twin-one and twin-two", "lacks grad_f, L"):
        assert troubled.stderr.count(words) == 1
    assert "Traceback" not in troubled.stderr
    assert "\x1b" not in troubled.stderr


def test_json_without_autoloading_holds_just_the_built_in_losses():
    environment = {"STREAMGC_DISABLE_PLUGIN_AUTOLOAD": "1"}
    result = CliRunner().invoke(main, ["losses", "--json"], env=environment)
    listed = {entry["name"]: entry for entry in json.loads(result.stdout)}
    assert len(listed) == 6
    assert {(e["package"], e["guarantee"]) for e in listed.values()} == {("streamgc", "converges")}
    assert listed["huber"]["parameters"] == {"delta": None, "matrix": None}
    assert (listed["huber"]["L"], listed["mahalanobis"]["required"]) == (1, ["matrix"])
    assert "Plugins are off" in result.stderr
