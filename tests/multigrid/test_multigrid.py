import numpy as np
import pytest
from hypothesis import given, strategies as st
from pytest import approx
from scipy import sparse
from scipy.sparse.linalg import splu

import meshfree_pum as pum
from meshfree_pum.multigrid import (
    Network,
    NetworkMultigrid,
    SpanningTree,
    preconditioner,
    solve,
    steps,
)


def random_network(seed, n, decades):
    """A connected network with loops, repeated edges and hubs, and its matrix."""
    random = np.random.default_rng(seed)
    later = np.arange(1, n)
    tree = np.column_stack([later, (later * random.random(n - 1) ** 3).astype(int)])
    pairs = np.vstack([tree, random.integers(n, size=(n, 2))])
    weights = 10 ** random.uniform(0, decades, len(pairs))
    ground = (random.random(n) < 0.05) + np.eye(n)[0]
    drops = np.eye(n)[pairs[:, 0]] - np.eye(n)[pairs[:, 1]]
    matrix = drops.T @ (weights[:, None] * drops) + np.diag(ground)
    return Network.from_pairs(pairs, weights, ground), matrix


@given(st.integers(0, 99), st.integers(1, 60), st.integers(0, 6))
def test_a_network_is_its_matrix_and_a_tree_bounds_its_inverse(seed, n, decades):
    network, matrix = random_network(seed, n, decades)
    random = np.random.default_rng(seed)
    x, group = random.normal(size=n), random.integers(-1, 5, n, dtype=np.int32)
    for same in (network, Network.from_matrix(sparse.csr_array(matrix))):
        assert same.product(x) == approx(matrix @ x, abs=1e-12 * matrix.max())
    constants, y = 1.0 * (group[:, None] == np.arange(5)), random.normal(size=5)
    expected = constants.T @ matrix @ constants @ y
    assert network.contracted(group, 5).product(y) == approx(expected, abs=1e-12 * matrix.max())
    assert SpanningTree(network).energy(x) >= x @ np.linalg.solve(matrix, x) * (1 - 1e-7)


def test_the_bound_is_exact_on_a_tree_and_needs_a_ground():
    chain = Network.from_pairs([[0, 1], [1, 2]], [2.0, 4.0], np.array([1.0, 0, 0]))
    assert SpanningTree(chain).energy(np.array([0.0, 1, 1])) == approx(1 / 4 + 4 / 2 + 4 / 1)
    with pytest.raises(ValueError, match="no path"):
        SpanningTree(Network.from_pairs([[0, 1]], [1.0], np.array([0.0, 0, 1])))


@pytest.mark.parametrize("decades", [0, 6])
def test_the_cycle_is_symmetric_and_close_to_the_inverse(monkeypatch, decades):
    monkeypatch.setattr("meshfree_pum.multigrid.cycle._DENSE", 5)
    network, matrix = random_network(0, 300, decades)
    cycle = NetworkMultigrid(network)
    inverse, root = np.array([cycle(column) for column in np.eye(300)]), np.linalg.cholesky(matrix)
    assert inverse == approx(inverse.T, abs=1e-12 * inverse.max())
    spectrum = np.linalg.eigvalsh(root.T @ inverse @ root)
    assert spectrum[0] > 0.05 and spectrum[-1] < 1 + 1e-6


def free_stiffness(values, sides, backend):
    box = pum.Box(np.zeros(len(sides)), sides)
    problem = pum.Problem(box, pum.Raster(values, box), 0.0, {"ymin": pum.Dirichlet(0.0)})
    fine = pum.discretize(problem, backend=backend)
    free = fine.nodes[:, 1] > 0
    return sparse.csr_array(fine.stiffness[free][:, free])


def check(matrix, cycle, tol, most_steps):
    """Whole numbers as the solution keep the load free of cancellation."""
    exact = np.random.default_rng(0).integers(9, size=matrix.shape[0]).astype(float)
    x, bound, count = solve(matrix.dot, cycle, matrix @ exact, tol)
    error = np.sqrt((x - exact) @ matrix @ (x - exact) / (exact @ matrix @ exact))
    assert error <= bound <= tol and count <= most_steps


@pytest.mark.parametrize(
    ("shape", "sides", "backend"),
    [
        ((40, 40), (1, 1), "skfem"),
        ((20, 20), (1, 1), "skfem-p2"),
        ((40, 40), (1, 50), "grid"),
        ((12, 12, 12), (1, 1, 1), "grid"),
    ],
)
def test_the_error_bound_holds_at_high_contrast(shape, sides, backend):
    values = np.where(np.random.default_rng(0).random(shape) < 0.5 ** len(shape), 1e8, 1.0)
    matrix = free_stiffness(1e-20 * values, sides, backend)
    cycle = preconditioner(matrix)
    check(matrix, cycle, 1e-10, 60)
    # A smooth load has its error in the slowest modes, which the bound might miss.
    load = np.ones(matrix.shape[0])
    exact = splu(matrix.tocsc()).solve(load)
    for step, _ in zip(steps(matrix.dot, cycle, load), range(5), strict=False):
        assert (exact - step.x) @ matrix @ (exact - step.x) <= step.unseen


def test_stretched_cells_of_spe10(data):
    with np.load(data / "spe10" / "model2.npz") as arrays:
        kx, kz = (arrays[name][30:44, :20, :14].T for name in ("kx", "kz"))
    matrix = free_stiffness(np.stack([kx, kx, kz], axis=-1), (280, 200, 28), "grid")
    check(matrix, preconditioner(matrix), 1e-10, 50)


def test_a_near_kernel_that_is_not_constant():
    matrix = free_stiffness(np.ones((50, 50)), (1, 1), "skfem")
    signs = np.random.default_rng(0).choice([-1.0, 1.0], matrix.shape[0])
    matrix = sparse.csr_array(matrix * signs * signs[:, None])
    check(matrix, preconditioner(matrix, signs[:, None]), 1e-10, 30)


def test_a_tolerance_against_a_lifted_solution_at_high_contrast():
    n = 2000
    weights = np.where(np.random.default_rng(0).random(n + 1) < 0.5, 1e8, 1.0)
    weights[0], ground, load = 1e8, np.zeros(n), np.zeros(n)
    ground[[0, -1]], load[0] = weights[[0, -1]], weights[0]
    chain = Network.from_pairs(np.arange(n - 1)[:, None] + [0, 1], weights[1:-1], ground)
    exact = np.cumsum(1 / weights[::-1])[-2::-1] / np.sum(1 / weights)

    def energy(x, inlet=1.0):
        return weights @ np.diff([inlet, *x, 0.0]) ** 2

    x, bound, _ = solve(chain.product, NetworkMultigrid(chain), load, 1e-8, energy=energy)
    assert np.sqrt(energy(x - exact, 0.0) / energy(exact)) <= bound <= 1e-8


def test_a_missed_tolerance_shows_in_the_error():
    network, _ = random_network(0, 300, 4)
    cycle, load = NetworkMultigrid(network), np.ones(300)
    assert solve(network.product, cycle, load, 1e-10, most_steps=2).error > 1e-6
    assert 1e-18 < solve(network.product, cycle, load, 1e-18).error < 1e-10
    assert solve(network.product, lambda r: r * np.nan, load, 0.1).error == np.inf
    assert solve(network.product, cycle, 0 * load, 0.1).error == 0
