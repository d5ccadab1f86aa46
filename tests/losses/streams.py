"""Drifting streams of histograms and embeddings, with their true clusters."""

import numpy as np
from sklearn.metrics import adjusted_rand_score

BATCH = 256


def _paths(ends, rng, n, drift):
    """Return true labels, and each row's cluster as it moves `drift` of the way to a new place."""
    labels = rng.integers(ends.shape[1], size=n)
    progress = drift * np.arange(n)[:, None] / n
    return labels, (1 - progress) * ends[0, labels] + progress * ends[1, labels]


def histograms(seed, k=6, d=30, n=8192, draws=60, sparsity=0.3, drift=0.6):
    """Dirichlet-multinomial counts, with totals that vary and many empty bins."""
    rng = np.random.default_rng(seed)
    labels, shares = _paths(rng.dirichlet(np.full(d, sparsity), (2, k)), rng, n, drift)
    own = rng.gamma(100 * shares)
    own /= own.sum(axis=1, keepdims=True)
    return rng.multinomial(rng.integers(draws // 2, 2 * draws, n), own).astype(float), labels


def embeddings(seed, k=8, d=384, n=8192, noise=1.0, drift=0.6, shared=0.0):
    """Directions with noise about as long as themselves, at lengths that say nothing."""
    rng = np.random.default_rng(seed)
    labels, means = _paths(rng.normal(size=(2, k, d)), rng, n, drift)
    rows = means + noise * rng.normal(size=(n, d)) + shared * rng.normal(size=d)
    return rows * rng.lognormal(0, 2, (n, 1)), labels


def score(model, rows, labels, last=2048):
    """Adjusted Rand index of the last rows, each batch predicted before it is learned."""
    model.learn_many(rows[:-last])
    predicted = []
    for batch in np.split(rows[-last:], last // BATCH):
        predicted.append(model.predict_many(batch))
        model.learn_many(batch)
    known = labels[-last:] >= 0
    return adjusted_rand_score(labels[-last:][known], np.concatenate(predicted)[known])
