"""Relative errors in L², H¹ and energy."""

from math import inf, sqrt
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from meshfree_pum.arrays import Floats, Ints, chunks
from meshfree_pum.fine.system import FineSystem
from meshfree_pum.geometry import Grid, cell_quadrature, to_physical
from meshfree_pum.linalg.native import compiled
from meshfree_pum.problem import Function, widen

# A function that varies by less than this share of its size, in every cell, is constant but for
# rounding. An error below the second share is rounding too.
_FLAT, _ROUNDING = 1e-12, 1e-8


class Errors(NamedTuple):
    """Relative errors. The H¹ norm is (‖v‖²/ℓ² + ‖∇v‖²)^½; ℓ is the bounding box's longest side."""

    l2: float
    h1: float
    energy: float

    def __repr__(self) -> str:
        return f"Errors(l2={self.l2:.4g}, h1={self.h1:.4g}, energy={self.energy:.4g})"


def energy(stiffness: csr_array, values: Floats) -> float:
    """vᵀKv for a matrix whose rows sum to zero. Summing over differences keeps its digits."""
    values = np.require(values, np.float64, ["C", "W"])
    return max(_energy(stiffness.indptr, stiffness.indices, stiffness.data, values), 0.0)


def relative_energy(system: FineSystem, error: Floats, reference: Floats) -> float:
    """The energy norm of nodal values `error`, over that of `reference`."""
    size = abs(reference).max()
    if size == 0:
        return inf if error.any() else 0.0
    error, reference = error / size, reference / size
    whole = energy(system.stiffness, reference)
    # A constant has no energy, and a ratio of two rounding errors would mean nothing.
    suspect = whole <= 100 * _FLAT**2 * system.stiffness.diagonal().sum()
    if suspect and np.ptp(reference[system.cell_nodes], axis=1).max() <= _FLAT:
        return inf if np.ptp(error[system.cell_nodes], axis=1).max() > _ROUNDING else 0.0
    return _ratio(energy(system.stiffness, error), whole)


def nodal_errors(system: FineSystem, values: Floats, reference: Floats) -> Errors:
    """The errors of one function of the fine space against another."""
    size = max(abs(reference).max(), abs(values).max()) or 1.0
    pair = (values - reference) / size, reference / size
    l2 = np.array([v @ (system.mass @ v) for v in pair])
    h1 = l2 / _length(system) ** 2 + [energy(system.laplacian, v) for v in pair]
    return Errors(_ratio(*l2), _ratio(*h1), relative_energy(system, *pair))


def quadrature_errors(
    system: FineSystem, values: Floats, other: Function, *, exact: bool
) -> Errors:
    """The errors between nodal `values` and the function `other`, by quadrature on the fine cells.

    The reference is `other` if it is `exact`, and otherwise `values`.
    """
    mesh, d = system.mesh, system.mesh.dim
    xi, weights = cell_quadrature(mesh, 2 * system.elements.degree + 2)
    shapes, slopes = system.shapes(xi), system.shapes.gradients(xi)
    # The other function's gradient comes from central differences that stay inside the cell.
    margin = min(xi.min(), 1 - (xi.max() if isinstance(mesh, Grid) else xi.sum(axis=1).max()))
    step = min(1e-3, margin / 2)
    shifts = step * np.vstack([np.zeros(d), np.eye(d), -np.eye(d)])
    stencil = (xi[:, None] + shifts).reshape(-1, d)
    sums, cells = np.zeros((3, 2)), np.arange(len(mesh.cells))
    # Scaled, so that no square overflows or vanishes.
    glance = other(mesh.centroids[:: 1 + len(cells) // 256])
    size = max(abs(values).max(), abs(glance).max()) or 1.0
    values, conductivity = values / size, system.conductivity.max()
    for part in chunks(len(cells), max(1, (1 << 18) // len(stencil))):
        points = to_physical(mesh, cells[part], stencil).reshape(-1, d)
        samples = other(points).reshape(-1, len(xi), len(shifts)) / size
        local = values[system.cell_nodes[part]]
        own = local @ shapes.T, np.einsum("nk,qak->nqa", local - local[:, :1], slopes)
        its = samples[..., 0], (samples[..., 1 : d + 1] - samples[..., d + 1 :]) / (2 * step)
        inverse = np.linalg.inv(mesh.jacobians(cells[part]))
        a = widen(system.coefficient[part], 2, d).mean(axis=1) / conductivity
        dx = np.outer(mesh.volumes[part], weights)
        error = own[0] - its[0], own[1] - its[1]
        for column, (v, slope) in enumerate([error, its if exact else own]):
            gradient = slope @ inverse
            densities = v**2, (gradient**2).sum(axis=2), (gradient @ a * gradient).sum(axis=2)
            sums[:, column] += [np.vdot(dx, density) for density in densities]
    l2, gradients, energies = sums
    scaled = l2 / _length(system) ** 2
    if gradients[1] == 0 and gradients[0] <= _ROUNDING**2 * scaled[1]:
        energies[0] = 0
    return Errors(_ratio(*l2), _ratio(*(scaled + gradients)), _ratio(*energies))


def _length(system: FineSystem) -> float:
    return float((system.mesh.bounds.upper - system.mesh.bounds.lower).max())


def _ratio(error: float, reference: float) -> float:
    """The ratio of two norms, from their squares. Against zero, only zero is no error."""
    if reference > 0:
        return sqrt(max(error, 0) / reference)
    return inf if error > 0 else 0.0


@compiled
def _energy(indptr: Ints, indices: Ints, data: Floats, values: Floats) -> float:
    total = 0.0
    for row in range(len(values)):
        for entry in range(indptr[row], indptr[row + 1]):
            difference = values[indices[entry]] - values[row]
            total -= data[entry] * difference * difference
    return total / 2
