"""Tokens, proxies, several URLs and `Retry-After`."""

import email.utils
import time

import pytest

from broker import HOST, free_ports
from streamgc.kafka import SchemaRegistry
from streamgc.kafka._clients.interface import Refused
from streamgc.kafka._codecs.registry_http import RegistryDown, RegistrySession
from tests.kafka.codecs.registry import POINT
from tests.kafka.codecs.scripted import Scripted, found, values
from tests.kafka.harness import one_client, points

FINE = {"/a": (200, {"fine": True})}


def test_the_url_that_answers_is_found_and_kept_to():
    closed = f"http://{HOST}:{free_ports(1)[0]}"
    with Scripted({"/a": (503, {})}) as busy, Scripted(FINE) as well:
        session = RegistrySession(SchemaRegistry(f"{closed}, {busy.url}/,{well.url}"))
        assert [session.request("/a").body for _ in range(3)] == [{"fine": True}] * 3
    assert (len(busy.requests), len(well.requests)) == (1, 3)


@pytest.mark.parametrize(
    ("retry_after", "n_requests"),
    [("500", 1), ("date", 1), ("0", 3), ("soon", 3), ("Mon, 01 Jan 2001 00:00:00 GMT", 3)],
)
def test_a_busy_registry_is_left_alone_for_as_long_as_it_asks(retry_after, n_requests):
    if retry_after == "date":
        retry_after = email.utils.formatdate(time.time() + 500, usegmt=True)
    with Scripted({"/a": (429, {}, {"Retry-After": retry_after})}) as busy:
        session = RegistrySession(SchemaRegistry(busy.url))
        for _ in range(3):
            with pytest.raises(RegistryDown, match="HTTP 429"):
                session.request("/a")
    assert len(busy.requests) == n_requests


def test_a_proxy_is_used_unless_the_host_is_exempt(monkeypatch):
    with Scripted(FINE) as proxy, Scripted(FINE) as registry:
        monkeypatch.setenv("http_proxy", proxy.url)
        for exempt in ("example.org", HOST):
            monkeypatch.setenv("no_proxy", exempt)
            RegistrySession(SchemaRegistry(registry.url)).request("/a")
    assert [target for target, _ in proxy.requests] == [f"{registry.url}/a"]
    assert [target for target, _ in registry.requests] == ["/a"]


def test_a_token_is_renewed_and_its_refusal_is_an_outage_once_one_has_served(tmp_path):
    (token := tmp_path / "token").write_text("first")
    with Scripted(FINE | {"/closed": (401, {})}) as registry:
        session = RegistrySession(SchemaRegistry(registry.url, token_file=token))
        with pytest.raises(Refused, match="check the token"):
            session.request("/closed")
        token.write_text("second")
        session.request("/a")
        with pytest.raises(RegistryDown, match="HTTP 401"):
            session.request("/closed")
    sent = [headers["Authorization"] for _, headers in registry.requests]
    assert sent == ["Bearer first", "Bearer second", "Bearer second"]


@one_client
def test_the_daemon_sends_a_token_and_headers_and_logs_neither(job):
    job.send(values(1, POINT, points(100)))
    with Scripted({"/schemas/ids/1": found(POINT)}) as registry:
        daemon = job.drain(
            *("--schema-registry", f"http://{HOST}:{free_ports(1)[0]},{registry.url}"),
            *("--schema-registry-token-command", "echo hunter2", "--log-level", "debug"),
            *("--schema-registry-header", "target-sr-cluster=lsrc-1"),
        )
    sent = {(each["Authorization"], each["target-sr-cluster"]) for _, each in registry.requests}
    assert sent == {("Bearer hunter2", "lsrc-1")}
    assert "hunter2" not in daemon.log
    assert job.ids() == list(range(100))
