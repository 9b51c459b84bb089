"""Solves, and what a Solution answers."""

from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given, strategies as st
from scipy import sparse
from scipy.sparse.linalg import eigsh, spsolve

import meshfree_pum as pum
from meshfree_pum import Box, Dirichlet, Flux, InputError, Problem, Solution, Wells

SQUARE = Box([0, 0], [1, 1])
BACKENDS = ["skfem", "skfem-p2", "grid"]
ACROSS = {"xmin": Dirichlet(1), "xmax": Dirichlet(0)}


def rough(dim, seed, backend, boundary):
    values = 10 ** np.random.default_rng(seed).uniform(-2, 2, (6, 5, 4)[:dim])
    problem = Problem(Box([0] * dim, [1, 2, 3][:dim]), values, 1.5, boundary)
    return pum.discretize(problem, backend=backend)


@given(st.integers(1, 3), st.integers(0, 99), st.sampled_from(BACKENDS))
def test_against_plain_assembly_and_spsolve(dim, seed, backend):
    fine = rough(dim, seed, backend, {"xmin": Dirichlet(2), "xmax": Flux(-1)})
    system, k = fine.system, fine.cell_nodes.shape[1]
    places = fine.cell_nodes.repeat(k, axis=1).ravel(), np.tile(fine.cell_nodes, k).ravel()
    stiffness = sparse.csr_array(
        (fine.operator.stiffness.whole(len(fine.cell_nodes)).ravel(), places)
    )
    assert abs(fine.stiffness - stiffness).max() < 1e-12 * stiffness.max()
    assert fine.mass.sum() == pytest.approx(np.prod([1, 2, 3][:dim]))
    assert system.cells.lumped_shape.min() > 0 and system.cells.lumped_shape.sum() == pytest.approx(
        1
    )

    free = np.flatnonzero(fine.nodes[:, 0] > 0)
    load = (1.5 * fine.mass.sum(axis=1) + system.boundary_load)[free]
    u = fine.solve()
    np.testing.assert_allclose(
        u.values[free] - 2, spsolve(stiffness[free][:, free], load), atol=1e-7
    )
    assert u.flux("all") == pytest.approx(-1.5 * fine.mass.sum())
    assert u.estimate() < 1e-9
    np.testing.assert_allclose(u(fine.nodes), u.values, atol=1e-10)

    shifted = fine.galerkin.factor(0.3, 2.0)(np.column_stack([load, -load]))
    expected = spsolve((0.3 * stiffness + 2 * fine.mass)[free][:, free], load)
    np.testing.assert_allclose(shifted, np.column_stack([expected, -expected]), atol=1e-9)


@pytest.mark.parametrize("boundary", [{"xmin": Dirichlet(0)}, {"xmin": Flux(-1)}])
def test_high_contrast_keeps_its_digits(boundary):
    """A unit flux through a laminate: the drop in u is the sum of the resistances."""
    values = np.where(np.random.default_rng(0).random(64) < 0.5, 1e10 / 3, 1.0)
    raster = pum.Raster(np.tile(values[:, None], 64), SQUARE)
    fine = pum.discretize(Problem(SQUARE, raster, 0, {**boundary, "xmax": Flux(1)}))
    drop = float(sum(1 / Fraction(value) for value in values) / 64)
    for u in [fine.solve(), *fine.solve_many([None, 0.0])]:
        assert np.diff(u([[0, 0.3], [1, 0.7]]))[0] == pytest.approx(drop, rel=1e-9)
        assert u.estimate() < 1e-7


@pytest.mark.parametrize("backend", BACKENDS)
def test_flux_into_a_good_conductor(backend):
    values = np.ones((32, 32))
    values[:12] = 1e12 / 3
    u = pum.discretize(Problem(SQUARE, values, 0, ACROSS), backend=backend).solve()
    assert u.flux("xmin") == pytest.approx(1 / np.mean(1 / values), rel=1e-9)


def test_hopeless_contrast_is_never_silent():
    values = np.ones((32, 32))
    values[8:24, 8:24] = 1e17 / 3
    fine = pum.discretize(Problem(SQUARE, values, 1, {"all": Dirichlet(0)}))
    with pytest.raises((pum.AccuracyWarning, InputError), match="contrast"):
        fine.solve()


def test_energy_error_at_high_contrast():
    fine = pum.discretize(pum.gallery.channels(1e8))
    u = fine.solve()
    assert Solution(fine, 1.001 * u.values).errors(u) == pytest.approx([1e-3] * 3, rel=1e-7)
    assert Solution(fine, u.values + 1).errors(u).energy < 1e-8
    assert Solution(fine, 1.25 * u.values).estimate() == pytest.approx(0.25, rel=1e-7)


def test_norms_against_closed_forms():
    fine = pum.discretize(Problem(Box([0, 0], [2, 1]), np.diag([1, 9])), 1 / 4)
    x, y = fine.nodes.T
    expected = [0.5, np.sqrt((2 / 3 / 4 + 2) / (8 / 3 / 4 + 2)), 3]
    u = Solution(fine, x + y)
    other = pum.discretize(fine.problem, 1 / 3, "skfem-p2")
    coarser = pum.discretize(fine.problem, 1 / 2, "grid")
    references = [Solution(space, space.nodes[:, 0]) for space in (fine, other, coarser)]
    for reference in [*references, lambda p: p[:, 0]]:
        assert u.errors(reference) == pytest.approx(expected)


def test_zero_and_constant_references():
    fine = pum.discretize(Problem(SQUARE, 1, 0, {"all": Dirichlet(0)}), 1 / 8)
    assert fine.solve().errors(fine.solve()) == (0, 0, 0)
    assert fine.solve(1).errors(fine.solve()) == (np.inf,) * 3
    assert fine.solve().estimate() == 0
    flat = pum.discretize(Problem(SQUARE, 3, 0, {"all": Dirichlet(0.7)}), 1 / 8)
    for reference in (Solution(flat, np.full(flat.dim, 0.7)), lambda x: 0.7):
        assert max(flat.solve().errors(reference)) < 1e-12
    assert flat.solve().estimate() == 0


def test_bad_references():
    u = pum.discretize(Problem(SQUARE, 1), 1 / 2).solve()
    with pytest.raises(InputError, match="needs a Solution"):
        u.errors(u.values)
    for box in (Box([0], [1]), Box([1, 0], [2, 1])):
        with pytest.raises(InputError, match="another domain"):
            u.errors(pum.discretize(Problem(box, 1), 1 / 2).solve())


def test_point_values():
    def exact(x):
        return x[:, 0] ** 2 - x[:, 1] ** 2

    u = pum.discretize(Problem(SQUARE, 1, 0, {"all": Dirichlet(exact)}), 1 / 8, "skfem-p2").solve()
    points = np.vstack([[[0, 0], [1, 1], [1, 0.3]], np.random.default_rng(0).random((10**5, 2))])
    for some in (points, points[:5], points[:0]):
        np.testing.assert_allclose(u(some), exact(some), atol=1e-12)
    assert np.array_equal(np.asarray(u), u.values)
    assert "289" in repr(u) and "289 nodes" in repr(u.space)
    with pytest.raises(InputError, match="outside"):
        u([[0.5, 1.001]])
    with pytest.raises(InputError, match="shape"):
        u([0.5, 0.5])


@pytest.mark.parametrize("backend", BACKENDS)
def test_fluxes_add_up(backend):
    u = rough(2, 0, backend, {"all": Dirichlet(lambda x: x[:, 1]), "xmax": Flux(0.25)}).solve()
    sides = [u.flux(side) for side in ("xmin", "xmax", "ymin", "ymax")]
    assert sides[1] == pytest.approx(0.5) and sum(sides) == pytest.approx(-3)
    assert u.flux(lambda x: x[:, 1] < 0.9) + u.flux(lambda x: x[:, 1] >= 0.9) == pytest.approx(-3)
    with pytest.raises(InputError, match="xmin"):
        u.flux("left")


def test_solve_many_keeps_each_source_as_it_was():
    fine, strength = pum.discretize(Problem(SQUARE, 1, 7, ACROSS), 1 / 4), [1.0]
    sources = [None, lambda x: strength[0], Wells([[0.5, 0.5]], 2), *map(float, range(20))]
    solutions = fine.solve_many(iter(sources))
    for u, source in zip(solutions, sources, strict=True):
        np.testing.assert_allclose(u.values, fine.solve(source).values, atol=1e-13)
    strength[0] = 100.0
    assert [-u.flux("all") for u in solutions] == pytest.approx([7, 1, 2, *range(20)], abs=1e-11)
    assert fine.solve_many([]) == []


def test_a_solution_serves_as_a_source():
    fine = pum.discretize(Problem(SQUARE, 1, 0, ACROSS), 1 / 4)
    assert fine.solve(fine.solve()).flux("all") == pytest.approx(-0.5)


def test_flux_with_a_rate_and_terms():
    boundary = {"xmin": Dirichlet(0), "xmax": Flux(5)}
    fine = pum.discretize(Problem(Box([0], [1]), 1, 3, boundary), 1 / 16, "skfem-p2")
    free, x = fine.galerkin.free, fine.nodes[:, 0]
    value, mode = eigsh(fine.stiffness[free][:, free], 1, fine.mass[free][:, free], sigma=0)
    v = np.zeros(fine.dim)
    v[free] = mode[:, 0] / mode[x[free].argmax(), 0]
    u = Solution(fine, v, rate=-value[0] * v, homogeneous=True)
    assert (u.flux("xmin"), u.flux("xmax")) == pytest.approx((-np.pi / 2, 0), rel=1e-5)
    with pytest.raises(InputError, match="not for correctors"):
        u.estimate()
    # u = x² + 3x at the moment when du/dt = 6 solves the heat equation for the source 4.
    for options in ({"source": 4.0}, {"terms": [(None, 2.0), (lambda x: 1, -2.0)]}):
        u = Solution(fine, x**2, remainder=3 * x, rate=np.full(fine.dim, 6.0), **options)
        assert u.flux("xmin") == pytest.approx(-3) and u([[0.5]]) == pytest.approx(1.75)


@pytest.mark.parametrize("backend", BACKENDS)
def test_with_no_path_across_each_piece_is_exactly_constant(backend):
    values = 10 ** np.random.default_rng(0).uniform(0, 4, (9, 8))
    values[4] = 0
    fine = pum.discretize(Problem(SQUARE, values, 0, ACROSS), backend=backend)
    u = fine.solve()
    assert np.array_equal(u.values, fine.nodes[:, 0] < 0.5)
    assert abs(u.flux("xmin")) < 1e-14 * values.max()


@pytest.mark.parametrize("scale", [1e-200, 1e200])
def test_errors_against_a_function_do_not_depend_on_its_size(scale):
    def errors(g):
        u = pum.discretize(Problem(Box([0], [1]), 1, 2 * g, {"all": Dirichlet(0)}), 1 / 8).solve()
        return u.errors(lambda x: g * x[:, 0] * (1 - x[:, 0]))

    assert errors(scale) == pytest.approx(errors(1.0))


def test_a_solution_that_overflows_is_refused():
    fine = pum.discretize(Problem(SQUARE, 1e-200, 1e200, {"all": Dirichlet(0)}), 1 / 4)
    with pytest.raises(InputError, match="overflows"):
        fine.solve()
