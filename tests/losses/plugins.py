"""Plugins that are sound, broken or at odds, and fixtures that really install them."""

import sys

import pytest

from streamgc.losses import discovery
from tests.losses.installing import install_sources


def offering(answer, hook="streamgc_losses", before=""):
    return f"{before}\n@streamgc.hookimpl\ndef {hook}():\n    return {answer}\n"


FLAKY = """
faults = {}  # method -> what to do to its result

def spoiled(method, result):
    return faults.get(method, lambda same: same)(result)

class FlakyGeneral(streamgc.Loss):
    L = 1.0
    def g(self, x, y): return spoiled("g", np.linalg.norm(x - y, axis=-1))
    def f(self, x, y): return spoiled("f", 0.5 * ((x - y) ** 2).sum(-1))
    def grad_f(self, x, y): return spoiled("grad_f", x - y)
    def to_domain(self, y): return spoiled("to_domain", y)
    def descend(self, x, gradient): return spoiled("descend", x - gradient)

class FlakyRadial(streamgc.RadialLoss):
    curvature = 1.0
    def phi(self, r): return spoiled("phi", np.hypot(1, r) - 1)
    def dphi(self, r): return spoiled("dphi", r / np.hypot(1, r))
"""

ODD = """
class NoGradient(streamgc.Loss):
    def g(self, x, y): return np.linalg.norm(x - y, axis=-1)
    def f(self, x, y): return self.g(x, y) ** 2

class Duck:
    L = 1.0
    g = f = grad_f = print

class Stiff(Huber):
    curvature = 0.5

class Needy(Huber):
    def __init__(self, width):
        self.width = width
        super().__init__()
"""

BROKEN = {
    "a-crashes": ("import no_such_dependency", "No module named 'no_such_dependency'"),
    "a-exits": ("raise SystemExit('bye\\x1b[2J')", "SystemExit: bye"),
    "a-misspells": (offering("{'lost': Huber}", hook="streamgc_loses"), "streamgc_loses"),
    "a-forgets-marker": ("def streamgc_losses(): return {}", "@streamgc.hookimpl"),
    "a-raises": (offering("1 / 0"), "ZeroDivisionError"),
    "a-returns-list": (offering("[Huber]"), "not list"),
    "a-returns-none": (offering("None"), "not NoneType"),
    "a-bad-name": (offering("{'a:b': Huber}"), "'a:b' cannot name a loss"),
}

SOURCES = {
    **{package: source for package, (source, _) in BROKEN.items()},
    "twin-one": offering("{'twin': One, 'only_one': One}", before="class One(Huber): pass"),
    "twin-two": offering("{'twin': Two}", before="class Two(Huber): pass"),
    "repeats": offering("{'squared': Squared}"),
    "eager": offering(
        "{'eager': Eager}",
        before="streamgc.GradientClustering(loss='huber')\nclass Eager(Huber): pass",
    ),
    "flaky": offering("{'flaky_general': FlakyGeneral, 'flaky_radial': FlakyRadial}", before=FLAKY),
    "odd": offering(
        "dict(no_gradient=NoGradient, duck=Duck, made=Huber(), stiff=Stiff, needy=Needy)",
        before=ODD,
    ),
}


@pytest.fixture(scope="session")
def site(tmp_path_factory):
    """A folder in which all these plugins are installed."""
    return install_sources(tmp_path_factory.mktemp("plugins"), SOURCES)


@pytest.fixture
def installed(site, monkeypatch):
    """This process, as if it had started with the plugins installed."""
    monkeypatch.syspath_prepend(site)
    monkeypatch.setattr(discovery, "_catalogs", {})
    discovery._warn_once.cache_clear()
    yield
    for package in SOURCES:
        sys.modules.pop(package.replace("-", "_"), None)
