"""A material at any point of a cell, from the samples that the cell's matrix was made of."""

import numpy as np

from meshfree_pum.arrays import Floats

_SMOOTH = 0.5  # samples that differ by more of their size are taken to straddle a jump


def at_points(samples: Floats, points: Floats, xi: Floats) -> Floats:
    """For n cells' `samples` (n, q, ...) at the reference `points` (q, d), the values at ξ (n, d).

    A linear fit keeps the order of quadratic elements. Across a jump it could turn negative, so
    there the nearest sample stands.
    """
    if samples.shape[1] == 1 or not len(samples):
        return samples[:, 0]
    flat, centre = samples.reshape(*samples.shape[:2], -1), points.mean(axis=0)
    shares = 1 / len(points) + (xi - centre) @ np.linalg.pinv(points - centre)
    smooth = np.ptp(flat, axis=1).max(axis=1) <= _SMOOTH * abs(flat).max(axis=2).min(axis=1)
    nearest = ((xi[:, None] - points) ** 2).sum(axis=2).argmin(axis=1)
    shares = np.where(smooth[:, None], shares, np.eye(len(points))[nearest])
    return np.einsum("nq,nq...->n...", shares, samples)
