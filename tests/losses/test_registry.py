import json
import math

import numpy as np
import pandas as pd
import pytest

from streamgc import GradientClustering, Loss, LossError, RadialLoss, losses
from streamgc.losses import discovery, names
from streamgc.losses.registry import build, describe, resolve
from tests.losses.specimens import Plain, profile, variant


@pytest.mark.parametrize(
    ("text", "parameters"),
    [
        ("x", {}),
        ("x:", {}),
        (" x : a = 2 , b=.5, c=1e-3,", {"a": 2, "b": 0.5, "c": 0.001}),
        ("x:a=None,b=null,c=true,d=False", {"a": None, "b": None, "c": True, "d": False}),
        ("x:a=[[1, 2],\n[3, 4]],b=fast", {"a": [[1, 2], [3, 4]], "b": "fast"}),
        ('x:a=\'1,2]\',b="=\\","', {"a": "1,2]", "b": '=",'}),
    ],
)
def test_parameters_are_read_from_a_name_and_written_back(text, parameters):
    assert names.parse(text) == ("x", parameters)
    assert names.parse(names.spell("x", parameters)) == ("x", parameters)


@pytest.mark.parametrize(
    ("loss", "message"),
    [
        ("hubber", "unknown loss 'hubber'; did you mean 'huber'"),
        ("JensenShannon", "did you mean 'jensen_shannon'"),
        ("", "choose from .*cosine"),
        ("huber:3", "name:key=value"),
        ("huber:delta=", "name:key=value"),
        ("huber:delta=1,delta=2", "delta twice"),
        ("huber:dleta=1", "no parameter 'dleta'; it takes delta, matrix"),
        ("squared:delta=1", "it takes none"),
        ("huber:delta=big", "delta must be a number, not 'big'"),
        ("huber:delta=-1", "delta must be positive"),
        ("huber:delta=NaN", "delta must be positive"),
        ("huber:delta=1" + "0" * 400, "delta must be positive and finite"),
        ("huber:delta=print(1)", "cannot read delta"),
        ("mahalanobis", "needs matrix"),
        ("mahalanobis:matrix=[[1,0],[0,1]", "cannot read matrix"),
        ("mahalanobis:matrix=" + "[" * 5000, "cannot read matrix"),
        (None, "a name or a streamgc.Loss, not None"),
        (losses.Huber, r"pass Huber\(\)"),
        (type("Duck", (), {"g": print, "L": 1})(), "must subclass streamgc.Loss, and lacks f, gr"),
    ],
    ids=lambda value: str(value)[:30],
)
def test_a_bad_loss_is_refused_with_its_cause(loss, message):
    with pytest.raises(LossError, match=message):
        GradientClustering(loss=loss)


@pytest.mark.parametrize("member", ["g", "f", "grad_f", "L"])
def test_a_loss_is_refused_with_the_member_that_it_lacks(member):
    members = {name: vars(Plain)[name] for name in ("g", "f", "grad_f", "L") if name != member}
    with pytest.raises(LossError, match=f"Partial lacks {member};"):
        resolve(type("Partial", (Loss,), members)())


def test_everything_that_is_missing_is_named_at_once():
    with pytest.raises(LossError, match="lacks g, f, grad_f, L"):
        resolve(Loss())
    with pytest.raises(LossError, match="lacks phi, dphi, curvature"):
        resolve(RadialLoss())


@pytest.mark.parametrize(
    "L", [0, -1, math.nan, math.inf, "1", None, True, lambda: 1.0, property(lambda self: self.no)]
)
def test_an_unusable_l_is_refused(L):
    with pytest.raises(LossError, match="no usable L"):
        resolve(variant(L=L))


def test_a_radial_loss_may_declare_l_in_place_of_its_curvature():
    assert resolve(variant(RadialLoss, phi=np.square, dphi=lambda r: 2 * r, L=2.0)).L == 2
    with pytest.raises(LossError, match="curvature must be positive"):
        resolve(profile(np.square, np.abs, curvature=0))


def test_an_automatic_parameter_must_exist():
    with pytest.raises(LossError, match="automatic = 'scale'"):
        resolve(variant(automatic="scale"))


@pytest.mark.parametrize(
    "loss",
    [
        losses.Squared(),
        losses.Cosine(),
        losses.Huber(),
        losses.Huber(np.float32(2.5), matrix=((2, 0), (0, 1))),
        losses.PseudoHuber(np.int64(2)),
        losses.Mahalanobis(np.diag([0.1, 3.0])),
        losses.Mahalanobis(pd.DataFrame(np.diag([0.1, 3.0]))),
        losses.JensenShannon(1e-3),
    ],
    ids=str,
)
def test_a_loss_survives_json_and_cloning(loss):
    x, y = np.array([0.9, 0.1]), np.array([[0.2, 0.8], [30.0, 1.0]])
    for remade in (build(*json.loads(json.dumps(describe(loss)))), loss.clone()):
        assert type(remade) is type(loss)
        assert remade.L == loss.L
        np.testing.assert_array_equal(remade.f(x, y), loss.f(x, y))


def test_a_subclass_is_not_saved_as_its_registered_parent():
    with pytest.raises(LossError, match="Variant is not a registered loss"):
        describe(variant(losses.Huber))


def test_only_parameters_that_can_be_restored_are_described(monkeypatch):
    class Capped(Plain):
        def __init__(self, cap=math.inf):
            self.cap = cap

    class Forgetful(Plain):
        def __init__(self, cap=1):
            self.limit = cap

    offers = tuple(discovery.Offer(kind.__name__, kind, "p") for kind in (Capped, Forgetful))
    monkeypatch.setattr(discovery, "_catalogs", {True: discovery.Catalog(offers, ())})
    assert build(*describe(Capped())).cap == math.inf
    with pytest.raises(LossError, match="parameter cap of loss 'Capped' cannot be saved"):
        describe(Capped(cap=print))
    with pytest.raises(LossError, match="under its own name"):
        describe(Forgetful())


@pytest.mark.parametrize(
    ("name", "parameters"),
    [
        ("tests.losses.specimens.Plain", {}),
        ("huber:delta=3", {}),
        (["huber"], {}),
        ("huber", [3]),
        ("huber", {1: 3}),
        ("huber", {"matrix": {"a": 1}}),
    ],
)
def test_data_from_a_file_builds_a_registered_loss_or_nothing(name, parameters):
    with pytest.raises(LossError):
        build(name, parameters)
