"""Well-spread point clouds, by Lloyd's relaxation on sample points."""

from typing import Any

import numpy as np

from meshfree_pum.arrays import Floats, Ints
from meshfree_pum.errors import InputError
from meshfree_pum.geometry import as_domain, contains, sample_domain
from meshfree_pum.partitions.neighbours import nearest
from meshfree_pum.runtime import require_memory
from meshfree_pum.scalars import is_whole

_SAMPLES_PER_POINT = {1: 32, 2: 64, 3: 96}
_LEAST_SAMPLES = 4096
_STEPS = 24
_OVERSHOOT = 1.8  # stepping past the centroid converges in fewer steps


def point_cloud(domain: Any, n: int, seed: int = 0) -> Floats:
    """Exactly `n` well-spread points (n, d) in a box, polygon or mesh, fixed by the seed."""
    domain = as_domain(domain)
    _check_counts(n, seed)
    wanted = max(_LEAST_SAMPLES, _SAMPLES_PER_POINT[getattr(domain, "dim", 2)] * int(n))
    require_memory(200.0 * wanted, f"A cloud of {n} points", "Ask for fewer points.")
    samples = sample_domain(domain, wanted, seed)
    cloud, owner = _relax(samples, np.ones(len(samples)), int(n), np.random.default_rng(seed))
    return _snap(cloud, samples, owner, np.flatnonzero(~contains(domain, cloud)))


def weighted_cloud(samples: Floats, volumes: Floats, n: int, seed: int = 0) -> Floats:
    """Like `point_cloud`, on a domain given by `samples` (m, d) that stand for `volumes` (m,).

    With the fine cells' centroids and volumes, this keeps the points out of a raster's holes.
    """
    _check_counts(n, seed)
    if n > len(samples):
        raise InputError(
            f"The fine mesh is too coarse for {n} points: it has {len(samples)} cells. Use a "
            "smaller h or fewer points."
        )
    rng = np.random.default_rng(seed)
    dim = samples.shape[1]
    wanted = max(_LEAST_SAMPLES, 2 * _SAMPLES_PER_POINT[dim] * int(n))
    if len(samples) > 2 * wanted:
        # One draw from each run of equal volume is more even than independent draws.
        total = np.cumsum(volumes)
        draws = (np.arange(wanted) + rng.random(wanted)) * (total[-1] / wanted)
        drawn, times = np.unique(np.searchsorted(total[:-1], draws), return_counts=True)
        if len(drawn) >= n:
            samples, volumes = samples[drawn], times * (total[-1] / wanted)
    cloud, owner = _relax(samples, volumes, int(n), rng)
    gaps = np.full(n, np.inf)
    np.minimum.at(
        gaps, owner, np.linalg.norm(samples - cloud[owner], axis=1) / volumes ** (1 / dim)
    )
    return _snap(cloud, samples, owner, np.flatnonzero(gaps > 0.9))


def _check_counts(n: Any, seed: Any) -> None:
    for name, value, least in (("n", n, 1), ("seed", seed, 0)):
        if not is_whole(value, least):
            raise InputError(f"{name} is {value!r}. Give a whole number of at least {least}.")


def _relax(
    samples: Floats, weights: Floats, n: int, rng: np.random.Generator
) -> tuple[Floats, Ints]:
    """The centroids of n compact groups of samples, and the group of each sample."""
    lower = samples.min(axis=0)
    size = float((samples.max(axis=0) - lower).max()) or 1.0
    exact = (samples - lower) / size
    # The jitter breaks the ties of a lattice, which rounding would break by the units.
    x = exact + 1e-3 / len(exact) ** (1 / exact.shape[1]) * rng.standard_normal(exact.shape)
    weights = weights / weights.mean()
    owner = _equal_groups(x, weights, n)
    moments = np.ascontiguousarray((weights[:, None] * exact).T)

    def centroids(groups: Ints, fallback: Floats) -> Floats:
        mass = np.bincount(groups, weights, n)[:, None]
        sums = np.column_stack([np.bincount(groups, moment, n) for moment in moments])
        return np.divide(sums, mass, out=fallback.copy(), where=mass > 0)

    cloud = centroids(owner, np.zeros((n, x.shape[1])))
    for step in range(_STEPS):
        groups = nearest(cloud, x)
        if np.bincount(groups, minlength=n).all():
            owner = groups
        cloud += (_OVERSHOOT if step < _STEPS - 3 else 1.0) * (centroids(groups, cloud) - cloud)
    return lower + size * centroids(owner, cloud), owner


def _equal_groups(x: Floats, weights: Floats, n: int) -> Ints:
    """Cut the samples into n groups of equal weight, each time across a group's longest side."""
    order = np.arange(len(x))
    sizes, shares = np.array([len(x)]), np.array([n])
    while len(shares) < n:
        starts = np.cumsum(sizes) - sizes
        group = np.repeat(np.arange(len(sizes)), sizes)
        sorted_x = x[order]
        sides = np.maximum.reduceat(sorted_x, starts) - np.minimum.reduceat(sorted_x, starts)
        along = sorted_x[np.arange(len(x)), sides.argmax(axis=1)[group]]
        order = order[np.argsort(4.0 * group + along)]
        total = np.concatenate([[0.0], np.cumsum(weights[order])])
        first = shares // 2
        middle = total[starts] + (total[starts + sizes] - total[starts]) * first / shares
        cut = np.searchsorted(total, middle - 1e-3) - starts
        cut = np.clip(cut, first, sizes - (shares - first))
        sizes = np.column_stack([cut, sizes - cut]).ravel()
        shares = np.column_stack([first, shares - first]).ravel()
        sizes, shares = sizes[shares > 0], shares[shares > 0]
    owner = np.empty(len(x), np.int64)
    owner[order] = np.repeat(np.arange(n), sizes)
    return owner


def _snap(cloud: Floats, samples: Floats, owner: Ints, strays: Ints) -> Floats:
    """Move each stray, a centroid that fell into a hole, to the nearest sample of its own group."""
    own = np.flatnonzero(np.isin(owner, strays))
    if len(own):
        gaps = np.linalg.norm(samples[own] - cloud[owner[own]], axis=1)
        own = own[np.lexsort((np.round(gaps / (gaps.max() or 1.0), 6), owner[own]))]
        groups, first = np.unique(owner[own], return_index=True)
        cloud[groups] = samples[own[first]]
    return cloud
