"""Each backend against closed forms."""

import numpy as np
import pytest

import meshfree_pum as pum
from meshfree_pum import Box, Dirichlet, Flux, Problem

DEGREES = {"skfem": 1, "skfem-p2": 2, "grid": 1}
TENSOR = np.array([[2.0, 0.6, -0.3], [0.6, 1.0, 0.2], [-0.3, 0.2, 1.5]])


@pytest.mark.parametrize("tensor", [False, True])
@pytest.mark.parametrize("dim", [1, 2, 3])
@pytest.mark.parametrize("backend", DEGREES)
def test_order(backend, dim, tensor):
    """u = sin(w·x) and A = exp(v·x) B, with Flux data on one side and Dirichlet data elsewhere."""
    w, v = np.array([2.0, 1.0, -1.5])[:dim], np.array([0.7, -0.5, 0.4])[:dim]
    b = TENSOR[:dim, :dim] if tensor else np.eye(dim)

    def exact(x):
        return np.sin(x @ w)

    def coefficient(x):
        return np.exp(x @ v)[:, None, None] * b if tensor else np.exp(x @ v)

    def source(x):
        return np.exp(x @ v) * (w @ b @ w * np.sin(x @ w) - v @ b @ w * np.cos(x @ w))

    outflow = Flux(lambda x: np.exp(x @ v) * np.cos(x @ w) * (b @ w)[0])
    box = Box(np.zeros(dim), [1, 0.75, 0.5][:dim])
    problem = Problem(box, coefficient, source, {"all": Dirichlet(exact), "xmax": outflow})
    n = (16, 8, 4)[dim - 1]
    errors = [pum.discretize(problem, 1 / m, backend).solve().errors(exact) for m in (n, 2 * n)]
    degree = DEGREES[backend]
    assert np.log2(np.divide(*errors)) == pytest.approx([degree + 1, degree, degree], abs=0.2)


@pytest.mark.parametrize("backend", DEGREES)
def test_rough_coefficient_in_1d(backend):
    """−(a u′)′ = 1 with u = 0 at both ends has a u′ = c − x, and the nodal values are exact."""
    a = 10 ** np.random.default_rng(1).uniform(-3, 3, 200)
    edges = np.linspace(0, 1, 201)
    middles = (edges[1:] + edges[:-1]) / 2
    c = (middles / a).sum() / (1 / a).sum()
    exact = np.append(0, np.cumsum((c - middles) / a / 200))
    u = pum.discretize(Problem(Box([0], [1]), a, 1, {"all": Dirichlet(0)}), None, backend).solve()
    np.testing.assert_allclose(u(edges[:, None]), exact, atol=1e-9 * exact.max())
    assert (u.flux("xmin"), u.flux("xmax")) == pytest.approx((-c, c - 1))


@pytest.mark.parametrize("backend", DEGREES)
def test_insulated_box_has_mean_zero(backend):
    def exact(x):
        return np.cos(np.pi * x[:, 0]) * np.cos(np.pi * x[:, 1] / 2)

    problem = Problem(Box([0, 0], [1, 2]), np.diag([1, 4]), lambda x: 2 * np.pi**2 * exact(x))
    fine = pum.discretize(problem, 1 / 24, backend)
    u = fine.solve()
    assert u.errors(exact).l2 < 3e-3
    assert abs((fine.mass @ u.values).sum()) < 1e-13


@pytest.mark.parametrize(("backend", "h"), [("skfem", 0.02), ("skfem-p2", 0.05)])
def test_annulus_flux(data, backend, h):
    mesh = pum.read_mesh(data / "meshes/annulus.msh")
    problem = Problem(mesh, 1, 0, {"inter": Dirichlet(1), "exter": Dirichlet(0)})
    u = pum.discretize(problem, h, backend).solve()
    assert u.flux("exter") == pytest.approx(-u.flux("inter"))
    # Each rim is a regular polygon, which conducts like a circle smaller by about π²/(3n²).
    inner, outer = (1 - np.pi**2 / (3 * len(mesh.boundaries[t]) ** 2) for t in ("inter", "exter"))
    assert u.flux("inter") == pytest.approx(2 * np.pi / np.log(5 * outer / inner), rel=0.012)
    assert u.flux("inter") == pytest.approx(2 * np.pi / np.log(5), rel=0.04)


@pytest.mark.parametrize("backend", DEGREES)
@pytest.mark.parametrize(
    ("length", "offset", "unit"), [(1e-6, 0, 1), (1e3, 6e6, 1e-15), (1, 0, 1e12)]
)
def test_units_do_not_matter(backend, length, offset, unit):
    values = 10 ** np.random.default_rng(0).uniform(-2, 2, (6, 6))
    values[2, 3] = 0

    def answers(length, offset, unit):
        box = Box([offset] * 2, [offset + length] * 2)
        wells = pum.Wells(offset + length * np.array([[0.21, 0.33]]), unit, radius=0.1 * length)
        boundary = {
            "xmin": Dirichlet(1),
            "ymax": Flux(lambda x: unit * (x[:, 0] - offset) / length**2),
        }
        problem = Problem(box, unit * values, wells, boundary)
        rough, u = (pum.discretize(problem, length / n, backend).solve() for n in (6, 12))
        probes = offset + length * np.array([[1, 1], [0.3, 0.1]])
        return [*rough.errors(u), u.flux("xmin") / unit, *u(probes)]

    assert answers(length, offset, unit) == pytest.approx(answers(1, 0, 1), rel=1e-6)
