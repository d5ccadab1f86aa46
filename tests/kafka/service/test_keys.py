"""A daemon with a model for each key. Those tests that take `spread` are run with shards too."""

import json
import stat

import pytest
from click.testing import CliRunner

from streamgc.cli import main
from tests.kafka import keyed
from tests.kafka.faults import side_by_side
from tests.kafka.harness import around, one_client

pytestmark = pytest.mark.usefixtures("apache")

XY = ("--features", "x,y")
FAULT = {"id": "m900", "device": "pump-1", "x": -500.0, "y": 100.0}


def test_each_key_gets_the_verdicts_of_its_own_model_across_a_restart(job):
    sent = keyed.send(job, keyed.readings(1500, 5))
    job.drain("--by", "device")
    sent += keyed.send(job, keyed.readings(600, 6, first=1500))
    assert "with 1500 messages learned" in job.drain().log
    assert job.ids() == list(range(2100))
    keyed.assert_as_the_library(job, sent)
    keyed.assert_each_learned_its_own(job.model(), sent)


def test_kills_and_takeovers_lose_and_repeat_nothing(jobs):
    def test(job, mode):
        if (job.client == "confluent") == (mode == "--exactly-once"):
            job.use_state_topic()
        options, sent = (mode, *XY, "--by-message-key", "--checkpoint-interval", 0), []
        for _ in range(3):
            daemon = job.start(*options)
            for _ in range(3):
                written = daemon.metrics()["checkpoint_timestamp_seconds"]
                sent += keyed.send(job, keyed.readings(200, 40, first=len(sent)))
                daemon.until(
                    lambda d=daemon, t=written: d.metrics()["checkpoint_timestamp_seconds"] > t
                )
            if not job.state_topic:
                daemon.kill()
        job.drain(*options)
        keyed.assert_each_learned_its_own(job.model(), sent)
        ids = job.ids()
        assert (ids if mode == "--exactly-once" else sorted(set(ids))) == list(range(len(sent)))

    side_by_side(test, jobs)


@one_client
def test_a_message_with_no_key_is_a_dead_letter_and_binary_keys_stay_apart(job, spread):
    keys = [b"007", b"7", b"\0\0\0\t", b"\0\0\0 ", "Ωmega".encode(), None, b""]
    job.send(keyed.readings(70, 7), keys=keys * 10, partition=0)
    job.drain(*spread, *XY, "--by-message-key")
    assert set(job.model()) == {"007", "7", "0x00000009", "0x00000020", "Ωmega"}
    reasons = [headers["streamgc.reason"] for _, headers in job.dead_letters()]
    assert reasons == ["has no key, which --by-message-key needs"] * 20
    assert len(job.ids()) == 50


@one_client
def test_a_key_may_have_several_fields_and_a_record_must_have_each(job):
    records = [r | {"site": {"no": i % 2}} for i, r in enumerate(keyed.readings(90, 3))]
    job.send([*records, {"device": "pump-0", "x": 1, "y": 1}], partition=0)
    job.drain("--by", "device,site.no")
    assert set(job.model()) == {(f"pump-{i}", no) for i in range(3) for no in "01"}
    ((_, headers),) = job.dead_letters()
    assert "the key 'site.no' is missing" in headers["streamgc.reason"]


@one_client
@pytest.mark.parametrize("topic", [False, True])
def test_the_idlest_key_is_dropped_from_the_state_and_the_centers_and_named_nowhere(job, topic):
    centers = job.cluster.name()
    flags = ("--by", "device", "--centers-topic", centers, "--log-level", "debug")
    job = job.use_state_topic() if topic else job
    job.send(keyed.readings(100, 4)[::-1], partition=0)
    job.drain(*flags, "--max-keys", 4)
    assert list(job.model()) == ["pump-3", "pump-2", "pump-1", "pump-0"]
    told = len(job.cluster.read(centers))

    daemon = job.start(*flags)
    job.send([{"device": name, "x": 1, "y": 1} for name in ("pump-3", "pump-9")], partition=0)
    daemon.handled(2)
    metrics = daemon.get("/metrics")[1]
    assert (daemon.metrics()["keys"], daemon.metrics()["dropped_keys_total"]) == (4, 1)
    daemon.stop()
    assert "idle longest is dropped" in daemon.log
    assert "pump" not in daemon.log + metrics
    model = job.model()
    assert list(model) == ["pump-1", "pump-0", "pump-3", "pump-9"]
    assert (model.n_dropped, model.n_learned) == (1, 102)
    assert keyed.centers_by_key(job.cluster, centers) == {key: model[key].centers for key in model}
    later = {json.loads(m.key())["key"] for m in job.cluster.read(centers)[told:]}
    assert later == {"pump-2", "pump-3", "pump-9"}
    if not topic:
        assert {stat.S_IMODE(path.stat().st_mode) for path in job.state.iterdir()} == {0o600}


def test_a_keys_ended_cluster_gets_a_tombstone(job, spread):
    centers, job.k = job.cluster.name(), "auto"
    flags = ("--by-message-key", "--centers-topic", centers, "--window-size", 512, *spread)
    for places, n in (([[0, 0], [30, 0]], 2), ([[0, 0]], 1)):
        job.send(around(places, 3072), keys=["pump"] * 3072, partition=0)
        job.drain(*flags)
        assert len(job.model()["pump"].centers) == n
        assert keyed.centers_by_key(job.cluster, centers) == {"pump": job.model()["pump"].centers}
    news = [json.loads(m.value()) for m in job.cluster.read(centers) if m.value()]
    numbers = [each["event_number"] for each in news if each["event"] != "center"]
    assert numbers == list(range(1, len(job.model()["pump"].events()) + 1))


@one_client
def test_flags_that_clash_with_the_keys_are_refused_by_name(job):
    assert "choose one" in job.launch("--by", "device", "--by-message-key").refusal()
    assert "--max-keys needs keys" in job.launch("--max-keys", 5).refusal()
    keyed.send(job, keyed.readings(60, 3))
    job.drain("--by", "device")
    assert "--by is 'id', but was 'device'" in job.launch("--by", "id").refusal()
    assert "the model has --by 'device'" in job.launch("--by-message-key").refusal()
    job.drain("--max-keys", 2, "--outlier-rate", 0.1)
    assert [job.model()[key].outlier_rate for key in job.model()] == [0.1, 0.1]


@one_client
def test_a_keyed_folder_is_moved_to_a_topic_and_inspect_reads_both(job, tmp_path):
    sent = keyed.send(job, [*keyed.readings(900, 3), FAULT])
    job.drain("--by", "device", *XY)
    job.use_state_topic().drain("--state", job.state)
    keyed.assert_each_learned_its_own(job.model(), sent)
    flagged = [r["device"] for r in job.cluster.records(job.output) if r["outlier_score"] > 1]
    in_topic = ["--state-topic", job.state_topic, "--bootstrap", job.cluster.address]
    for place in ([str(job.state)], in_topic):
        shown = json.loads(CliRunner().invoke(main, ["inspect", *place, "--json"]).stdout)
        assert shown["n_learned"] == 901
        assert (shown["keys"][0]["key"], shown["keys"][0]["outliers"]) == (
            "pump-1",
            flagged.count("pump-1"),
        )
        one = CliRunner().invoke(main, ["inspect", *place, "--key", "pump-1"])
        assert "301 rows" in one.stdout, one.output
    (rows := tmp_path / "rows.jsonl").write_text(json.dumps(FAULT | {"device": "pump-2"}))
    ran = CliRunner().invoke(main, ["run", str(rows), "--resume", str(job.state), "-o", "-"])
    assert json.loads(ran.stdout)["outlier_score"] > 1, ran.output
