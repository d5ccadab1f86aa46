"""The dashboard's server and monitor, on real rounds' results but with no broker."""

import http.client
import json
import socket
from urllib.parse import urlencode

import numpy as np
import pytest
from prometheus_client import generate_latest

from streamgc import GradientClustering, KeyedClustering
from streamgc.kafka._dashboard.monitor import MOST_REASONS
from streamgc.kafka._dashboard.tap import MOST_CAPTIONED
from streamgc.kafka._service.http import serving
from streamgc.losses import Huber
from tests.cli.running import streamgc
from tests.kafka.dashboard.served import AT, Served
from tests.kafka.harness import BLOBS, eventually


@pytest.fixture
def served():
    return Served(GradientClustering(3, seed=0), ["Clusters.example:8443"])


def ask(port, path, host, method="GET"):
    connection = http.client.HTTPConnection("127.0.0.1", port, timeout=60)
    connection.putrequest(method, path, skip_host=True)
    if host is not None:
        connection.putheader("Host", host)
    connection.endheaders()
    with connection.getresponse() as response:
        return response.status, response.headers, response.read()


def test_a_foreign_host_gets_metrics_but_no_rows(served):
    ours = "localhost", "LOCALHOST.:80", "127.0.0.1:9", "[::1]:9", "clusters.example"
    foreign = "evil.example", "localhost.evil.example", "127.0.0.1.evil.example", "", None
    odd = "evil.example@localhost", "localhost/x", "[", "0.0.0.0"
    with serving(served.metrics, "127.0.0.1", 0, served.site) as port:
        for path in ("/", "/state.json"):
            assert {ask(port, path, host)[0] for host in ours} == {200}
            for host in foreign + odd:
                status, _, body = ask(port, path, host)
                assert (status, b"--dashboard-allow-host" in body) == (403, True)
        assert ask(port, "/metrics", "prometheus.example")[0] == 200


def test_another_machine_cannot_pass_for_this_one_by_saying_localhost(served):
    assert served.site.answer("/", "localhost", "192.0.2.7").status == 403
    assert served.site.answer("/", "localhost", "::ffff:127.0.0.1").status == 200
    assert served.site.answer("/", "clusters.example", "192.0.2.7").status == 200


def test_the_page_can_only_be_read_and_only_by_itself(served):
    with serving(served.metrics, "127.0.0.1", 0, served.site) as port:
        assert {ask(port, "/", "localhost", verb)[0] for verb in ("POST", "PUT", "DELETE")} == {501}
        _, headers, _ = ask(port, "/state.json", "localhost")
    assert "Access-Control-Allow-Origin" not in headers
    assert "frame-ancestors 'none'" in headers["Content-Security-Policy"]


def test_a_client_that_says_nothing_holds_up_no_other(served):
    with (
        serving(served.metrics, "127.0.0.1", 0, served.site) as port,
        socket.create_connection(("127.0.0.1", port)),
    ):
        assert ask(port, "/state.json", "localhost")[0] == 200


def test_content_is_sent_only_when_it_is_new(served):
    first = served.state()
    assert first["content"]["clusters"] == []
    assert eventually(lambda: "content" not in served.state(f"?have={served.state()['version']}"))
    served.round(600)

    def drawn():
        served.round()
        return served.state(f"?have={first['version']}").get("content", {}).get("clusters")

    assert len(eventually(drawn)) == 3


def test_rejects_are_grouped_by_their_kind_of_reason(served):
    reasons = [f"feature 'x' is '{word}', which is not a number" for word in ("hot", "cold")]
    reasons += [f"not JSON: bad at character {n}" for n in (1, 20, 300)]
    served.round(reasons=[*reasons, "feature 'y' is missing"])
    served.round(reasons=reasons[:2])
    status = served.state()["status"]
    assert (status["rejected"], status["lag"]) == (8, 7)
    assert [(kind["n"], kind["reason"]) for kind in status["reasons"]] == [
        (4, "feature 'x' is ..., which is not a number"),
        (3, "not JSON: bad at character ..."),
        (1, "feature 'y' is missing"),
    ]


def test_a_drawing_is_all_of_one_moment():
    served = Served(GradientClustering("auto", seed=0))
    served.round(600)
    served.metrics.record._copying.spend(1e6)  # as if the window were very slow to copy
    served.model.learn_many(np.random.default_rng(0).normal(500, 1, (1024, 2)))
    served.round(300)
    state = served.state()
    assert (state["content"]["n_learned"], state["status"]["n_learned"]) == (600, 1924)
    assert 0 < len(state["content"]["events"]) < len(served.model.events())


def test_replayed_rows_are_not_counted_again(served):
    assert sum(served.round(300).counts.values()) == 300
    assert served.round(300, due=False).counts == {}


def test_what_is_kept_is_bounded(served):
    read = 0

    def enough():
        nonlocal read
        captioned = served.round(256, [f"feature 'f{read}' is missing"]).captioned
        read += len(captioned.texts) if captioned else 0
        return read > 2 * MOST_CAPTIONED

    eventually(enough)
    for i in range(700):
        served.round(reasons=[f"feature 'g{i}' is missing"])
    status = served.metrics.status()
    assert (len(status["reasons"]), len(status["times"])) == (MOST_REASONS, 600)
    assert (
        MOST_CAPTIONED <= len(served.metrics.record.moment.captioned().texts) < 2 * MOST_CAPTIONED
    )


def test_the_latest_outliers_are_listed_with_their_offsets_and_reasons(served):
    served.round(1024)
    served.rows([[0, 900]])
    served.rows(BLOBS[0] + np.array([[-300.0, 0]]), due=False)
    served.rows([[-400, 0], BLOBS[0]])

    def listed():
        served.round()
        rows = served.state()["content"]["unusual"]
        return rows if sum(row["score"] > 10 for row in rows) > 1 else None

    first, second, *rest = eventually(listed)
    assert (first["place"], second["place"]) == (f"{AT} at offset 1024", f"{AT} at offset 1026")
    assert (first["values"], first["text"]) == ([["x", "0"], ["y", "900"]], "k0")
    assert first["reason"].startswith("y 900 (usually ")
    assert all(row["score"] < 10 for row in rest)


def test_in_a_flood_of_outliers_only_the_highest_are_explained(served):
    served.round(1024)
    served.tap._explaining.spend(1e6)  # as after many
    assert len(served.rows([[0, 900], [0, 500]]).unusual) == 2
    assert [row.values["y"] for row in served.rows([[0, 400], [0, 2000]]).unusual] == [2000]


def fleet(n_keys, max_keys=1000):
    served = Served(KeyedClustering(GradientClustering(1, seed=0), "pump", max_keys))
    keys = [f"pump {i}" for i in range(n_keys)]
    served.rows(np.random.default_rng(0).normal(size=(300, 2)), keys[-1:] * 300)
    served.rows(np.zeros((n_keys, 2)), keys)
    return served, keys


def test_keys_are_listed_by_their_outliers_found_among_all_and_opened():
    served, keys = fleet(300)
    served.rows([[50, 0]], keys[-1:])
    state = served.state(f"?{urlencode({'key': json.dumps(keys[-1])})}")
    listed = state["keys"]["listed"]
    assert (state["keys"]["n"], len(listed), state["keys"]["n_learned"]) == (300, 200, 601)
    assert (listed[0]["name"], listed[0]["rows"]) == ("pump 299", 302)
    assert listed[0]["reason"].startswith("x 50 (usually")
    assert state["content"]["unusual"][0]["values"] == [["x", "50"], ["y", "0"]]
    assert state["content"]["n_learned"] == 302
    assert "pump 98" not in [key["name"] for key in listed]
    found = served.state("?find=98+PUMP")["keys"]["listed"]
    assert [key["name"] for key in found] == ["pump 198", "pump 298", "pump 98"]
    assert b"pump" not in generate_latest(served.metrics.registry)


def test_outliers_of_over_an_hour_ago_no_longer_rank_a_key():
    served, keys = fleet(3)
    served.rows([[50, 0]], keys[-1:])
    served.metrics._epoch += 3700
    assert [key["outliers"] for key in served.state()["keys"]["listed"]] == [0, 0, 0]


@pytest.mark.parametrize("key", ['"gone"', '["a", "b"]', "[[1]]", "{", "7"])
def test_a_key_with_no_model_is_no_fault(key):
    state = fleet(3)[0].state(f"?{urlencode({'key': key})}")
    assert state["status"]["fault"] is None
    assert state.get("content", {"absent": True})["absent"]


def test_a_loss_that_fails_while_drawing_is_named_and_stops_nothing():
    class Fragile(Huber):
        broken = False

        def to_domain(self, rows):
            if Fragile.broken:
                raise RuntimeError("out of order")
            return rows

    model = GradientClustering(3, Fragile(), seed=0)
    model.learn_many(np.resize(BLOBS, (300, 2)))
    served, Fragile.broken = Served(model), True
    assert "out of order" in served.state()["status"]["fault"]
    Fragile.broken = False
    served.round(30)
    assert eventually(lambda: served.round() and served.state()["content"]["clusters"])


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        (["--dashboard"], "needs a --metrics-port"),
        (["--show-field", "text"], "--show-field needs --dashboard"),
        (["--dashboard-allow-host", "a"], "--dashboard-allow-host needs --dashboard"),
        (["--dashboard", "--metrics-port", 0, "--dashboard-allow-host", "http://a"], "takes names"),
    ],
)
def test_an_option_that_would_do_nothing_is_refused(tmp_path, options, cause):
    usual = "--bootstrap", "127.0.0.1:9", "--topic", "a", "--output-topic", "b", "--state", tmp_path
    assert cause in streamgc("kafka", *usual, *options, status=1).stderr
