"""The fine elastic problem, against closed forms and scikit-fem."""

import numpy as np
import pytest
import shapely
import skfem
from hypothesis import given, strategies as st
from scipy.spatial import KDTree
from skfem.helpers import ddot, dot, sym_grad, trace

import meshfree_pum as pum
from meshfree_pum import Dirichlet, Elasticity, Flux, Wells
from meshfree_pum_skfem import P1

BACKENDS = ["skfem", "skfem-p2", "grid"]
SQUARE = pum.Box([0, 0], [1, 1])
CLAMPED = {"xmin": Dirichlet(0)}


def lame(young, nu, plane="strain"):
    mu = young / (2 * (1 + nu))
    lam = young * nu / ((1 + nu) * (1 - 2 * nu))
    return (2 * lam * mu / (lam + 2 * mu) if plane == "stress" else lam), mu


@pytest.mark.parametrize("backend", BACKENDS)
@pytest.mark.parametrize(("d", "plane"), [(2, "strain"), (2, "stress"), (3, "strain")])
def test_the_patch_test(backend, d, plane):
    rng, (lam, mu) = np.random.default_rng(d), lame(7.0, 0.3, plane)
    slope, box = rng.standard_normal((d, d)), pum.Box([0] * d, [1, 0.8, 0.6][:d])
    stress = lam * np.trace(slope) * np.eye(d) + mu * (slope + slope.T)
    boundary = {"all": Dirichlet(lambda x: x @ slope.T), "xmax": Flux(stress[:, 0])}
    fine = pum.discretize(Elasticity(box, 7.0, 0.3, 0, boundary, plane=plane), 0.3, backend)
    u, points = fine.solve(), rng.random((5, d)) / 2
    assert fine.dim == d * len(fine.nodes)
    assert u.values == pytest.approx(fine.nodes @ slope.T, abs=1e-12)
    assert u(points) == pytest.approx(points @ slope.T)
    assert u.gradient(points) == pytest.approx(np.tile(slope, (5, 1, 1)))
    assert u.flux_density(points) == pytest.approx(np.tile(stress, (5, 1, 1)))
    assert max(u.errors(lambda x: x @ slope.T)) < 1e-9
    principal = np.linalg.eigvalsh(stress)
    if d == 2:
        principal = np.append(principal, 0.3 * principal.sum() * (plane == "strain"))
    differences = principal - np.roll(principal, 1)
    assert u.von_mises(points) == pytest.approx(np.sqrt(differences @ differences / 2))
    assert u.flux("xmax") == pytest.approx(stress[:, 0] * np.prod(box.upper[1:]))
    assert u.flux("all") == pytest.approx(np.zeros(d), abs=1e-11)


@pytest.mark.filterwarnings("ignore:The fine cells")
@pytest.mark.parametrize("backend", [*BACKENDS, "skfem warped", "skfem-p2 warped"])
@pytest.mark.parametrize("d", [2, 3])
def test_the_matrices_are_those_of_scikit_fem(backend, d):
    rng, box, (backend, *warped) = (
        np.random.default_rng(0),
        pum.Box([0] * d, [1] * d),
        backend.split(),
    )
    young, nu, rho = (
        pum.Raster(rng.uniform(*r, (2,) * d), box) for r in [(1, 9), (-0.5, 0.4), (1, 3)]
    )
    domain = box
    if warped:
        mesh = box.mesh(2)
        inner = (mesh.points == 0.5) * rng.uniform(-0.05, 0.05, mesh.points.shape)
        domain = pum.Mesh(mesh.points + inner, mesh.cells)
    problem = Elasticity(domain, young, nu, (1, -2, 3)[:d], density=rho)
    fine = pum.discretize(problem, backend=backend)
    if backend == "grid":
        mesh = (skfem.MeshQuad, skfem.MeshHex)[d - 2].init_tensor(*[np.linspace(0, 1, 3)] * d)
        element = (skfem.ElementQuad1, skfem.ElementHex1)[d - 2]()
    else:
        mesh = (skfem.MeshTri, skfem.MeshTet)[d - 2](fine.mesh.points.T, fine.mesh.cells.T)
        element = getattr(skfem, f"Element{('Tri', 'Tet')[d - 2]}P{1 + (backend != 'skfem')}")()
    basis = skfem.Basis(mesh, skfem.ElementVector(element), intorder=4 - (backend == "grid"))
    centres = mesh.p[:, mesh.t].mean(axis=1).T
    lam, mu = (a[:, None] for a in lame(young(centres), nu(centres)))

    def hooke(u, v, _):
        a, b = sym_grad(u), sym_grad(v)
        return lam * trace(a) * trace(b) + 2 * mu * ddot(a, b)

    forms = hooke, lambda u, v, _: dot(u, v), lambda u, v, _: rho(centres)[:, None] * dot(u, v)
    order = d * KDTree(fine.nodes).query(basis.doflocs.T)[1] + np.arange(basis.N) % d
    ours = fine.stiffness, fine.mass, fine.operator.capacity_matrix
    for form, matrix in zip(forms, ours, strict=True):
        theirs = skfem.BilinearForm(form).assemble(basis).toarray()
        assert abs(matrix.toarray()[np.ix_(order, order)] - theirs).max() < 1e-12 * theirs.max()


def test_a_cantilever_bends_as_timoshenko_and_goodier_found():
    length, c, young, nu = 8.0, 0.5, 1e3, 0.25
    inertia = 2 * c**3 / 3

    def exact(points):
        x, y = points.T
        along = -y * ((6 * length - 3 * x) * x + (2 + nu) * (y**2 - c**2))
        across = 3 * nu * y**2 * (length - x) + (4 + 5 * nu) * c**2 * x + (3 * length - x) * x**2
        return np.column_stack([along, across]) / (6 * young * inertia)

    shear = Flux((0, lambda x: (c**2 - x[:, 1] ** 2) / (2 * inertia)))
    boundary = {"xmin": Dirichlet(exact), "xmax": shear}
    beam = Elasticity(pum.Box([0, -c], [length, c]), young, nu, boundary=boundary, plane="stress")
    for backend, order in zip(BACKENDS, (1, 2, 1), strict=True):
        coarse, u = (pum.discretize(beam, h, backend).solve() for h in (1 / 8, 1 / 16))
        ratio = coarse.errors(exact).energy / u.errors(exact).energy
        assert ratio == pytest.approx(2**order, rel=0.05)
        assert u([[length, 0]]) == pytest.approx(exact(np.array([[length, 0]])), abs=0.03)
        assert u.flux("xmin") == pytest.approx([0, -1], abs=1e-6)


def test_a_slender_cantilever_vibrates_as_a_beam():
    beam = Elasticity(pum.Box([0, 0], [50, 1]), 3.0, 0.3, 0, CLAMPED, density=2.0, plane="stress")
    values, _ = pum.eigenpairs(pum.discretize(beam, 0.5, "skfem-p2"), 2)
    assert values == pytest.approx(np.array([1.8751, 4.6941]) ** 4 * 3 / 24 / 50**4, rel=0.01)


def disc(radius):
    return shapely.Point(0, 0).buffer(radius, quad_segs=32)


def test_lames_thick_ring_floats_under_its_inner_pressure():
    inside = {lambda x: np.hypot(*x.T) < 1.5: Flux(lambda x: x / np.hypot(*x.T)[:, None])}
    u = pum.discretize(Elasticity(disc(2) - disc(1), 5, 0.3, 0, inside), 0.15, "skfem-p2").solve()

    def exact(x):
        return 1.3 / 5 / 3 * (0.4 + 4 / (x**2).sum(axis=1))[:, None] * x

    assert max(u.errors(exact)) < 0.005
    assert u.flux_density([[1.5, 0]])[0] == pytest.approx(np.diag([-7, 25]) / 27, abs=0.01)


def test_kirschs_hole_triples_the_stress():
    def stress(x):
        r2, t = (x**2).sum(axis=1), np.arctan2(x[:, 1], x[:, 0])
        c2, c4, s2, s4 = np.cos(2 * t), np.cos(4 * t), np.sin(2 * t), np.sin(4 * t)
        xy = -(s2 / 2 + s4) / r2 + 1.5 * s4 / r2**2
        xx, yy = 1 - (1.5 * c2 + c4) / r2 + 1.5 * c4 / r2**2, (c4 - c2 / 2) / r2 - 1.5 * c4 / r2**2
        return np.array([[xx, xy], [xy, yy]]).T

    boundary = {
        "xmin": Dirichlet((0, None)),
        "ymin": Dirichlet((None, 0)),
        "xmax": Flux(lambda x: stress(x)[:, 0]),
        "ymax": Flux(lambda x: stress(x)[:, 1]),
    }
    plate = Elasticity(shapely.box(0, 0, 3, 3) - disc(1), 200, 0.3, 0, boundary, plane="stress")
    u, points = pum.discretize(plate, 0.1, "skfem-p2").solve(), np.array([[0, 1], [1, 0], [1, 1.0]])
    assert u.flux_density(points) == pytest.approx(stress(points), abs=0.04)
    assert u.von_mises([[0, 1]]) == pytest.approx(3, rel=0.02)


@given(st.sampled_from(BACKENDS), st.integers(0, 999), st.floats(-0.9, 0.45), st.integers(-9, 9))
def test_point_loads_are_reciprocal_and_the_clamp_bears_them(backend, seed, nu, decades):
    rng, size = np.random.default_rng(seed), 10.0**decades
    box = pum.Box([size, 0], [2 * size, size])
    young = rng.lognormal(20, 2, (4, 4))
    fine = pum.discretize(Elasticity(box, young, nu, 0, CLAMPED), backend=backend)
    (a, b), (f, g) = box.lower + size * rng.uniform(0.1, 1, (2, 2)), rng.standard_normal((2, 2))
    u, v = fine.solve_many([Wells([a], [f]), Wells([b], [g])])
    assert u([b])[0] @ g == pytest.approx(v([a])[0] @ f, rel=1e-7, abs=0)
    assert (u + 2 * v).flux("xmin") == pytest.approx(-f - 2 * g)


def test_each_form_of_a_body_force_gives_the_same_solution():
    fine = pum.discretize(Elasticity(SQUARE, 1, 0.3, (0, -2), CLAMPED), 0.25)
    nodal = np.tile([0, -2.0], (len(fine.nodes), 1))
    load = fine.mass @ nodal.ravel()
    forms = [
        [0, -2],
        np.array([0, -2]),
        lambda x: 0 * x + [0, -2],
        (None, lambda x: -2),
        (0, pum.Raster(np.full((2, 2), -2), SQUARE)),
        pum.Raster(np.tile([0, -2], (2, 2, 1)), SQUARE),
        load,
        load.reshape(-1, 2),
    ]
    for u in fine.solve_many(forms):
        assert u.values == pytest.approx(fine.solve().values)
        assert u.flux("xmin") == pytest.approx([0, 2])
    assert fine.solve(0).flux("xmin") == pytest.approx([0, 0])
    assert fine.solve(Wells([[0.5, 0.5]], [[3, 4]], 0.2)).flux("xmin") == pytest.approx([-3, -4])


def test_a_floating_body_needs_a_balance_of_force_and_of_moment():
    fine = pum.discretize(Elasticity(SQUARE, 1, 0.3), 1 / 7)
    ends = np.array([[0.13, 0.21], [0.84, 0.62]])
    u = fine.solve(Wells(ends, ends - ends[::-1]))
    x, y = fine.nodes.T
    moments = (fine.mass @ u.values.ravel()).reshape(-1, 2)
    assert [*moments.sum(axis=0), x @ moments[:, 1] - y @ moments[:, 0]] == pytest.approx([0] * 3)
    for load in [(0, -1), Wells(ends, [[1, 0], [-1, 0]]), lambda x: (x - 0.5)[:, ::-1] * [1, -1]]:
        with pytest.raises(pum.InputError, match=r"does not balance.*force or moment"):
            fine.solve(load)
    values, _ = pum.eigenpairs(fine, 4)
    assert values[:3].tolist() == [0, 0, 0] and values[3] > 1


def test_a_body_on_rollers_slides_but_bears_its_weight():
    fine = pum.discretize(
        Elasticity(SQUARE, 1, 0, (0, -1), {"ymin": Dirichlet((None, 0))}), 0.5, "skfem-p2"
    )
    y = fine.nodes[:, 1]
    assert fine.solve().values == pytest.approx(np.column_stack([0 * y, y**2 / 2 - y]), abs=1e-12)
    with pytest.raises(pum.InputError, match="does not balance"):
        fine.solve((1, 0))


def test_a_rigid_motion_has_no_error_and_hides_none():
    def turn(x):
        return x[:, ::-1] * [-1, 1] + [3, 1]

    fine = pum.discretize(Elasticity(SQUARE, 1, 0.3, 0, {"xmin": Dirichlet(turn)}), 1 / 8)
    rigid = fine.solve()
    assert rigid.estimate() == 0 and rigid.errors(turn).energy == 0
    once, twice = fine.solve((0, 1e-7)), fine.solve((0, 2e-7))
    assert once.errors(twice).energy == pytest.approx(0.5, rel=1e-4)
    assert once.errors(rigid).energy == np.inf


def test_islands_are_left_out_unless_they_are_loaded():
    young = np.ones((6, 6))
    young[2:5, 2:5], young[3, 3], young[5, 5], young[4, 5], young[5, 4] = 0, 1, 1, 0, 0
    pull = {
        "xmin": Dirichlet((0, None)),
        lambda x: (x[:, 0] > 0.99) & (x[:, 1] < 0.5): Flux((1, 0)),
    }
    fine = pum.discretize(Elasticity(SQUARE, young, 0.3, 0, pull), backend="grid")
    assert fine.left_out == 2
    assert fine.solve().flux("xmin") == pytest.approx([-0.5, 0])
    with pytest.raises(pum.InputError, match=r"piece 2 .* between \(0.5, 0.5\)"):
        pum.discretize(Elasticity(SQUARE, young, 0.3, (0, -1), CLAMPED)).solve()


@pytest.mark.parametrize("backend", BACKENDS[:2])
def test_a_hinge_is_refused_unless_something_stops_it(backend):
    points = [[0, 0], [0, 2], [1, 1], [2, 0], [2, 1.5]]
    bow_tie = pum.Mesh(points, [[0, 1, 2], [2, 3, 4]])
    for boundary in ({}, CLAMPED):
        with pytest.raises(pum.InputError, match=r"vertex at \(1, 1\), and can turn freely"):
            pum.discretize(Elasticity(bow_tie, 1, 0.3, 0, boundary), 0.5, backend)
    held = Elasticity(bow_tie, 1, 0.3, (0, -1), CLAMPED | {"xmax": Dirichlet((0, None))})
    u = pum.discretize(held, 0.5, backend).solve()
    assert u.flux("xmin")[1] == pytest.approx(1.75)
    corners = [[0, 0, 0], [0, 0, 1], [1, 0, 0], [1, 1, 0], [-1, 0, 0], [-1, -1, 0]]
    door = Elasticity(pum.Mesh(corners, [[0, 1, 2, 3], [0, 1, 4, 5]]), 1, 0.3)
    with pytest.raises(pum.InputError, match=r"an edge at \(0, 0, "):
        pum.discretize(door, backend=backend)


def test_locking_is_warned_of_where_it_happens():
    with pytest.warns(pum.AccuracyWarning, match="locking"):
        pum.discretize(Elasticity(SQUARE, 1, 0.49), 0.5, "grid")
    pum.discretize(Elasticity(SQUARE, 1, 0.49), 0.5, "skfem-p2")
    pum.discretize(Elasticity(SQUARE, 1, 0.49, plane="stress"), 0.5)


class Outside(pum.Backend):
    def elements(self, mesh):
        return P1().elements(mesh)


def meshed(*arguments, **options):
    return pum.discretize(Elasticity(SQUARE, *arguments, **options), 0.5)


@pytest.mark.parametrize(
    ("act", "message"),
    [
        (lambda: Elasticity(SQUARE, 1, 0.5), "Poisson's ratio is 0.5"),
        (lambda: Elasticity(SQUARE, 1, np.full((4, 4), -1)), "Poisson's ratio is -1"),
        (lambda: meshed(1, lambda x: x[:, 0]), r"Poisson's ratio is 0.\d+ at \("),
        (lambda: meshed(-1, 0.3), "Young's modulus is -1"),
        (lambda: meshed(1, 0.3, density=0), "density is 0"),
        (lambda: meshed(1, 0.3, plane="flat"), "plane is 'flat'"),
        (lambda: Elasticity(pum.Box([0] * 3, [1] * 3), 1, 0, plane="stress"), "Leave it out"),
        (lambda: Elasticity(pum.Box([0], [1]), 1, 0), "2D or 3D"),
        (lambda: meshed(1, 0.3, 9.81), "source is 9.81, but .* a vector"),
        (lambda: meshed(1, 0.3, (0, 0, 1)), "Give 2 components"),
        (lambda: meshed(1, 0.3, lambda x: x[:, 0]).solve(), "one vector for each point"),
        (lambda: meshed(1, 0.3, 0, {"xmin": Dirichlet(1)}), "on 'xmin' is 1.0, but"),
        (lambda: meshed(1, 0.3, 0, {"xmin": pum.Robin(1)}), "Robin, which Elasticity lacks"),
        (lambda: meshed(1, 0.3).solve(Wells([[0, 0]], [1])), r"one force: \(n, 2\)"),
        (lambda: meshed(1, 0.3).solve(np.ones(9)), r"\(9, 2\), or flat \(18,\)"),
        (lambda: pum.discretize(Elasticity(SQUARE, 1, 0), 1, "fv"), "'fv' lacks elasticity"),
        (lambda: pum.Problem(SQUARE, 1, Wells([[0, 0]], [[1, 0]])), "one number for each point"),
        (lambda: pum.Problem(SQUARE, 1, 0, {"all": Flux((1, 0))}), "vectors are for Elasticity"),
        (
            lambda: pum.discretize(Elasticity(SQUARE, 1, 0), 1, Outside),
            "Outside.* lacks elasticity",
        ),
    ],
)
def test_refusals(act, message):
    with pytest.raises(pum.InputError, match=message):
        act()
