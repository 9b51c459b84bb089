"""One small symmetric matrix for each fine cell, made when it is asked for."""

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np

from meshfree_pum.arrays import Floats, Ints, chunks

_ROUNDING = 1e-13  # of an element matrix's trace


class CellMatrices(ABC):
    """The matrices of n cells with k nodes each."""

    @abstractmethod
    def __call__(self, cells: Ints) -> Floats:
        """A new array (len(cells), k, k)."""

    def take(self, cells: Ints) -> "CellMatrices":
        """The matrices of some cells alone, in as little memory as they need."""
        return Stored(self(cells))

    def whole(self, count: int) -> Floats:
        """All `count` of them, not to be changed."""
        return self(np.arange(count))

    def diagonals(self, count: int) -> Floats:
        """(count, k)"""
        parts = chunks(count)
        return np.vstack([np.einsum("nii->ni", self(np.arange(p.start, p.stop))) for p in parts])


@dataclass(frozen=True, eq=False)
class Stored(CellMatrices):
    matrices: Floats

    def __call__(self, cells: Ints) -> Floats:
        return self.matrices.take(cells, axis=0)

    def whole(self, count: int) -> Floats:
        return self.matrices

    def diagonals(self, count: int) -> Floats:
        return np.einsum("nii->ni", self.matrices)

    def row_sums(self, tolerance: float) -> Floats:
        """(n, k), without what is only rounding."""
        return kernel_forces(self.matrices, np.ones(self.matrices.shape[1]), tolerance)

    def times(self, factors: Floats) -> "Stored":
        return Stored(self.matrices * factors[:, None, None])


@dataclass(frozen=True, eq=False)
class Scaled(CellMatrices):
    """Σ_t weights[cell, t] · table[t], for a few matrices (t, k, k) that all cells share."""

    weights: Floats
    table: Floats

    def __call__(self, cells: Ints) -> Floats:
        flat = self.weights.take(cells, axis=0).dot(self.table.reshape(len(self.table), -1))
        return flat.reshape(len(cells), *self.table.shape[1:])

    def take(self, cells: Ints) -> CellMatrices:
        return Scaled(self.weights.take(cells, axis=0), self.table)

    def whole(self, count: int) -> Floats:
        return self.weights.dot(self.table.reshape(len(self.table), -1)).reshape(
            count, *self.table.shape[1:]
        )

    def diagonals(self, count: int) -> Floats:
        return self.weights.dot(np.einsum("tii->ti", self.table))

    def row_sums(self, tolerance: float) -> Floats:
        """(n, k), without what is only rounding."""
        return self.weights.dot(Stored(self.table).row_sums(tolerance))

    def times(self, factors: Floats) -> "Scaled":
        return Scaled(self.weights * factors[:, None], self.table)


@dataclass(frozen=True, eq=False)
class Scattered(CellMatrices):
    """`matrices` for a few `cells`, which ascend and may repeat, and zero for the others."""

    cells: Ints
    matrices: Floats

    def __call__(self, cells: Ints) -> Floats:
        result = np.zeros((len(cells), *self.matrices.shape[1:]))
        entry, stop = self.cells.searchsorted(cells), self.cells.searchsorted(cells, "right")
        while (left := entry < stop).any():
            result[left] += self.matrices[entry[left]]
            entry += 1
        return result


@dataclass(frozen=True, eq=False)
class Sum(CellMatrices):
    """Σ factor · matrices, over the pairs in `terms`."""

    terms: tuple[tuple[float, CellMatrices], ...]

    def __call__(self, cells: Ints) -> Floats:
        first, *others = (factor * matrices(cells) for factor, matrices in self.terms)
        return sum(others, first)


def kernel_forces(matrices: Floats, local: Floats, tolerance: float = _ROUNDING) -> Floats:
    """K_c z_c (n, k) for the cells' values z_c, (n, k) or (k,); exactly 0 if only rounding.

    No cell's energy is really negative. So the most negative one shows if the rounding is coarser
    than `tolerance`, as it is in matrices that have passed through single precision.
    """
    n, k, _ = matrices.shape
    if local.ndim == 1:
        forces, sizes = (matrices.reshape(-1, k) @ local).reshape(n, k), abs(local).max()
    else:
        forces, sizes = np.einsum("nab,nb->na", matrices, local), abs(local).max(axis=1)
    scale = np.maximum(matrices.reshape(n, -1) @ np.eye(k).ravel() * sizes, np.finfo(float).tiny)
    relative = abs(forces) @ np.ones(k) / (k * scale)
    if relative.max() <= tolerance:
        return np.zeros((n, k))
    energies = (forces * local).sum(axis=1) / scale / np.where(sizes > 0, sizes, 1.0)
    forces[relative <= max(tolerance, -4 * energies.min())] = 0.0
    return forces
