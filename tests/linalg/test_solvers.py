"""The direct solvers and their building blocks, against scipy and numpy."""

import pickle

import numpy as np
import pytest
from hypothesis import given, strategies as st
from scipy import sparse
from scipy.sparse.linalg import spsolve

import meshfree_pum as pum
from meshfree_pum.linalg import (
    CoarseCholesky,
    Elimination,
    Pinned,
    cholesky,
    coarse,
    solve_semidefinite,
)
from meshfree_pum.linalg.dissection import cell_corners
from meshfree_pum.linalg.sparse import pattern, row, row_of_entry, take_rows
from meshfree_pum.runtime import memory, require_memory

seeds = st.integers(0, 10**6)


def assembled(cells, matrices, size):
    place = cells.repeat(cells.shape[1], axis=1).ravel(), np.tile(cells, cells.shape[1]).ravel()
    return sparse.csc_array((matrices.ravel(), place), shape=(size, size))


def definite(random, cells):
    roots = random.normal(size=(*cells.shape, cells.shape[1]))
    return roots @ roots.transpose(0, 2, 1) + 0.1 * np.eye(cells.shape[1])


def eliminated(cells, matrices, nodes, kept=None):
    return Elimination.of_cells(cells, matrices, cell_corners(nodes.copy(), cells.copy()), 5, kept)


def assert_solves(cells, nodes, free, random, columns=3):
    """Eliminate the `free` nodes, with the others held at zero."""
    matrices, load = definite(random, cells), random.normal(size=(len(nodes), columns))
    factor, matrix = (
        eliminated(cells, matrices, nodes, ~free),
        assembled(cells, matrices, len(nodes)),
    )
    x = load[np.argsort(factor.rank)]
    factor.forward(x)
    x[factor.eliminated :] = 0
    factor.backward(x)
    assert factor.eliminated == free.sum()
    if free.any() and load.size:
        expected = spsolve(matrix[free][:, free], load[free]).reshape(-1, columns)
        np.testing.assert_allclose(x[factor.rank][free], expected, atol=1e-10)
    if not free.all():
        schur = np.linalg.inv(np.linalg.inv(matrix.toarray())[~free][:, ~free])
        np.testing.assert_allclose(np.triu(factor.take_schur()), np.triu(schur), atol=1e-9)


@given(
    shape=st.lists(st.integers(1, 9), min_size=1, max_size=3),
    share=st.sampled_from([0, 0.1, 0.6, 1]),
    columns=st.sampled_from([0, 1, 2, 9]),
    seed=seeds,
)
def test_element_cholesky_on_small_meshes(shape, share, columns, seed):
    random = np.random.default_rng(seed)
    mesh = pum.Box([0] * len(shape), random.uniform(0.1, 10, len(shape))).mesh(tuple(shape))
    free = random.random(len(mesh.points)) < share
    assert_solves(mesh.cells, mesh.points, free, random, columns)


@pytest.mark.parametrize("shape", [(3000,), (70, 90), (300, 2), (17, 16, 15)])
def test_element_cholesky_with_wide_fronts_in_slices(shape, monkeypatch):
    monkeypatch.setattr(cholesky, "_FLOPS_BETWEEN_INTERRUPTS", 1e5)
    mesh = pum.Box([0] * len(shape), shape).mesh(shape)
    free = np.ones(len(mesh.points), bool)
    assert_solves(mesh.cells, mesh.points, free, np.random.default_rng(0))


@given(seed=seeds, layout=st.sampled_from(["random", "graded", "one place"]))
def test_element_cholesky_needs_no_help_from_the_geometry(seed, layout):
    random = np.random.default_rng(seed)
    picks = np.argsort(random.random((random.integers(1, 150), 90)))[:, :3]
    used, cells = np.unique(picks, return_inverse=True)
    nodes = random.random((len(used), 2)) ** {"random": 1, "graded": 40, "one place": 0}[layout]
    assert_solves(cells.reshape(-1, 3), nodes, np.ones(len(used), bool), random)


def test_an_indefinite_matrix_is_refused():
    mesh = pum.Box([0, 0], [1, 1]).mesh(6)
    matrices = definite(np.random.default_rng(0), mesh.cells)
    matrices[40] *= -1e3
    with pytest.raises(pum.InputError, match="not positive definite"):
        eliminated(mesh.cells, matrices, mesh.points)
    with pytest.raises(np.linalg.LinAlgError):
        CoarseCholesky(assembled(mesh.cells, matrices, 49).tocsr(), mesh.points, np.arange(49))


@given(size=st.integers(1, 150), reach=st.floats(0, 0.4), columns=st.integers(0, 3), seed=seeds)
def test_coarse_cholesky(size, reach, columns, seed):
    random = np.random.default_rng(seed)
    places, kept = random.random((size, 2)), np.flatnonzero(random.random(size) < 0.9)
    root = random.normal(size=(size, size)) * (
        abs(places - places[:, None]).max(axis=2) < reach / 2
    )
    matrix, loads = root @ root.T + np.eye(size), random.normal(size=(size, columns))
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(coarse, "_LEAF", 4)
        solve = CoarseCholesky(sparse.csr_array(matrix), places, kept).solve
    expected = np.zeros(loads.shape)
    expected[kept] = np.linalg.solve(matrix[kept][:, kept], loads[kept])
    np.testing.assert_allclose(solve(loads), expected, atol=1e-11)
    np.testing.assert_allclose((matrix @ solve(np.ones(size)))[kept], 1)


@given(size=st.integers(1, 12), rank=st.integers(0, 12), seed=seeds)
def test_a_semidefinite_system_is_solved_at_any_scale(size, rank, seed):
    random = np.random.default_rng(seed)
    scale = 10.0 ** random.integers(-30, 30, (size, 1))
    root = random.normal(size=(size, rank)) * scale
    loads = root @ (root.T @ (random.normal(size=(size, 2)) / scale))
    x = solve_semidefinite(np.triu(root @ root.T), loads)
    np.testing.assert_allclose(root @ (root.T @ x) / scale, loads / scale, atol=1e-8)


def test_differences_keep_the_digits_that_the_plain_product_loses():
    problem = pum.Problem(pum.Box([0, 0], [1, 1]), lambda x: 1 + x[:, 0])
    operator = pum.discretize(problem, 1 / 7).operator
    matrix = operator.matrix
    u = np.random.default_rng(0).integers(-9, 9, (matrix.shape[0], 2)) * 1.0
    np.testing.assert_allclose(operator.apply(u + 2.0**48), matrix @ u, atol=1e-12)
    assert abs(matrix @ (u + 2.0**48) - matrix @ u).max() > 1e-3


@given(seed=seeds, rows=st.lists(st.integers(0, 11), max_size=20))
def test_patterns(seed, rows):
    matrix = sparse.random_array((12, 9), density=0.3, rng=np.random.default_rng(seed))
    ours, present = pattern(matrix), matrix.toarray() != 0
    assert np.array_equal(ours.toarray(), present)
    assert np.array_equal(row_of_entry(ours), present.nonzero()[0])
    assert np.array_equal(row(ours, 5), np.flatnonzero(present[5]))
    first, columns = take_rows(ours.indptr, ours.indices, np.array(rows, np.int64))
    assert np.array_equal(np.diff(first), present[rows].sum(axis=1))
    assert np.array_equal(columns, present[rows].nonzero()[1])


def test_a_pinned_array_has_its_own_address_after_pickling():
    held = Pinned(np.arange(5.0))
    copy = pickle.loads(pickle.dumps(held))
    assert copy.address == copy.array.ctypes.data != held.address
    assert np.array_equal(copy.array, held.array)


def test_memory_is_refused_with_both_figures(monkeypatch):
    assert memory.available_memory() > 0
    monkeypatch.setattr(memory, "available_memory", lambda: 2.0**31)
    require_memory(2**30, "This", "Shrink it.")
    with pytest.raises(pum.InputError, match=r"This needs about 3\.0 GiB.*2\.0 GiB.*Shrink it"):
        require_memory(3 * 2**30, "This", "Shrink it.")
