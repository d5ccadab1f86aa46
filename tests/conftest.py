import os

from hypothesis import HealthCheck, settings
from hypothesis.internal.conjecture import providers
from xdist.scheduler import LoadFileScheduling

from streamgc._core.kernels import cache
from tests.servers import shares_servers

# The first example may wait for the compiler, so nothing here is judged by its time.
settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")
# Hypothesis would also draw the literals of whatever modules are loaded, which differs by worker.
providers._get_local_constants = lambda: providers._local_constants

# OpenMP's idle threads spin by default, which makes scikit-learn crawl when the cores are busy.
os.environ.setdefault("OMP_WAIT_POLICY", "passive")
# Which test is the first to compile is chance, so none is to find that in its log.
cache._explain_the_pause = lambda: None


def pytest_xdist_make_scheduler(config, log):
    """Give workers whole files, and one worker all the tests that share a broker or Ray."""

    class Scheduler(LoadFileScheduling):
        def _split_scope(self, nodeid):
            return "servers" if shares_servers(nodeid) else super()._split_scope(nodeid)

    return Scheduler(config, log)


def pytest_make_parametrize_id(val, argname):
    """Keep binary data out of names: workers must agree on them, and gzip holds the time."""
    return argname if isinstance(val, bytes) and not val.isascii() else None
