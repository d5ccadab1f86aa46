"""A map for clusters that no plane keeps apart: each gets a disc, beside those most like it."""

from typing import NamedTuple

import numpy as np
from scipy.spatial.distance import cdist

from streamgc.arrays import Indices, Matrix, Vector

# The discs' areas sum to about π, and this much of each one's radius is left clear around it.
_CLEARANCE = 0.12
# This much of the area is shared out evenly, so that the smallest cluster can be seen.
_EVEN_SHARE = 0.35
# A disc is drawn towards its few nearest clusters, and this hard towards the middle of the map.
_NEIGHBOURS, _GRAVITY = 3, 1.1
# The map is this much wider than high, as a screen is.
_ASPECT = 1.35
# The places that are tried around each disc, and how many discs are tried.
_TURNS = np.exp(2j * np.pi * np.arange(18) / 18)
_MOST_HOSTS = 48
# Discs are packed afresh when their areas are wrong by this factor, in all.
_MOST_MISFIT = 2.0


class Islands(NamedTuple):
    """Each label's disc: its middle as a complex number, and its radius."""

    discs: dict[int, tuple[complex, float]]

    def following(self, labels: Indices, centers: Matrix, shares: Vector) -> "Islands":
        """Return discs for these clusters. Those that have one keep it, while that looks right."""
        radii = np.sqrt((1 - _EVEN_SHARE) * shares + _EVEN_SHARE / len(shares))
        known = [self.discs.get(label) for label in labels.tolist()]
        placed = np.array([disc is not None for disc in known])
        held = np.array([disc[1] if disc else 0.0 for disc in known])
        if np.minimum(held, radii) @ np.minimum(held, radii) < 1 / _MOST_MISFIT:
            placed[:] = False
        radii = np.where(placed, held, radii)
        spots = np.array([disc[0] if disc else 0j for disc in known])
        if not placed.all():
            _pack(_distances(centers), radii, spots, placed)
        discs = zip(spots.tolist(), radii.tolist(), strict=True)
        return Islands(dict(zip(labels.tolist(), discs, strict=True)))

    def arrays(self) -> tuple[Matrix, Vector]:
        """Return the middles (k, 2) and the radii (k,), in the order of the labels."""
        spots, radii = map(np.array, zip(*self.discs.values(), strict=True))
        return np.column_stack([spots.real, spots.imag]), radii


def _distances(centers: Matrix) -> Matrix:
    centers = centers - np.median(centers, axis=0)
    centers = centers / (np.abs(centers).max() or 1.0)
    squares = np.vecdot(centers, centers)
    return np.asarray(np.sqrt((squares[:, None] + squares - 2 * centers @ centers.T).clip(0)))


def _pack(distances: Matrix, radii: Vector, spots: np.ndarray, placed: np.ndarray) -> None:
    """Fill in `spots`, taking next the cluster that is nearest to one that is `placed`."""
    if not placed.any():
        spots[first := radii.argmax()], placed[first] = 0, True
    room, nearness = radii * (1 + _CLEARANCE), distances[placed].min(axis=0)
    while not placed.all():
        c = int(np.where(placed, np.inf, nearness).argmin())
        others = np.flatnonzero(placed)
        alike = others[np.argsort(distances[c, others], kind="stable")[:_NEIGHBOURS]]
        # The outermost disc always has a free side.
        outermost = others[(np.abs(spots[others]) + room[others]).argmax()]
        rim = others[np.argsort(-_reach(spots[others]))[: 2 * _MOST_HOSTS]]
        close = others[np.argsort(np.abs(spots[others] - spots[alike[0]]))[:_MOST_HOSTS]]
        hosts = np.union1d(rim, close)
        tried = (spots[hosts, None] + (room[hosts, None] + room[c]) * _TURNS).ravel()
        outward = np.exp(1j * np.angle(spots[outermost])) * (room[outermost] + room[c])
        tried = np.append(tried, spots[outermost] + outward)
        pulls = np.abs(tried[:, None] - spots[alike]) @ (0.5 ** np.arange(1, len(alike) + 1))
        tried = tried[np.argsort(pulls + _GRAVITY * _reach(tried) ** 2, kind="stable")]
        spots[c] = _first_free(tried, spots[others], room[others] + room[c])
        placed[c], nearness = True, np.minimum(nearness, distances[c])


def _reach(spots: np.ndarray) -> Vector:
    return np.asarray(np.hypot(spots.real / _ASPECT, spots.imag))


def _first_free(tried: np.ndarray, spots: np.ndarray, room: Vector) -> complex:
    gaps = cdist(tried.view(float).reshape(-1, 2), spots.view(float).reshape(-1, 2))
    return complex(tried[(gaps >= room * (1 - 1e-9)).all(axis=1).argmax()])
