"""Any partition, any backend, any geometry, any units: from the problem to the solution."""

import math

import numpy as np
import pytest
import shapely

import meshfree_pum as pum

BOX = pum.Box([0, 0], [1, 1])
BACKENDS = ["skfem", "skfem-p2", "grid"]
GROUNDED = {"all": pum.Dirichlet(0.0)}
FLOW = {"xmin": pum.Dirichlet(1.0), "xmax": pum.Dirichlet(0.0)}


def rough(*shape):
    return np.random.default_rng(0).lognormal(0, 1, shape)


def shepard(domain, count):
    return pum.Shepard.covering(domain, pum.point_cloud(domain, count))


def error(space):
    return space.solve().errors(space.fine.solve()).energy


@pytest.mark.parametrize("backend", BACKENDS)
@pytest.mark.parametrize("pu1", ["hats", "shepard", "split"])
@pytest.mark.parametrize("pu2", ["default", "indicators", "voronoi", "itself"])
def test_each_backend_runs_each_partition(backend, pu1, pu2):
    values = rough(24, 24)
    values[3:20, 11] = 1e4
    fine = pum.discretize(pum.Problem(BOX, pum.Raster(values, BOX), 1.0, FLOW), backend=backend)
    first = pum.Hats(BOX.mesh(4)) if pu1 == "hats" else shepard(BOX, 25)
    first = pum.split_clusters(fine, first) if pu1 == "split" else first
    second = {
        "default": None,
        "indicators": pum.Indicators(BOX.mesh(3)),
        "voronoi": pum.Voronoi(pum.point_cloud(BOX, 20, seed=3)),
        "itself": first,
    }[pu2]
    assert error(pum.multiscale_space(fine, first, pu2=second, patches=pum.Layers(3))) < 0.1


@pytest.mark.parametrize("backend", BACKENDS)
def test_one_dimension_against_the_closed_form(backend):
    line, a = pum.Box([0], [1]), rough(500)
    x = np.linspace(0, 1, 501)
    # a u′ = c − x, and c makes u(1) = 0.
    resistance, moment = np.cumsum(np.diff(x) / a), np.cumsum(np.diff(x**2 / 2) / a)
    c = moment[-1] / resistance[-1]
    exact = c * resistance - moment
    fine = pum.discretize(pum.Problem(line, pum.Raster(a, line), 1.0, GROUNDED), backend=backend)
    for pu1 in (None, pum.Hats(line.mesh(25))):
        u = pum.multiscale_space(fine, pu1).solve()
        assert abs(u(x[1:, None]) - exact).max() < 0.01 * exact.max()
        assert u.flux("xmin") == pytest.approx(-c, rel=1e-3)


@pytest.mark.parametrize("backend", ["skfem", "grid"])
@pytest.mark.parametrize("dim", [2, 3])
def test_a_full_tensor_against_a_linear_solution(dim, backend):
    box, slope = pum.Box([0] * dim, [1] * dim), np.array([1.0, -2.0, 0.5])[:dim]
    tensor = np.array([[3, 1, 0.5], [1, 2, -0.5], [0.5, -0.5, 1]])[:dim, :dim]
    problem = pum.Problem(box, tensor, 0.0, {"all": pum.Dirichlet(lambda x: x @ slope)})
    fine = pum.discretize(problem, 1 / 8, backend=backend)
    u = pum.multiscale_space(fine, shepard(box, 9), patches=pum.Distance(math.inf)).solve()
    np.testing.assert_allclose(u.values, fine.nodes @ slope, atol=1e-9)


@pytest.mark.parametrize("kind", ["diagonal", "full"])
@pytest.mark.parametrize("shape", [(48, 48), (14, 14, 14)])
def test_rough_tensors(shape, kind):
    dim = len(shape)
    box, values = pum.Box([0] * dim, [1] * dim), rough(*shape, dim)
    if kind == "full":
        turn = np.linalg.qr(np.random.default_rng(1).normal(size=(*shape, dim, dim)))[0]
        values = np.einsum("...ak,...k,...bk->...ab", turn, values, turn)
    fine = pum.discretize(pum.Problem(box, pum.Raster(values, box), 1.0, FLOW), backend="grid")
    assert error(pum.multiscale_space(fine)) < {2: 0.05, 3: 0.1}[dim]


@pytest.mark.parametrize("boundary", [None, {"ymin": pum.Dirichlet(0.0)}], ids=["free", "held"])
def test_a_slit_costs_at_most_a_factor_of_two(boundary):
    def source(x):
        return np.cos(np.pi * x[:, 0])

    square = shapely.box(0, 0, 1, 1)
    slit = square - shapely.box(0.499, 0.25, 0.501, 2)
    plain, cut = (
        pum.multiscale_space(
            pum.discretize(pum.Problem(domain, 1.0, source, boundary), 1 / 64), shepard(domain, 100)
        )
        for domain in (square, slit)
    )
    assert error(cut) <= 2 * error(plain)

    # Far from the tip, no function and no patch is on both sides.
    x, y = cut.fine.nodes.T
    left, right = ((side & (y > 0.95)) for side in (x < 0.5, x > 0.5))
    assert not (abs(cut.basis[left]).sum(axis=0) * abs(cut.basis[right]).sum(axis=0)).any()


@pytest.mark.parametrize("backend", BACKENDS)
def test_hats_on_a_mesh_that_the_fine_one_does_not_refine(backend):
    fine = pum.discretize(
        pum.Problem(BOX, pum.Raster(rough(35, 35), BOX), 1.0, FLOW), None, backend
    )

    def with_hats(n):
        options = {"pu2": pum.Indicators(BOX.mesh(n)), "patches": pum.Layers(2)}
        return error(pum.multiscale_space(fine, pum.Hats(BOX.mesh(n)), **options))

    assert with_hats(6) < 1.5 * with_hats(7) < 0.2


@pytest.mark.parametrize("backend", ["skfem", "grid"])
def test_holes_from_a_rasters_zeros(backend):
    values = rough(60, 60) * (np.random.default_rng(2).random((15, 15)) > 0.2).repeat(4, 0).repeat(
        4, 1
    )
    fine = pum.discretize(pum.Problem(BOX, pum.Raster(values, BOX), 0.0, FLOW), backend=backend)
    for pu1, bound in [(None, 0.02), (shepard(BOX, 100), 0.05), (pum.Hats(BOX.mesh(10)), 0.1)]:
        space = pum.multiscale_space(fine, pu1)
        assert error(space) < bound
        assert space.solve().flux("xmin") == pytest.approx(fine.solve().flux("xmin"), rel=bound**2)


def test_each_piece_is_solved_or_named():
    domain = shapely.box(0, 0, 1, 1) | shapely.box(1.02, 0, 2.02, 1)
    held = {"xmin": pum.Dirichlet(2.0)}
    problem = pum.Problem(domain, 1.0, lambda x: np.cos(np.pi * x[:, 1]), held)
    space = pum.multiscale_space(pum.discretize(problem, 1 / 24), shepard(domain, 60))
    u, floating = space.solve(), space.fine.nodes[:, 0] > 1.01
    assert error(space) < 0.1
    assert (space.fine.mass @ u.values)[floating].sum() == pytest.approx(0, abs=1e-12)
    assert u([[1.3, 0.0]])[0] == pytest.approx(1 / np.pi**2, rel=0.03)
    with pytest.raises(pum.InputError, match="piece"):
        space.solve(1.0)


@pytest.mark.parametrize("boundary", ["insulated", "mixed"])
@pytest.mark.parametrize("kind", ["default", "hats", "overlapping", "polygon"])
def test_units_do_not_matter(kind, boundary):
    def errors(length=1.0, offset=0.0, unit=1.0):
        box = pum.Box([offset] * 2, [offset + length] * 2)
        domain, h = box, None
        if kind == "polygon":
            corners = np.array([(0, 0), (1, 0), (1, 0.47), (0.43, 0.61), (0.52, 1), (0, 1)])
            domain, h = shapely.Polygon(offset + length * corners), length / 32
        data = {"xmin": pum.Dirichlet(1.0), "ymin": pum.Flux(unit / length)}
        coefficient = pum.Raster(unit * rough(32, 32), box)
        wells = pum.Wells(offset + length * np.array([[0.21, 0.7], [0.8, 0.2]]), [unit, -unit])
        problem = pum.Problem(domain, coefficient, wells, data if boundary == "mixed" else None)
        fine, options = pum.discretize(problem, h), {}
        if kind == "hats":
            mesh = box.mesh(4)
            options = {"pu1": pum.Hats(mesh), "pu2": pum.Indicators(mesh)}
            options["patches"] = pum.Distance(0.5)
        elif kind == "overlapping":
            options = {"pu1": (cloud := shepard(box, 30)), "pu2": cloud}
        found = pum.multiscale_space(fine, **options).solve().errors(fine.solve())
        return found.l2, found.h1, found.energy

    expected = pytest.approx(errors(), rel=1e-5)
    assert errors(length=1e-6) == expected
    assert errors(length=1e3, offset=6e6) == expected
    assert errors(unit=1e-15) == expected
