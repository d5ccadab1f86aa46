import json
import sys

from streamgc import GradientClustering
from streamgc.cli._shared.tables import show_clusters
from streamgc.kafka._service.folder import StateFolder
from tests.cli.running import blobs, streamgc
from tests.shapes import with_rings
from tests.support import with_an_ended_cluster


def learned(names=("x", "y")):
    model = GradientClustering(3, seed=0)
    for row in blobs()[0].tolist():
        model.learn_one(dict(zip(names, row, strict=True)))
    return model


def test_json_has_the_count_and_the_centers(tmp_path):
    model = learned()
    model.save(tmp_path / "m")
    facts = json.loads(streamgc("inspect", tmp_path / "m", "--json").stdout)
    assert facts["n_learned"] == 600
    assert facts["centers"] == {str(label): center for label, center in model.centers.items()}


def test_a_state_folder_is_read_while_its_daemon_holds_it(tmp_path):
    with StateFolder(tmp_path) as state:
        state.save(learned(), {"partitions": [{"topic": "readings", "learned": 600}]})
        shown = streamgc("inspect", tmp_path).stdout
    assert "600 rows" in shown
    assert "topic=readings" in shown


def test_names_stay_text(tmp_path):
    learned(("[bold]x", "\x1b[2Jy")).save(tmp_path / "m")
    shown = streamgc("inspect", tmp_path / "m").stdout
    assert "high [bold]x" in shown
    assert "\x1b" not in shown


def test_a_model_that_has_learned_nothing_can_be_shown(tmp_path):
    GradientClustering().save(tmp_path / "m")
    assert "0 rows" in streamgc("inspect", tmp_path / "m").stdout


def test_what_is_not_a_model_is_refused_by_name(tmp_path):
    (tmp_path / "table.csv").write_text("x,y\n1,2\n")
    for path in (tmp_path / "table.csv", tmp_path / "absent", tmp_path):
        assert str(path) in streamgc("inspect", path, status=1).stderr


def test_the_latest_events_and_the_living_clusters_are_shown_by_label(tmp_path):
    (model := with_an_ended_cluster()).save(tmp_path / "m")
    facts = json.loads(streamgc("inspect", tmp_path / "m", "--json").stdout)
    assert (facts["events"], facts["n_events"]) == (model.events(), len(model.events()))
    assert list(facts["centers"]) == list(facts["clusters"]) == ["1", "2", "3"]
    assert "cluster 0 ended at row" in streamgc("inspect", tmp_path / "m").stdout


def test_a_summary_counts_the_rows_of_clusters_that_have_ended(capsys):
    show_clusters(with_an_ended_cluster(), sys.stderr, labelled={0: 1400, 1: 7, 2: 8, 3: 9})
    counts = [line.split()[:2] for line in capsys.readouterr().err.splitlines()]
    assert ["3", "9"] in counts
    assert counts[-1] == ["ended", "1,400"]


def test_prototypes_are_counted_and_listed_where_a_cluster_has_several(tmp_path):
    (model := with_rings()).save(tmp_path / "m")
    listed = json.loads(streamgc("inspect", tmp_path / "m", "--json").stdout)["prototypes"]
    flat = [list(one.values()) for own in listed.values() for one in own]
    assert flat == model.prototypes_.tolist()
    lines = [line.split() for line in streamgc("inspect", tmp_path / "m").stdout.splitlines()]
    assert ["radius", "prototypes"] in [cells[3:5] for cells in lines]
    for label, own in listed.items():
        assert [label, str(len(own))] in [cells[:5:4] for cells in lines]

    learned().save(tmp_path / "m")
    assert "prototypes" not in streamgc("inspect", tmp_path / "m").stdout
