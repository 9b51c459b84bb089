"""The direct solve on the fine mesh."""

import numpy as np
from scipy.sparse import csr_array

from meshfree_pum.arrays import Floats
from meshfree_pum.errors import warn_accuracy
from meshfree_pum.fine.system import FineSystem
from meshfree_pum.linalg import ElementCholesky, apply_differences

# Relative sizes of a correction: one that is not worth making, and one that must be reported.
_NEGLIGIBLE, _HARMFUL = 1e-10, 1e-6
_HARMLESS_CONTRAST = 1e4
_MOST_STEPS = 40


def has_high_contrast(system: FineSystem) -> bool:
    """Whether A varies enough, in space or in direction, for rounding to need care."""
    a = system.coefficient
    diagonal = np.einsum("nqii->nqi", a) if a.ndim == 4 else a
    return bool(diagonal.max() > _HARMLESS_CONTRAST * diagonal.min())


class DirectSolver:
    """Solves (`stiffness_weight` K + `mass_weight` M) u = f on the nodes that are not Dirichlet.

    A factorisation loses about as many digits as the contrast has, since a conducting cluster
    hangs on its weak neighbours by small differences of large entries. Where it does, iterative
    refinement wins them back, with a residual that is exact for constants.
    """

    def __init__(self, system: FineSystem, stiffness_weight: float, mass_weight: float) -> None:
        self._system, self._weights = system, (stiffness_weight, mass_weight)
        self._free = np.flatnonzero(~system.fixed)
        unknown, matrices = ~system.fixed, system.element_stiffness
        if mass_weight or stiffness_weight != 1:
            matrices = stiffness_weight * matrices
        if mass_weight:
            matrices += np.multiply.outer(mass_weight * system.mesh.volumes, system.reference_mass)
        self._means: csr_array | None = None
        if not mass_weight and system.floating.any():
            unknown[self._anchors()] = False
            self._means = self._mean_matrix()
        self._cholesky = ElementCholesky(system.cell_nodes, matrices, system.nodes, unknown)
        self._refines = bool(stiffness_weight) and self._loses_digits()

    def __call__(self, loads: Floats) -> Floats:
        """The solutions for `loads`, (n_free,) or (n_free, m)."""
        f, whole = loads, len(self._free) == len(self._system.nodes)
        if not whole:
            f = np.zeros((len(self._system.nodes), *loads.shape[1:]))
            f[self._free] = loads
        u = self._cholesky.solve(f)
        if self._refines:
            self._refine(u, f)
        if self._means is not None:
            u -= (self._means @ u)[self._system.node_piece]
        return u if whole else u[self._free]

    def _anchors(self) -> list[int]:
        """One node to hold at zero in each floating piece, in its best conductor."""
        system = self._system
        first = system.cell_nodes[:, 0]
        piece, best = system.node_piece[first], np.zeros(len(system.floating))
        np.maximum.at(best, piece, system.conductivity)
        candidates = np.flatnonzero(system.conductivity == best[piece])
        _, chosen = np.unique(piece[candidates], return_index=True)
        return first[candidates[chosen]][system.floating].tolist()

    def _mean_matrix(self) -> csr_array:
        """(n_pieces, N): the mean of a function over each floating piece, and 0 for the others."""
        piece, volumes = self._system.node_piece, self._system.node_volumes
        weights = volumes * (self._system.floating / np.bincount(piece, volumes))[piece]
        return csr_array((weights, (piece, np.arange(len(piece)))))

    def _loses_digits(self) -> bool:
        """Whether refinement changes a trial solution: a positive load excites the weakest mode."""
        if not has_high_contrast(self._system):
            return False
        f = self._system.node_volumes
        return self._correct(self._cholesky.solve(f), f) > _NEGLIGIBLE

    def _refine(self, u: Floats, f: Floats) -> None:
        last = np.inf
        for _ in range(_MOST_STEPS):
            change = self._correct(u, f)
            # Each step shrinks the error by one factor, which the first change shows.
            left = change * min(change / min(last, 1.0), 1.0)
            if left <= _NEGLIGIBLE or not change < last:
                break
            last = change
        if not left <= _HARMFUL:
            conductivity = self._system.conductivity
            warn_accuracy(
                f"The fine solve is uncertain by {change:.1g} of the solution's size: a contrast "
                f"of {conductivity.max() / conductivity.min():.1g} is too much for double "
                "precision. Cap it near 1e10, or make the poor conductor a hole (0 in a Raster)."
            )

    def _correct(self, u: Floats, f: Floats) -> float:
        """One step of refinement, in place. Returns the relative size of the change."""
        (stiffness_weight, mass_weight), system = self._weights, self._system
        residual = f - stiffness_weight * apply_differences(system.stiffness, u)
        if mass_weight:
            residual -= mass_weight * (system.mass @ u)
        step = self._cholesky.solve(residual)
        u += step
        size = abs(u).max(axis=0)
        return float(np.max(abs(step).max(axis=0) / np.where(size > 0, size, 1)))
