"""A fine system from any code's element matrices, checked before compiled code sees them."""

from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from meshfree_pum.arrays import Bools, Floats, Ints, chunks
from meshfree_pum.errors import InputError
from meshfree_pum.fine.loads import FixedLoad
from meshfree_pum.fine.system import FineSystem
from meshfree_pum.geometry import Box, format_point
from meshfree_pum.operators import Cells, Operator, Stored, kernel_forces
from meshfree_pum.operators.enrichment import gram_schmidt
from meshfree_pum.problem.values import real_array

# Of a matrix with unit diagonal: what single precision may leave, and what counts as no energy.
_SINGLE_PRECISION, _NO_ENERGY = 1e-6, 1e-13
_LARGEST_NEAR_KERNEL = 30


def given_system(
    nodes: Any, cell_nodes: Any, stiffness: Any, mass: Any, load: Any, fixed: Any, near_kernel: Any
) -> FineSystem:
    """The system of `FineSpace.from_elements`. It keeps copies of the arrays."""
    nodes = _finite(nodes, "nodes")
    if nodes.ndim != 2 or not len(nodes) or not 1 <= nodes.shape[1] <= 3:
        raise InputError(
            f"nodes has shape {nodes.shape}. Give the place of each unknown as (N, d), with d = 1, "
            "2 or 3; scikit-fem's basis.doflocs needs a transpose."
        )
    cells = GivenCells(nodes, _as_cell_nodes(cell_nodes, len(nodes)))
    size, k = len(nodes), cells.cell_nodes.shape[1]
    stiffness, mass = _as_matrices(stiffness, "stiffness", cells), _as_matrices(mass, "mass", cells)
    near_kernel = _as_near_kernel(near_kernel, size)
    _require_near_kernel(cells, stiffness, near_kernel)

    def times_kernel(product: Any) -> Floats:
        return np.column_stack([cells.scatter(product(z[cells.cell_nodes])) for z in near_kernel.T])

    # Rounding is judged on the user's own columns, as recombining them may add some.
    forces = times_kernel(lambda z: kernel_forces(stiffness, z))
    near_kernel, turn = _translations_first(cells, near_kernel)
    row_sums, masses = kernel_forces(stiffness, np.ones(k)), Stored(mass)
    operator = Operator(
        cells=cells,
        stiffness=Stored(stiffness),
        row_sums=row_sums if row_sums.any() else row_sums[:0].copy(),
        mass=masses,
        capacity=masses,
        fixed=_as_mask(fixed, size),
        near_kernel=near_kernel,
        kernel_forces=_recombined(forces, turn),
        kernel_moments=times_kernel(lambda z: np.einsum("nab,nb->na", mass, z)),
        material=_conductivity(cells, stiffness, near_kernel),
        contrast=np.inf,
    )
    vector = np.zeros(size) if load is None else _finite(load, "load")
    if vector.shape != (size,):
        raise InputError(
            f"load has shape {vector.shape}. Give one entry for each unknown: ({size},)."
        )
    return FineSystem(operator, FixedLoad(vector))


class GivenCells(Cells):
    """Cells known by their nodes' places alone. They share the bounding box by their diameters."""

    def __init__(self, nodes: Floats, cell_nodes: Ints) -> None:
        super().__init__(nodes, cell_nodes)
        places, (n, k) = self.nodes[self.cell_nodes], self.cell_nodes.shape
        self.centroids, self.mean_shape = places.mean(axis=1), np.full(k, 1 / k)
        self.lumped_shape, lower, upper = self.mean_shape, nodes.min(axis=0), nodes.max(axis=0)
        self.diameters: Floats = np.linalg.norm(np.ptp(places, axis=1), axis=1)
        typical = np.median(self.diameters[self.diameters > 0]) if self.diameters.any() else 1.0
        self.diameters[self.diameters == 0] = typical
        margin = np.maximum(typical / self.dim - (upper - lower), 0) / 2  # for a flat arrangement
        self.bounds = Box(lower - margin, upper + margin)
        shares = (self.diameters / typical) ** self.dim
        self.volumes = shares * (np.prod(self.bounds.upper - self.bounds.lower) / shares.sum())
        links = np.repeat(self.cell_nodes[:, 0], k), self.cell_nodes.ravel()
        graph = sparse.coo_array((np.ones(n * k, bool), links), shape=(len(nodes),) * 2)
        self.piece = connected_components(graph, directed=False)[1].astype(np.int64)


def _finite(value: Any, name: str) -> Floats:
    array = real_array(value, name)
    if not np.isfinite(array).all():
        index = [int(i) for i in np.unravel_index(np.argmin(np.isfinite(array)), array.shape)]
        raise InputError(f"{name}{index} is {array[tuple(index)]}. Make every entry finite.")
    return array


def _as_cell_nodes(value: Any, size: int) -> Ints:
    shape = real_array(value, "cell_nodes").shape
    cells = np.array(value)
    if len(shape) != 2 or not cells.size or cells.dtype.kind not in "iu":
        raise InputError(
            f"cell_nodes has shape {shape} and type {cells.dtype}. Give integers (n, k): the k "
            "unknowns of each of n cells."
        )
    if cells.min() < 0 or cells.max() >= size:
        raise InputError(
            f"cell_nodes runs from {cells.min()} to {cells.max()}, but nodes has {size} rows. "
            f"Number the unknowns from 0 to {size - 1}."
        )
    cells = cells.astype(np.int64)
    repeats = (np.diff(np.sort(cells, axis=1), axis=1) == 0).any(axis=1)
    if repeats.any():
        raise InputError(
            f"cell_nodes[{repeats.argmax()}] is {cells[repeats.argmax()].tolist()}, which names an "
            "unknown twice. Give each cell distinct unknowns; (k, n) arrays need a transpose."
        )
    used = np.bincount(cells.ravel(), minlength=size)
    if not used.all():
        raise InputError(
            f"Unknown {used.argmin()} is in no row of cell_nodes. Remove it from nodes."
        )
    return cells


def _unit_diagonal(matrices: Floats) -> tuple[Floats, Floats]:
    """The matrices scaled so that units play no part, and the roots of their diagonals."""
    diagonal = abs(np.einsum("nii->ni", matrices))
    largest = diagonal.max(axis=1, keepdims=True)
    root = np.sqrt(np.maximum(diagonal, 1e-8 * np.where(largest > 0, largest, 1e-280)))
    return matrices / root[:, :, None] / root[:, None, :], root


def _as_matrices(value: Any, name: str, cells: Cells) -> Floats:
    matrices, (n, k) = _finite(value, name), cells.cell_nodes.shape
    if matrices.shape != (n, k, k):
        raise InputError(
            f"{name} has shape {matrices.shape}. Give one matrix for each row of cell_nodes: "
            f"({n}, {k}, {k})."
        )

    def require(good: Bools, start: int, fault: str) -> None:
        if not good.all():
            i = start + int(good.argmin())
            raise InputError(f"{name}[{i}], at {format_point(cells.centroids[i])}, is {fault}.")

    for part in chunks(n):
        with np.errstate(over="ignore"):
            unit = np.clip(_unit_diagonal(matrices[part])[0], -1e100, 1e100)
        skew = abs(unit - unit.swapaxes(1, 2)).max(axis=(1, 2)) / np.maximum(
            abs(unit).max((1, 2)), 1
        )
        require(skew <= _SINGLE_PRECISION, part.start, "not symmetric. Give a symmetric form")
        require(
            np.linalg.eigvalsh(unit)[:, 0] >= -_SINGLE_PRECISION * k,
            part.start,
            "indefinite: it has a negative eigenvalue. Give positive semidefinite matrices, and "
            "check the signs",
        )
    diagonal = cells.scatter(np.einsum("nii->ni", matrices))
    if not diagonal.min() > 0:
        raise InputError(
            f"{name} is zero in every cell at unknown {diagonal.argmin()}, at "
            f"{format_point(cells.nodes[diagonal.argmin()])}. Give it some, or remove that unknown."
        )
    return (matrices + matrices.swapaxes(1, 2)) / 2


def _as_mask(value: Any, size: int) -> Bools:
    mask = np.zeros(size, bool) if value is None else np.array(value)
    if mask.dtype != bool or mask.shape != (size,):
        raise InputError(
            f"fixed has shape {mask.shape} and type {mask.dtype}. Give booleans ({size},); from "
            f"indices, np.isin(np.arange({size}), indices) makes them."
        )
    return mask


def _as_near_kernel(value: Any, size: int) -> Floats:
    kernel = np.ones((size, 1)) if value is None else _finite(value, "near_kernel")
    kernel = kernel[:, None] if kernel.ndim == 1 else kernel
    if kernel.ndim != 2 or len(kernel) != size or not 0 < kernel.shape[1] <= _LARGEST_NEAR_KERNEL:
        raise InputError(
            f"near_kernel has shape {kernel.shape}. Give ({size}, r): a column for each of the r "
            f"motions that cost no energy, up to {_LARGEST_NEAR_KERNEL} of them."
        )
    peaks = abs(kernel).max(axis=0)
    if not peaks.all() or np.linalg.matrix_rank(kernel / peaks) < kernel.shape[1]:
        raise InputError(
            "The columns of near_kernel are linearly dependent. Give each motion once."
        )
    return kernel / peaks


def _require_near_kernel(cells: Cells, stiffness: Floats, kernel: Floats) -> None:
    """Refuse a near-kernel that lacks a motion of no strain: the correctors would not decay."""
    for part in chunks(len(cells)):
        unit, root = _unit_diagonal(stiffness[part])
        coupled = np.einsum("nii->ni", unit) > 0
        # A unit spring on every motion of the near-kernel, and on unknowns that the cell ignores.
        local = kernel[cells.cell_nodes[part]] * (root * coupled)[:, :, None]
        span, sizes, _ = np.linalg.svd(local, full_matrices=False)
        span *= (sizes > 1e-13 * sizes[:, :1])[:, None]
        springs = span @ span.swapaxes(1, 2) + np.eye(unit.shape[1]) * ~coupled[:, None]
        values = np.linalg.eigvalsh(unit)
        noise = np.maximum(_NO_ENERGY, -10 * values.min())
        # What costs no energy must lie in the span, and not merely lean on it.
        idle = np.linalg.eigh(unit)[1] * (values < noise)[:, None]
        missed = abs(idle - springs @ idle).max(axis=(1, 2)) > 1e-2
        if missed.any():
            i = part.start + int(missed.argmax())
            raise InputError(
                f"stiffness[{i}], at {format_point(cells.centroids[i])}, gives no energy to a "
                f"motion that the {kernel.shape[1]} column(s) of near_kernel do not span. Give all "
                "such motions: the constant in diffusion, and every translation and rotation in "
                "elasticity. Elements with spurious modes need full integration."
            )


def _translations_first(cells: Cells, kernel: Floats) -> tuple[Floats, Floats]:
    """The same span, led by the constant of each component if it has those; and the map to it."""
    places, r = cells.nodes[cells.cell_nodes[0]], kernel.shape[1]
    component = np.empty(len(kernel), np.int64)
    component[cells.cell_nodes] = np.tril((places[:, None] == places).all(axis=2), -1).sum(axis=1)
    lead = 1.0 * (component[:, None] == np.arange(component.max() + 1))
    turn = np.linalg.lstsq(kernel, lead)[0]
    if abs(kernel @ turn - lead).max() > 1e-9:
        return kernel, np.eye(r)
    rest = np.linalg.svd(lead.T @ kernel)[2][lead.shape[1] :].T
    if rest.size:
        others = kernel @ rest
        rest = rest @ gram_schmidt((others.T @ others / len(kernel))[None])[0]
    return np.hstack([lead, kernel @ rest]), np.hstack([turn, rest])


def _recombined(forces: Floats, turn: Floats) -> Floats:
    """forces @ turn, with exact zeros where the terms cancel or a weight is only rounding."""
    result = forces @ turn
    return np.where(
        abs(result) > 1e-12 * np.outer(abs(forces).max(axis=1), abs(turn).max(0)), result, 0
    )


def _conductivity(cells: Cells, stiffness: Floats, kernel: Floats) -> Floats:
    """Each cell's energy for a unit strain, over its volume. For −div A∇u that is about A."""
    offsets = cells.nodes[cells.cell_nodes] - cells.centroids[:, None]
    energies = np.zeros(len(cells))
    for z in kernel[:, : cells.dim].T:
        strained = offsets * z[cells.cell_nodes][:, :, None]
        energies += np.einsum("nad,nad->n", strained, stiffness @ strained)
    # A cell of no extent, such as a spring between two unknowns in one place, has no strain.
    traces = np.einsum("nii->n", stiffness) * cells.volumes ** (2 / cells.dim)
    energies = np.maximum(energies / cells.dim, 1e-3 * traces) / cells.volumes
    return np.where(energies > 0, energies, energies[energies > 0].min())
