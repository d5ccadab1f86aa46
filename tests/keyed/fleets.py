import numpy as np
import pandas as pd

from streamgc import GradientClustering, KeyedClustering

FEATURES = ["temp", "load", "vibration"]


def fleet(sizes=(700, 300, 40, 5, 1), seed=0):
    """Return the mixed rows of devices that each have their own two states."""
    rng = np.random.default_rng(seed)
    device = rng.permutation(np.repeat(np.arange(len(sizes)), sizes))
    states = rng.uniform(0, 100, (len(sizes), 2, 3))[device, rng.integers(2, size=len(device))]
    table = pd.DataFrame(states + rng.normal(size=states.shape), columns=FEATURES)
    return table.assign(device=[f"pump-{i}" for i in device])


def single(**settings):
    return GradientClustering(**{"n_clusters": 2, "seed": 0} | settings)


def keyed(by="device", max_keys=100, **settings):
    return KeyedClustering(single(**settings), by, max_keys)


def facts(model):
    """Return what tells one keyed model from another."""
    each = [(key, model[key].n_learned, model[key].centers) for key in model]
    return each, model.n_dropped, model.n_learned
