"""The method as the paper states it: one sparse saddle-point solve for each patch, in scipy alone.

This is the tests' oracle and the benchmarks' baseline. It shares no code with the package's engine.

    inputs = inputs_of(space)
    basis, stiffness = build(inputs)
"""

from dataclasses import dataclass

import numpy as np
from scipy import linalg, sparse
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import splu

# A constraint of unit length that is this close to the others' span repeats them.
DEPENDENT = 1e-10
PATCHES_IN_A_SUM = 32


@dataclass(frozen=True)
class Inputs:
    cell_nodes: np.ndarray
    """(cells, k)"""
    element_stiffness: np.ndarray
    """(cells, k, k)"""
    fixed: np.ndarray
    """(N,) whether each node is a Dirichlet node."""
    lift: np.ndarray
    """(N,) the Dirichlet values, and zero elsewhere."""
    functions: sparse.csr_array
    """(N, dim) Φ, not yet cut at the Dirichlet nodes."""
    constraints: sparse.csr_array
    """(N, dim) C."""
    weights: sparse.csc_array
    """(cells, n2) the PU2."""
    patches: list[np.ndarray]
    """The cells of each PU2 function's patch."""
    near_kernel: np.ndarray
    """(N, r)"""
    alphas: np.ndarray
    """The α of each patch; infinite for classical correctors."""


def inputs_of(space):
    """The corrector problems that a `MultiscaleSpace` solved, and none of its results."""
    problem, operator = space.galerkin.problem, space.fine.operator
    return Inputs(
        operator.cell_nodes,
        operator.stiffness.whole(len(operator.cells)),
        operator.fixed,
        space.fine.system.lift,
        problem.functions,
        problem.constraints.matrix,
        sparse.csc_array(problem.weights.matrix),
        [space.patch(i).cells for i in range(problem.patches.shape[0])],
        operator.near_kernel,
        space.galerkin.alphas,
    )


def build(inputs):
    """The corrected columns (N, dim + 1), the lift last, and their Galerkin matrix."""
    stiffness, basis = fine_stiffness(inputs), uncorrected(inputs)
    pending = []
    for nodes, columns, values in local_correctors(inputs, stiffness):
        pending.append((values.ravel(), nodes.repeat(len(columns)), np.tile(columns, len(nodes))))
        if len(pending) == PATCHES_IN_A_SUM:
            basis, pending = _added(basis, pending), []
    basis = _added(basis, pending)
    return basis, _galerkin_matrix(basis, stiffness @ basis)


def fine_stiffness(inputs):
    nodes, size = inputs.cell_nodes, len(inputs.fixed)
    place = nodes.repeat(nodes.shape[1], axis=1).ravel(), np.tile(nodes, nodes.shape[1]).ravel()
    matrix = sparse.csr_array((inputs.element_stiffness.ravel(), place), shape=(size, size))
    matrix.eliminate_zeros()
    return matrix


def uncorrected(inputs):
    cut = sparse.diags_array(1.0 * ~inputs.fixed) @ inputs.functions
    return sparse.hstack([cut, sparse.csr_array(inputs.lift[:, None])], format="csr")


def free_nodes(inputs, cells, cells_at_node):
    """The nodes that touch no cell outside `cells`, and are not Dirichlet nodes."""
    inside = np.bincount(inputs.cell_nodes[cells].ravel(), minlength=len(cells_at_node))
    return np.flatnonzero((inside == cells_at_node) & ~inputs.fixed)


def local_correctors(inputs, stiffness):
    """For each patch i: its free nodes, the columns j that it corrects, and Q_i φ_j there."""
    functions = uncorrected(inputs)
    cells_at_node = np.bincount(inputs.cell_nodes.ravel())
    solve, solved = None, None
    for i, cells in enumerate(inputs.patches):
        nodes = free_nodes(inputs, cells, cells_at_node)
        columns, near, forces = _loads(inputs, functions, i)
        loads = _at(nodes, near, forces)
        if not loads.size:
            yield nodes, columns, loads
            continue
        if not np.array_equal(nodes, solved):
            rows, solved = stiffness[nodes], nodes
            solve = _saddle_point_solver(rows[:, nodes], np.diff(rows.indptr), inputs, nodes)
        if np.isinf(inputs.alphas[i]):
            yield nodes, columns, solve(loads)
        else:
            yield (
                nodes,
                columns,
                _superlocal(inputs, stiffness, nodes, near, forces, inputs.alphas[i]),
            )


def _superlocal(inputs, stiffness, free, near, forces, alpha):
    """The classical corrector x, less the change Y t that best cancels its force on the rim."""
    reaching = inputs.constraints[:, np.unique(inputs.constraints[free].indices)]
    touched = np.concatenate([stiffness[free].indices, near, reaching.tocoo().row])
    rim = np.setdiff1d(touched[~inputs.fixed[touched]], free)
    inside, outside = reaching[free].toarray(), reaching[rim].toarray()
    solve, k_rim = splu(sparse.csc_array(stiffness[free][:, free])).solve, stiffness[rim][:, free]
    responses = solve(inside)
    scale = np.einsum("ij,ij->j", inside, responses) ** -0.5
    values, vectors = np.linalg.eigh((inside * scale).T @ (responses * scale))
    t = scale[:, None] * (vectors / np.sqrt(abs(values)))[:, values > DEPENDENT]
    y, r = responses @ t, _at(free, near, forces)
    multipliers = -t @ (y.T @ r)
    x = solve(r) + responses @ multipliers
    w = stiffness.diagonal()[rim, None] ** -0.5
    rho = w * (k_rim @ x - _at(rim, near, forces) - outside @ multipliers)
    g = w * (k_rim @ y - outside @ t)
    left, sizes, right = np.linalg.svd(g, full_matrices=False)
    return x - y @ (right.T * (sizes / (sizes**2 + alpha))) @ (left.T @ rho)


def _loads(inputs, functions, i):
    """−∫ φ̂_i A∇φ_j·∇w for the columns j that meet φ̂_i, and the w of the nodes near it."""
    entries = slice(*inputs.weights.indptr[i : i + 2])
    cells, weights = inputs.weights.indices[entries], inputs.weights.data[entries]
    near, local = np.unique(inputs.cell_nodes[cells], return_inverse=True)
    local = local.reshape(len(cells), -1)
    place = local.repeat(local.shape[1], axis=1).ravel(), np.tile(local, local.shape[1]).ravel()
    values = (weights[:, None, None] * inputs.element_stiffness[cells]).ravel()
    columns, phi = _dense_columns(functions[near])
    forces = sparse.csr_array((values, place), shape=(len(near), len(near))) @ phi
    return columns, near, -forces


def _at(nodes, near, forces):
    _, here, there = np.intersect1d(nodes, near, assume_unique=True, return_indices=True)
    loads = np.zeros((len(nodes), forces.shape[1]))
    loads[here] = forces[there]
    return loads


def _saddle_point_solver(matrix, full_row_lengths, inputs, nodes):
    """Solves K w + C λ = f with Cᵀw = 0, by sparse LU of K and the Schur complement for λ."""
    border = _orthonormal(_dense_columns(inputs.constraints[nodes])[1])
    # K is singular on a piece that nothing holds. Springs on r nodes make it regular, and as many
    # more unknowns in the border take their forces away again.
    _, piece = connected_components(matrix, directed=False)
    held, loose = piece[np.diff(matrix.indptr) < full_row_lengths], []
    for p in np.setdiff1d(piece, held):
        own, r = np.flatnonzero(piece == p), inputs.near_kernel.shape[1]
        loose += own[
            linalg.qr(inputs.near_kernel[nodes[own]].T, pivoting=True, mode="r")[1][:r]
        ].tolist()
    corner = np.zeros(border.shape[1])
    if loose:
        springs = matrix.diagonal()[loose]
        matrix = matrix + sparse.csr_array((springs, (loose, loose)), shape=matrix.shape)
        border = np.hstack([border, np.arange(len(nodes))[:, None] == loose])
        corner = np.concatenate([corner, 1 / springs])
    factor = splu(
        sparse.csc_array(matrix),
        permc_spec="MMD_AT_PLUS_A",
        diag_pivot_thresh=0.0,
        options={"SymmetricMode": True},
    )
    responses = factor.solve(border)
    schur = border.T @ responses - np.diag(corner)
    return lambda loads: (
        factor.solve(loads) - responses @ np.linalg.solve(schur, responses.T @ loads)
    )


def _orthonormal(constraints):
    """An orthonormal basis for the constraints, which may barely enter a patch, or repeat."""
    peaks = abs(constraints).max(axis=0)
    scaled = constraints[:, peaks > 0] / peaks[peaks > 0]
    if not scaled.size:
        return scaled
    q, r, _ = linalg.qr(scaled / linalg.norm(scaled, axis=0), mode="economic", pivoting=True)
    return q[:, abs(np.diag(r)) > DEPENDENT]


def _dense_columns(matrix):
    """The columns of a CSR matrix that hold entries, and those columns as an array."""
    columns, local = np.unique(matrix.indices, return_inverse=True)
    shape = (matrix.shape[0], len(columns))
    return columns, sparse.csr_array((matrix.data, local, matrix.indptr), shape=shape).toarray()


def _added(matrix, triples):
    if not triples:
        return matrix
    values, rows, columns = map(np.concatenate, zip(*triples, strict=True))
    return matrix + sparse.csr_array((values, (rows, columns)), shape=matrix.shape)


def _galerkin_matrix(basis, forces, rows_at_once=1024):
    """basisᵀ · forces, in dense blocks of rows: several times quicker than a sparse product."""
    entries = []
    for start in range(0, basis.shape[0], rows_at_once):
        rows, left = _dense_columns(basis[start : start + rows_at_once])
        columns, right = _dense_columns(forces[start : start + rows_at_once])
        block = left.T @ right
        entries.append((block.ravel(), rows.repeat(len(columns)), np.tile(columns, len(rows))))
    return _added(sparse.csr_array((basis.shape[1],) * 2), entries)
