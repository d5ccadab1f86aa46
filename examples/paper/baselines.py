"""The methods that the paper compares itself with, in plain NumPy."""

import math

import numpy as np

from streamgc.arrays import Indices, Matrix


class FixedPoint:
    """The fixed-point Huber iteration of Pediredla and Seelamantula, as the paper gives it.

    Each center becomes the mean of its rows, weighted by min(1, δ/distance). With an infinite δ
    that is Lloyd's algorithm.
    """

    def __init__(self, rows: Matrix, centers: Matrix, delta: float = math.inf) -> None:
        self.rows, self.centers, self.delta = rows, centers, delta
        self._squares = np.einsum("ij,ij->i", rows, rows)
        self._settled = False

    def step(self) -> None:
        """Assign the rows, and move the centers."""
        if self._settled:
            return
        distances = self._distances(self.rows, self._squares)
        own = distances.argmin(axis=1) == np.arange(len(self.centers))[:, None]
        weights = own / np.maximum(distances.min(axis=1) / self.delta, 1.0)
        total = weights.sum(axis=1, keepdims=True)
        means = weights @ self.rows / np.where(total > 0, total, 1.0)
        moved = np.where(total > 0, means, self.centers)
        self._settled = np.allclose(moved, self.centers, rtol=0, atol=1e-10)
        self.centers = moved

    def predict_many(self, rows: Matrix) -> Indices:
        """Return each row's nearest center."""
        return self._distances(rows, np.einsum("ij,ij->i", rows, rows)).argmin(axis=1)

    def _distances(self, rows: Matrix, squares: Matrix) -> Matrix:
        squared = squares[:, None] - 2 * rows @ self.centers.T + (self.centers**2).sum(axis=1)
        return np.sqrt(np.maximum(squared, 0.0))
