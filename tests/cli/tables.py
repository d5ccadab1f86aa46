"""Tables as people have them, each with the group of every row."""

import numpy as np
import pandas as pd


def shops(rng, n=1600):
    """Four kinds of shop, in units that differ a thousandfold."""
    groups = rng.integers(4, size=n)
    means = np.array([[6, 210e3, 90], [14, 820e3, 140], [31, 450e3, 610], [44, 990e3, 380]])
    cells = means[groups] + rng.normal(size=(n, 3)) * [1.2, 25e3, 18]
    return pd.DataFrame(cells.round(1), columns=["staff", "turnover", "floor"]), groups


def unrelated_codes(rng):
    table, groups = shops(rng)
    n = len(groups)
    return table.assign(stars=rng.integers(1, 6, n), weekday=rng.integers(7, size=n)), groups


def unrelated_categories(rng):
    table, groups = shops(rng)
    n = len(groups)
    owner = rng.choice(["family", "chain", "co-op"], n)
    return table.assign(owner=owner, parking=rng.random(n) < 0.5), groups


def identifiers(rng):
    table, groups = shops(rng)
    n = len(groups)
    return table.assign(
        seen=1_801_000_000_000_000 + 40_503 * np.arange(n),
        till_id=rng.integers(900, size=n),
        contact=rng.integers(6 * 10**9, 7 * 10**9, n),
        paid_with=rng.integers(4 * 10**15, 5 * 10**15, n),
    ), groups


def answers_and_age(rng, n=1600):
    """Ten answers from 1 to 7, beside an age that has nothing to do with them."""
    groups = rng.integers(3, size=n)
    means = np.array([2, 4, 6])[(groups[:, None] + np.arange(10)) % 3]
    answers = np.clip(np.rint(means + rng.normal(size=(n, 10))), 1, 7).astype(int)
    return pd.DataFrame(answers).add_prefix("item").assign(age=rng.integers(20, 75, n)), groups


def skewed_amounts(rng, n=1600):
    """Three accounts in ten use far more of everything, and all vary by multiples."""
    groups = (rng.random(n) < 0.3).astype(int)
    cells = np.array([[3, 12, 2], [150, 400, 90]])[groups] * np.exp(0.8 * rng.normal(size=(n, 3)))
    return pd.DataFrame(cells.round(), columns=["uploads", "searches", "invites"]), groups


def only_words(rng, n=1600):
    """Each of eight answers is its group's own, but for one in twenty."""
    groups = rng.integers(3, size=n)
    picks = np.where(rng.random((n, 8)) < 0.05, rng.integers(3, size=(n, 8)), groups[:, None])
    return pd.DataFrame(np.array(["never", "weekly", "daily"])[picks]).add_prefix("habit"), groups


TABLES = [
    unrelated_codes,
    unrelated_categories,
    identifiers,
    answers_and_age,
    skewed_amounts,
    only_words,
]
