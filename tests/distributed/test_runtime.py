import ipaddress
import os
import signal
import subprocess
import sys

import psutil
import pytest
import ray

from broker import free_ports
from streamgc import GradientClustering
from streamgc.distributed import ShardedClustering
from tests.distributed.watching import actors, alive, title
from tests.kafka.harness import eventually
from tests.support import blobs, misses

PLACES = [[0, 0], [10, 0]]


def on_loopback(host):
    address = ipaddress.ip_address(host)
    return (getattr(address, "ipv4_mapped", None) or address).is_loopback


def test_a_ray_that_we_start_is_private_and_ends_with_the_block(monkeypatch):
    monkeypatch.setenv("RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER", "1")
    me, model = psutil.Process(), GradientClustering(2, seed=0)
    before, environment = set(me.children(recursive=True)), dict(os.environ)
    usual = signal.signal(signal.SIGTERM, handler := lambda *_: None)
    with ShardedClustering(model, n_shards=2) as sharded:
        sharded.learn_many(blobs(PLACES, 1000)[0])
        assert signal.signal(signal.SIGTERM, usual) is handler
        started = alive(set(me.children(recursive=True)) - before)
        assert len(actors(me)) == 2

        sockets = [each for process in (me, *started) for each in process.net_connections()]
        assert sum(each.status == "LISTEN" for each in sockets) >= 5
        hosts = {end.ip for each in sockets for end in (each.laddr, each.raddr) if end}
        assert all(map(on_loopback, hosts)), hosts
        # That process is the one that asks cloud metadata addresses, and sends usage reports.
        assert not [p for p in started if "dashboard.py" in title(p)]
        (raylet,) = (p for p in started if p.name() == "raylet")
        assert raylet.environ()["RAY_USAGE_STATS_ENABLED"] == "0"
        assert raylet.environ()["RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER"] == "0"
    assert misses(model, PLACES) < 0.5
    assert not ray.is_initialized()
    for name in ("RAY_USAGE_STATS_ENABLED", "RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER"):
        assert os.environ.get(name) == environment.get(name)
    eventually(lambda: not alive(started), 30)


@pytest.mark.parametrize("name", ["services.start_api_server", "ray_constants.ENABLE_RAY_CLUSTER"])
def test_a_ray_that_we_cannot_keep_private_is_not_started(monkeypatch, name):
    monkeypatch.delattr(f"ray._private.{name}")
    sharded = ShardedClustering(GradientClustering())
    with pytest.raises(ValueError, match=r"cannot keep Ray .* to this machine"), sharded:
        pass
    assert not ray.is_initialized()


def test_an_address_where_nothing_listens_is_refused_at_once():
    address = f"127.0.0.1:{free_ports(1)[0]}"
    sharded = ShardedClustering(GradientClustering(), address=address)
    with pytest.raises(ConnectionError, match=f"no Ray head answered at {address}"), sharded:
        pass


@pytest.mark.parametrize("address", ["127.0.0.1", "ray://127.0.0.1:1", "127.0.0.1:port", ""])
def test_a_malformed_address_is_refused(address):
    sharded = ShardedClustering(GradientClustering(), address=address)
    with pytest.raises(ValueError, match="host:port"), sharded:
        pass


def test_without_ray_the_import_names_the_extra():
    code = "import sys; sys.modules['ray'] = None; import streamgc.distributed"
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert "pip install 'streamgc[ray]'" in done.stderr.splitlines()[-1]
