"""Equations that the package has never heard of, given by their element matrices."""

import math
from functools import cache

import numpy as np
import pytest
import skfem
from scipy import sparse
from scipy.sparse.linalg import spsolve
from scipy.spatial import Delaunay
from skfem.helpers import ddot, div, dot, sym_grad

import meshfree_pum as pum
import plain_engine
from meshfree_pum.runtime import require_memory
from meshfree_pum.solvers import choice

SQUARE = pum.Box([0, 0], [1, 1])


@cache
def elasticity(clamped, contrast=100.0, n=32):
    """The arguments of `from_elements` for a plate with stiff spots."""
    mesh = SQUARE.mesh(n)
    element = skfem.ElementVector(skfem.ElementTriP1())
    basis = skfem.Basis(skfem.MeshTri(mesh.points.T.copy(), mesh.cells.T.copy()), element)
    young = np.where(np.sin(19 * mesh.centroids).prod(axis=1) > 0.4, contrast, 1.0)[:, None]
    form = skfem.BilinearForm(
        lambda u, v, _: young * (ddot(sym_grad(u), sym_grad(v)) + div(u) * div(v))
    )
    mass = skfem.BilinearForm(lambda u, v, _: dot(u, v))
    (x, y), first = basis.doflocs, np.arange(basis.N) % 2 == 0
    motions = np.column_stack([first, ~first, np.where(first, -y, x)])
    matrix = mass.assemble(basis)
    load = matrix @ np.where(first, np.cos(3 * y), x * x)
    if not clamped:
        load -= matrix @ motions @ np.linalg.solve(motions.T @ matrix @ motions, motions.T @ load)
    return {
        "nodes": basis.doflocs.T,
        "cell_nodes": basis.element_dofs.T,
        "stiffness": form.elemental(basis).tolocal(),
        "mass": mass.elemental(basis).tolocal(),
        "load": load,
        "fixed": (x == 0) & clamped,
        "near_kernel": motions,
    }


@cache
def resistors(grounded, count=2500):
    random = np.random.default_rng(0)
    nodes = random.random((count, 2))
    triangles = Delaunay(nodes).simplices
    edges = np.unique(np.sort(triangles[:, [[0, 1], [1, 2], [2, 0]]].reshape(-1, 2)), axis=0)
    edges = edges[np.linalg.norm(np.subtract(*nodes[edges.T]), axis=1) < 4 / count**0.5]
    load = np.cos(5 * nodes[:, 0])
    return {
        "nodes": nodes,
        "cell_nodes": edges,
        "stiffness": random.lognormal(0, 2, len(edges))[:, None, None] * [[1, -1], [-1, 1]],
        "mass": np.tile(np.eye(2), (len(edges), 1, 1)),
        "load": load - load.mean(),
        "fixed": (nodes[:, 0] < 0.03) & grounded,
    }


def made(arguments, **changes):
    return pum.FineSpace.from_elements(**arguments | changes)


def plain_solution(arguments):
    cells, size = arguments["cell_nodes"], len(arguments["nodes"])
    place = cells.repeat(cells.shape[1], axis=1).ravel(), np.tile(cells, cells.shape[1]).ravel()
    k, m = (sparse.csr_array((arguments[name].ravel(), place)) for name in ("stiffness", "mass"))
    u, free = np.zeros(size), ~arguments["fixed"]
    if not free.all():
        u[free] = spsolve(k[free][:, free], arguments["load"][free])
        return u
    means = sparse.csr_array(m @ arguments.get("near_kernel", np.ones((size, 1))))
    saddle = sparse.block_array([[k, means], [means.T, None]], format="csc")
    return spsolve(saddle, np.append(arguments["load"], np.zeros(means.shape[1])))[:size]


def partition(name):
    if name == "cloud":
        return pum.Shepard.covering(SQUARE, pum.point_cloud(SQUARE, 36))
    return pum.Hats(SQUARE.mesh(4)) if name == "mesh" else None


@pytest.fixture(params=[elasticity, resistors], ids=["elasticity", "resistors"])
def equation(request):
    return request.param


@pytest.mark.parametrize("held", [True, False])
def test_the_fine_solution_is_scipys(equation, held):
    expected = plain_solution(equation(held))
    assert abs(made(equation(held)).solve().values - expected).max() < 1e-8 * abs(expected).max()


@pytest.mark.parametrize("name", [None, "mesh", "cloud"])
@pytest.mark.parametrize("held", [True, False])
def test_the_tolerance_is_met(equation, held, name):
    fine = made(equation(held))
    space = pum.multiscale_space(fine, partition(name), tol=0.01)
    errors = space.solve().errors(fine.solve())
    assert errors.energy <= 0.01 and errors.l2 < 0.01 and space.dim < fine.dim / 5
    assert space.solve().estimate() == pytest.approx(errors.energy, rel=0.15, abs=1e-8)
    assert space.solve(tol=1e-7).errors(fine.solve()).energy <= 1e-7


@pytest.mark.parametrize("rule", [pum.Layers(1), pum.Distance(math.inf)], ids=repr)
@pytest.mark.parametrize("name", [None, "mesh", "cloud"])
@pytest.mark.parametrize("held", [True, False])
def test_against_the_plain_engine(equation, held, name, rule):
    arguments = elasticity(held, n=16) if equation is elasticity else resistors(held, 700)
    space = pum.multiscale_space(made(arguments), partition(name), patches=rule)
    basis, _ = plain_engine.build(plain_engine.inputs_of(space))
    assert abs(space.basis - basis[:, :-1]).max() < 1e-6 * abs(basis).max()


@pytest.mark.parametrize("held", [True, False])
def test_without_room_for_a_factor_it_iterates(equation, held, monkeypatch):
    monkeypatch.setattr(choice, "require_memory", lambda *_: require_memory(np.inf, "It", ""))
    exact = plain_solution(equation(held))
    assert abs(made(equation(held)).solve().values - exact).max() < 1e-7 * abs(exact).max()


def test_a_free_plate_has_three_rigid_modes_and_survives_saving(tmp_path):
    fine = made(elasticity(False))
    space = pum.multiscale_space(fine, tol=0.01)
    space.save(tmp_path / "plate.pum")
    loaded, exact = pum.load(tmp_path / "plate.pum"), pum.eigenpairs(fine, 6)[0]
    assert max(loaded.solve().errors(space.solve())) < 1e-9
    values, modes = pum.eigenpairs(loaded, 6)
    vectors = np.array([mode.values for mode in modes])
    assert not exact[:3].any() and values == pytest.approx(exact, rel=0.03)
    np.testing.assert_allclose(vectors @ fine.mass @ vectors.T, np.eye(6), atol=1e-9)
    spin = elasticity(False)["near_kernel"][:, 2]
    moved = pum.wave(loaded, [0, 2], velocity=spin, source=0)[-1]
    np.testing.assert_allclose(moved.values, 2 * spin, atol=1e-7)


def test_any_basis_of_the_motions_serves_and_rollers_leave_one():
    arguments = elasticity(False)
    (x, _), first = arguments["nodes"].T, arguments["near_kernel"][:, 0] > 0
    mixed = arguments["near_kernel"] @ np.random.default_rng(0).normal(size=(3, 3))
    fine = made(arguments, near_kernel=mixed, fixed=first & (x == 0))
    assert np.count_nonzero(pum.eigenpairs(fine, 3)[0] == 0) == 1
    u = pum.multiscale_space(fine, partition("mesh"), tol=0.01).solve()
    assert max(u.errors(fine.solve())[::2]) <= 0.01


def test_a_plate_on_faint_springs():
    arguments = elasticity(False)
    motion = arguments["near_kernel"] @ [1.0, -2.0, 3.0]
    fine = made(arguments, stiffness=arguments["stiffness"] + 1e-4 * arguments["mass"])
    for space in (fine, pum.multiscale_space(fine)):
        np.testing.assert_allclose(space.solve(1e-4 * fine.mass @ motion).values, motion, atol=1e-4)


def test_loads_must_balance_in_moment_too():
    fine = made(elasticity(False))
    torque = fine.mass @ (elasticity(False)["near_kernel"] @ [0.5, -0.5, 1])
    with pytest.raises(pum.InputError, match="force or moment"):
        fine.solve(torque)


def test_what_needs_shape_functions_is_refused_by_name(tmp_path):
    fine = made(resistors(True, 700))
    space = pum.multiscale_space(fine)
    u = space.solve()
    for attempt in [
        lambda: u([[0.5, 0.5]]),
        lambda: u.flux("xmin"),
        lambda: u.errors(lambda x: x[:, 0]),
        lambda: u.write(tmp_path / "u.vtu"),
        u.plot,
        lambda: pum.plot.partition(space),
        lambda: space.solve(1.0),
        lambda: space.solve(lambda x: x[:, 0]),
        lambda: space.solve(pum.Wells([[0.5, 0.5]], 1)),
        lambda: space.updated(2.0),
        lambda: pum.check(fine, partition("mesh")),
        lambda: fine.mesh,
    ]:
        with pytest.raises(pum.InputError, match=r"shape functions.*from_elements"):
            attempt()


def altered(name, index, value):
    array = elasticity(True, n=4)[name].copy()
    array[index] = value
    return {name: array}


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        (altered("stiffness", (3, 0, 1), 7.0), r"stiffness\[3\].*not symmetric"),
        (altered("stiffness", (5, 2, 2), -1.0), r"stiffness\[5\].*indefinite"),
        (altered("mass", (5, 2, 2), -1.0), r"mass\[5\].*indefinite"),
        (altered("mass", slice(None), 0.0), "mass is zero"),
        (altered("stiffness", (1, 1, 1), np.nan), r"stiffness\[1, 1, 1\] is nan"),
        (altered("nodes", (2, 0), np.inf), "finite"),
        (altered("load", 4, np.nan), "finite"),
        (altered("cell_nodes", (0, 0), -1), "from 0 to 49"),
        (altered("cell_nodes", (0, 0), 50), "from 0 to 49"),
        (altered("cell_nodes", 0, 3), "twice"),
        ({"cell_nodes": 1.0 * elasticity(True, n=4)["cell_nodes"]}, "integers"),
        ({"nodes": np.ones((51, 2))}, "Unknown 50"),
        ({"nodes": np.ones((2, 50))}, "transpose"),
        ({"stiffness": np.ones((6, 6, 32))}, r"\(32, 6, 6\)"),
        ({"load": np.ones(3)}, r"\(50,\)"),
        ({"fixed": [0, 1]}, "booleans"),
        ({"near_kernel": None}, "every translation and rotation"),
        ({"near_kernel": elasticity(True, n=4)["near_kernel"][:, :2]}, "rotation"),
        ({"near_kernel": np.random.default_rng(0).random((50, 3))}, "do not span"),
        (altered("near_kernel", (slice(None), 2), 1.0), "dependent"),
        ({"near_kernel": np.ones((3, 50))}, r"\(50, r\)"),
    ],
)
def test_bad_arrays_are_refused(changes, message):
    with pytest.raises(pum.InputError, match=message):
        made(elasticity(True, n=4), **changes)


def test_single_precision_matrices_still_float():
    arguments = elasticity(False, n=8)
    fine = made(arguments, stiffness=arguments["stiffness"].astype(np.float32))
    assert fine.solve().errors(made(arguments).solve()).l2 < 1e-3


def test_the_users_arrays_are_copied():
    arguments = {name: np.array(array) for name, array in resistors(True, 700).items()}
    fine = made(arguments)
    for array in arguments.values():
        array[:] = 0
    np.testing.assert_allclose(fine.solve().values, plain_solution(resistors(True, 700)), atol=1e-8)
