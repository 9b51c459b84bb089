"""Relative errors in L², H¹ and energy."""

from math import inf, sqrt
from typing import NamedTuple

import numpy as np

from meshfree_pum.arrays import Floats, chunks
from meshfree_pum.fine.mesh_cells import MeshCells
from meshfree_pum.fine.system import FineSystem
from meshfree_pum.geometry import Grid, cell_quadrature, to_physical
from meshfree_pum.linalg.products import sparse_energy
from meshfree_pum.problem import Function
from meshfree_pum.solvers import relative_energy

_ROUNDING = 1e-8  # a relative error that, against a constant, counts as none


class Errors(NamedTuple):
    """Relative errors. The H¹ norm is (‖v‖²/ℓ² + ‖∇v‖²)^½; ℓ is the bounding box's longest side."""

    l2: float
    h1: float
    energy: float

    def __repr__(self) -> str:
        return f"Errors(l2={self.l2:.4g}, h1={self.h1:.4g}, energy={self.energy:.4g})"


def nodal_errors(
    system: FineSystem, values: Floats, reference: Floats, data: float | Floats
) -> Errors:
    """The errors of nodal values, against others that have `data` times the Dirichlet values."""
    size = max(abs(reference).max(), abs(values).max()) or 1.0
    pair = (values - reference) / size, reference / size
    l2 = np.array([v @ (system.operator.mass_matrix @ v) for v in pair])
    h1 = l2 / _length(system) ** 2 + [sparse_energy(system.laplacian, np.empty(0), v) for v in pair]
    return Errors(_ratio(*l2), _ratio(*h1), relative_energy(system.operator, *pair, data / size))


def cell_means(fine: MeshCells, function: Function) -> Floats:
    """(n,): a function's mean over each cell."""
    xi, weights = cell_quadrature(fine.mesh, 3)
    points = (to_physical(fine.mesh, part, xi) for part in chunks(len(fine)))
    values = [function(x.reshape(-1, fine.dim)).reshape(-1, len(xi)) @ weights for x in points]
    return np.concatenate(values)


def quadrature_errors(
    system: FineSystem, values: Floats, other: Function, *, exact: bool
) -> Errors:
    """The errors between nodal `values` and the function `other`, by quadrature on the fine cells.

    The reference is `other` if it is `exact`, and otherwise `values`.
    """
    fine, operator = system.on_mesh("An error against a function"), system.operator
    mesh, d = fine.mesh, fine.dim
    xi, weights = cell_quadrature(mesh, 2 * fine.degree + 2)
    shapes, slopes = fine.shapes(xi), fine.shapes.gradients(xi)
    # The other function's gradient comes from central differences that stay inside the cell.
    margin = min(xi.min(), 1 - (xi.max() if isinstance(mesh, Grid) else xi.sum(axis=1).max()))
    step = min(1e-3, margin / 2)
    shifts = step * np.vstack([np.zeros(d), np.eye(d), -np.eye(d)])
    stencil = (xi[:, None] + shifts).reshape(-1, d)
    sums, cells = np.zeros((3, 2)), np.arange(len(mesh.cells))
    # Scaled, so that no square overflows or vanishes.
    glance = other(mesh.centroids[:: 1 + len(cells) // 256])
    size = max(abs(values).max(), abs(glance).max()) or 1.0
    values, conductivity = values / size, operator.conductivity.max()
    columns = values.reshape(len(values), -1)  # one for each component
    for part in chunks(len(cells), max(1, (1 << 18) // len(stencil))):
        points = to_physical(mesh, cells[part], stencil).reshape(-1, d)
        samples = other(points).reshape(-1, len(xi), len(shifts), columns.shape[1]) / size
        samples, local = samples.swapaxes(2, 3), columns[fine.cell_nodes[part]]
        own = shapes @ local, np.einsum("nkc,qak->nqca", local - local[:, :1], slopes)
        its = samples[..., 0], (samples[..., 1 : d + 1] - samples[..., d + 1 :]) / (2 * step)
        inverse = np.linalg.inv(mesh.jacobians(cells[part]))
        places = cells[part].repeat(len(xi)), np.tile(xi, (len(inverse), 1))
        dx = np.outer(mesh.volumes[part], weights)
        error = own[0] - its[0], own[1] - its[1]
        for column, (v, slope) in enumerate([error, its if exact else own]):
            gradient = (slope @ inverse[:, None]).reshape(dx.size, *system.value_shape, d)
            flux = system.law(*places, gradient / conductivity)[tuple(map(slice, gradient.shape))]
            densities = v**2, gradient**2, flux * gradient
            sums[:, column] += [(dx.ravel() @ f.reshape(dx.size, -1)).sum() for f in densities]
    for cell_set, xi, dx in system.lower_order_rules():
        points = to_physical(mesh, cell_set, xi).reshape(-1, d)
        shapes = fine.shapes(xi.reshape(-1, d)).reshape(*xi.shape[:-1], -1)
        ours = (shapes * values[fine.cell_nodes[cell_set]][:, None]).sum(axis=2)
        theirs = other(points).reshape(dx.shape) / size
        for column, v in enumerate([ours - theirs, theirs if exact else ours]):
            sums[2, column] += np.vdot(dx, v**2) / conductivity
    l2, gradients, energies = sums
    scaled = l2 / _length(system) ** 2
    # A rotation has a gradient, of which differences leave a trace in its energy.
    if energies[1] <= _ROUNDING**2 * gradients[1] * bool(system.value_shape):
        energies[:] = gradients[0] > _ROUNDING**2 * scaled[1], 0
    return Errors(_ratio(*l2), _ratio(*(scaled + gradients)), _ratio(*energies))


def _length(system: FineSystem) -> float:
    box = system.operator.cells.bounds
    return float((box.upper - box.lower).max())


def _ratio(error: float, reference: float) -> float:
    """The ratio of two norms, from their squares. Against zero, only zero is no error."""
    if reference > 0:
        return sqrt(max(error, 0) / reference)
    return inf if error > 0 else 0.0
