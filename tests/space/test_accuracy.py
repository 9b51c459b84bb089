"""Estimates, iteration and tolerances, each against the direct fine solve."""

import numpy as np
import pytest
import shapely
from hypothesis import given, settings, strategies as st
from scipy import ndimage, sparse
from scipy.sparse.linalg import cg

import meshfree_pum as pum
from meshfree_pum.runtime import memory
from meshfree_pum.solvers.iteration import iterate
from meshfree_pum.space import adaptive, defaults

SQUARE = pum.Box([0, 0], [1, 1])
COLD = {"all": pum.Dirichlet(0.0)}


def layer(data, number, source=None):
    problem = pum.gallery.spe10_layer(data / "spe10" / "model2.npz", number)
    return problem if source is None else pum.Problem(problem.domain, problem.coefficient, source)


def image(data, contrast):
    phases = {85: 1.0, 170: 1.0, 255: contrast}
    whole = pum.read_raster(data / "images" / "three_phase_518.tiff", phases=phases)
    return pum.Problem(SQUARE, pum.Raster(whole.values[:96, :96], SQUARE), 1.0, COLD)


def block(data):
    with np.load(data / "spe10" / "model2.npz") as arrays:
        kx, kz = (arrays[name][28:44, :32, :20].T.astype(float) for name in ("kx", "kz"))
    box = pum.Box([0, 0, 0], np.multiply(kx.shape, [20, 10, 2]))
    boundary = {"ymin": pum.Dirichlet(1.0), "ymax": pum.Dirichlet(0.0)}
    return pum.Problem(box, pum.Raster(np.stack([kx, kx, kz], -1), box), 0.0, boundary)


HARD = {
    "arc": lambda data: pum.discretize(pum.gallery.arc(), 1 / 96),
    "flow": lambda data: pum.discretize(layer(data(), 85)),
    "wells": lambda data: pum.discretize(
        layer(data(), 60, pum.Wells([[210, 305], [990, 1905]], [1, -1]))
    ),
    "image": lambda data: pum.discretize(image(data(), 1e6)),
    "channels": lambda data: pum.discretize(pum.gallery.channels(1e7), 1 / 128),
    "block": lambda data: pum.discretize(block(data()), backend="grid"),
}


@pytest.fixture(scope="module", params=HARD)
def hard(request):
    return HARD[request.param](lambda: request.getfixturevalue("data"))


def error_of(u, source=None):
    return u.errors(u.space.fine.solve(source)).energy


def estimate_keeps_its_promise(u):
    return 0.9999 <= u.estimate() / error_of(u) <= 1.1


@pytest.mark.parametrize("tol", [0.1, 0.01])
def test_the_tolerance_is_met_by_a_small_local_space(hard, tol):
    space = pum.multiscale_space(hard, tol=tol)
    u = space.solve()
    assert error_of(u) <= tol
    assert estimate_keeps_its_promise(u)
    assert space.dim < hard.dim / 10
    assert space.patch_share < (0.5 if hard.mesh.dim == 3 else 0.3)

    box = hard.mesh.bounds
    strength = 1e3 if hard.problem.boundary else 1.0  # so that it outweighs any boundary data

    def source(x):
        return strength * np.cos(np.pi * (x - box.lower) / (box.upper - box.lower)).prod(axis=1)

    assert error_of(space.solve(source, source_correctors=True), source) <= 3 * tol


@pytest.mark.parametrize("shepard", [False, True])
def test_a_default_space_knows_its_error_and_iterates_it_away(hard, shepard):
    space = pum.multiscale_space(hard, defaults.partition(hard) if shepard else None)
    u = space.solve()
    assert shepard or error_of(space.solve(source_correctors=True)) < 0.15
    assert estimate_keeps_its_promise(u)
    assert error_of(space.solve(tol=1e-6)) <= 1e-6
    load = hard.system.balanced_load()
    assert iterate(space.galerkin.preconditioner, u.values, load, 1e-6)[1] <= 60


def test_the_estimate_sees_clusters_that_the_space_lacks():
    fine = pum.discretize(pum.gallery.channels(1e8), 1 / 64)
    mesh = SQUARE.mesh(8)
    space = pum.multiscale_space(fine, pum.Hats(mesh), patches=pum.Layers(0))
    assert error_of(space.solve()) > 0.5
    assert estimate_keeps_its_promise(space.solve())


@pytest.mark.parametrize("boundary", [None, COLD])
def test_the_preconditioner_is_symmetric_and_serves_scipy(boundary):
    arc = pum.gallery.arc()
    fine = pum.discretize(pum.Problem(arc.domain, arc.coefficient, arc.source, boundary), 1 / 48)
    operator = pum.multiscale_space(fine).preconditioner()
    a, b = np.random.default_rng(0).normal(size=(2, fine.dim))
    assert a @ (operator @ b) == pytest.approx(b @ (operator @ a), rel=1e-8)

    free = sparse.diags_array(1.0 * ~fine.operator.fixed)
    matrix = free @ fine.stiffness @ free + sparse.diags_array(1.0 * fine.operator.fixed)
    x, status = cg(matrix, free @ fine.system.balanced_load(), M=operator, rtol=1e-10, maxiter=40)
    assert status == 0
    assert np.ptp(x - fine.solve().values) < 1e-7 * np.ptp(x)


def test_source_correctors_make_the_ideal_method_exact():
    arc = pum.gallery.arc()
    fine = pum.discretize(arc, 1 / 32)
    space = pum.multiscale_space(fine, patches=pum.Distance(np.inf))
    sources = [
        pum.Wells([[0.2, 0.3], [0.8, 0.6]], [1, -1]),
        lambda x: np.cos(9 * np.pi * x[:, 0]),
        None,
    ]
    for u, source in zip(space.solve_many(sources, source_correctors=True), sources, strict=True):
        assert max(u.errors(fine.solve(source))) < 1e-9
    assert error_of(space.solve(sources[0]), sources[0]) > 0.1


def test_spectral_on_a_channelised_layer(data):
    problem = layer(data, 85, lambda x: np.cos(np.pi * x[:, 1] / 2200))
    pu1 = pum.Shepard.covering(problem.domain, pum.point_cloud(problem.domain, 100))
    space = pum.multiscale_space(pum.discretize(problem), pu1, interpolation=pum.Spectral())
    assert 100 < space.dim <= 250
    assert space.patch_share < 0.3
    assert error_of(space.solve(source_correctors=True)) <= 0.01


@pytest.mark.parametrize(("threshold", "modes"), [(9, 0), (11, 2), (21, 3), (42, 5)])
def test_spectral_counts_the_neumann_modes_of_a_square(threshold, modes):
    """Their eigenvalues are π²(i² + j²), in units of the cell's side."""
    fine = pum.discretize(pum.Problem(SQUARE, 3.0), 1 / 48, "grid")
    points = [[0.25, 0.25], [0.25, 0.75], [0.75, 0.25], [0.75, 0.75]]
    operator = pum.Spectral(threshold)
    space = pum.multiscale_space(fine, pum.Shepard(points, 0.6), interpolation=operator)
    assert space.dim == 4 * (1 + modes)


@pytest.mark.parametrize("contrast", [1.0, 1e6])
def test_a_users_partition_is_kept_and_its_patches_grow(contrast):
    fine = pum.discretize(pum.gallery.channels(contrast), 1 / 64)
    pu1 = pum.Shepard.covering(SQUARE, pum.point_cloud(SQUARE, 100))
    space = pum.multiscale_space(fine, pu1, patches=pum.Layers(1), tol=0.02)
    assert error_of(space.solve()) <= 0.02
    assert space.pu1 is pu1 or contrast > 1
    assert space.patch_share > pum.multiscale_space(fine, pu1, patches=pum.Layers(1)).patch_share
    settings = {key: getattr(space, key) for key in ("pu1", "pu2", "patches", "interpolation")}
    assert abs(pum.multiscale_space(fine, **settings).basis - space.basis).max() < 1e-8


def test_only_the_patches_near_the_error_grow():
    wells = pum.Wells([[0.05, 0.05], [0.15, 0.1]], [1, -1])
    fine = pum.discretize(pum.Problem(SQUARE, 1.0, wells), 1 / 96)
    start = pum.multiscale_space(fine, patches=pum.Layers(1), tol=0.9)
    space = pum.multiscale_space(fine, patches=pum.Layers(1), tol=error_of(start.solve()) / 3)
    sizes = [np.diff(s.galerkin.problem.patches.indptr) for s in (start, space)]
    assert 0 < np.mean(sizes[1] > sizes[0]) < 0.4
    assert space.galerkin.store.tasks["condense"] == 0


def test_a_tolerance_below_rounding_warns():
    fine = pum.discretize(pum.gallery.channels(1e8), 1 / 64)
    with pytest.warns(pum.AccuracyWarning, match="above tol=1e-16.*rounding"):
        space = pum.multiscale_space(fine, tol=1e-16)
    assert error_of(space.solve()) < 1e-5
    with pytest.warns(pum.AccuracyWarning, match="rounding"):
        assert error_of(space.solve(tol=1e-16)) < 1e-7


def test_running_out_of_memory_returns_the_best_so_far(monkeypatch):
    fine, grown = pum.discretize(pum.gallery.arc(), 1 / 256), adaptive._grown

    def grow_and_run_short(*arguments):
        monkeypatch.setattr(memory, "available_memory", lambda: 0.0)
        return grown(*arguments)

    monkeypatch.setattr(adaptive, "_grown", grow_and_run_short)
    with pytest.warns(pum.AccuracyWarning, match=r"error is 0\.0.*memory"):
        space = pum.multiscale_space(fine, patches=pum.Layers(1), tol=1e-3)
    assert 1e-3 < error_of(space.solve()) < 0.1


def test_updated_checks_the_tolerance_again():
    fine = pum.discretize(pum.gallery.channels(1.0), 1 / 64)
    space = pum.multiscale_space(fine, pum.Hats(SQUARE.mesh(8)), tol=0.05)
    assert error_of(space.updated(2.0).solve()) <= 0.05
    with pytest.warns(pum.AccuracyWarning, match="new coefficient"):
        worse = space.updated(pum.gallery.channels(1e7).coefficient)
    assert error_of(worse.solve()) > 0.05


@pytest.mark.parametrize("tol", [0, 1, -0.1, np.nan, "0.1", True])
def test_bad_tolerances_are_refused(tol):
    with pytest.raises(pum.InputError, match="tol is"):
        pum.solve(pum.gallery.arc(), 1 / 8, tol)


def random_problem(rng):
    """A smooth, two-phase or porous field of any contrast, with a boundary and a source."""
    dim = rng.choice([1, 2, 2, 2, 3])
    shape = rng.integers(*{1: (20, 900), 2: (8, 72), 3: (5, 16)}[dim], dim)
    field = ndimage.gaussian_filter(rng.normal(size=shape), rng.uniform(0, 4, dim))
    field = (field - field.min()) / np.ptp(field)
    kind, decades = rng.integers(3), rng.uniform(0, 9)
    values = 10 ** (decades * (field if kind == 0 else field > np.quantile(field, rng.random())))
    if rng.random() < 0.25:
        values = values[..., None] * 10 ** rng.uniform(-3, 0, dim)
    box = pum.Box(np.zeros(dim), shape * 10 ** rng.uniform(-0.4, 0.4, dim))
    across = {"xmin": pum.Dirichlet(1.0), "xmax": pum.Dirichlet(0.0)}
    if kind == 2 and dim > 1:
        values[rng.random(shape) < 0.2] = 0.0
        return pum.Problem(box, pum.Raster(values, box), 0.0, across)
    source, boundary = [
        (0.0, across),
        (1.0, COLD),
        (0.0, {"xmin": pum.Flux(1.0), "xmax": pum.Dirichlet(3.0)}),
        (pum.Wells(rng.random((2, dim)) * box.upper, [1, -1]), None),
    ][rng.integers(4)]
    return pum.Problem(box, pum.Raster(values, box), source, boundary)


@settings(max_examples=40)
@given(st.integers(0, 2**32 - 1))
def test_random_problems_meet_the_tolerance(seed):
    rng = np.random.default_rng(seed)
    fine = pum.discretize(random_problem(rng), backend=rng.choice(["skfem", "grid"]).item())
    tol = 10 ** rng.uniform(-3, -0.7)
    assert error_of(pum.multiscale_space(fine, tol=tol).solve()) <= tol
    plain = pum.multiscale_space(fine, defaults.partition(fine)).solve()
    assert error_of(plain) < 1e-5 or estimate_keeps_its_promise(plain)


def thin_problem(rng):
    """Thin barriers and thin conductors, and a space that is often too poor for them."""
    dim = rng.choice([1, 2, 2, 2, 2, 3])
    shape = rng.integers(*{1: (100, 600), 2: (24, 56), 3: (10, 15)}[dim], dim)
    backend = rng.choice(["skfem", "grid", "fv", "skfem-p2"][: 3 + (dim < 3)]).item()
    x = np.moveaxis(np.indices(shape), 0, -1) + 0.5
    values, decades = np.ones(shape), rng.uniform(1, 9)
    signs = [[-1], [-1], [1], [-1, 1]][rng.integers(4)]
    for _ in range(rng.integers(1, 5)):
        centre, normal = rng.uniform(0.1, 0.9, dim) * shape, rng.normal(size=dim)
        wall, radius = (x - centre)[..., 0], np.linalg.norm(x - centre, axis=-1)
        distance = [
            wall,
            np.where(radius < 1.5, np.inf, wall),  # with a pinhole
            (x - centre) @ normal / np.linalg.norm(normal),
            radius - rng.uniform(1.5, shape.min() / 3),  # a closed shell
        ][rng.integers(4)]
        values[abs(distance) < rng.uniform(0.5, 1.2)] = 10 ** (
            rng.choice(signs) * decades / len(signs)
        )
    stretch = 10 ** rng.uniform(-1, 1, dim) if rng.random() < 0.3 else 1.0
    box = pum.Box(np.zeros(dim), shape * stretch)
    source, boundary, reaction = [
        (0.0, {"xmin": pum.Dirichlet(1.0), "xmax": pum.Dirichlet(0.0)}, 0.0),
        (0.0, {"xmin": pum.Dirichlet(1.0), "xmax": pum.Dirichlet(0.0)}, 0.0),
        (0.0, {"xmin": pum.Robin(1.0, 1.0), "xmax": pum.Dirichlet(0.0)}, 0.0),
        (1.0, {"all": pum.Dirichlet(0.0)}, 0.0),
        (pum.Wells(rng.random((2, dim)) * box.upper, [1, -1]), None, 0.0),
        (pum.Wells(rng.random((1, dim)) * box.upper, [1]), None, 10 ** rng.uniform(-12, 0)),
    ][rng.integers(6)]
    problem = pum.Problem(box, pum.Raster(values, box), source, boundary, reaction=reaction)
    fine, kind = pum.discretize(problem, backend=backend), rng.integers(3)
    if kind == 0:
        return fine, pum.multiscale_space(fine)
    hats = pum.Hats(box.mesh(int(rng.integers(2, 5))))
    return fine, pum.multiscale_space(fine, hats, patches=pum.Layers(int(kind) - 1))


@pytest.mark.parametrize("seed", range(25))
def test_thin_features_deceive_neither_the_estimate_nor_the_iteration(seed):
    rng = np.random.default_rng(seed)
    _, space = thin_problem(rng)
    u, tol = space.solve(), 10 ** rng.uniform(-5, -0.3)
    assert error_of(u) < 1e-6 or estimate_keeps_its_promise(u)
    assert error_of(space.solve(tol=tol)) <= tol


@pytest.mark.parametrize("backend", ["grid", "fv", "skfem-p2"])
@pytest.mark.parametrize("barrier", [1e-6, 1e-10])
def test_an_error_far_larger_than_the_solution(backend, barrier):
    """Little passes a wall, so the solution has little energy, and a blurred step has much."""
    values = np.ones((48, 48))
    values[19] = barrier
    across = {"xmin": pum.Dirichlet(1.0), "xmax": pum.Dirichlet(0.0)}
    fine = pum.discretize(
        pum.Problem(SQUARE, pum.Raster(values, SQUARE), 0.0, across), None, backend
    )
    space = pum.multiscale_space(fine, pum.Hats(SQUARE.mesh(4)), patches=pum.Layers(0))
    assert error_of(space.solve()) > 20
    assert estimate_keeps_its_promise(space.solve())
    assert error_of(space.solve(tol=0.5)) <= 0.5


def graded():
    mesh = SQUARE.mesh(48)
    return pum.Problem(pum.Mesh(mesh.points**4, mesh.cells), 1.0, 1.0, COLD)


def porous():
    open_pixels = ndimage.gaussian_filter(np.random.default_rng(1).normal(size=(50, 50)), 0.7) > 0
    return pum.Problem(SQUARE, pum.Raster(1.0 * open_pixels, SQUARE), 1.0, COLD)


AWKWARD = {
    "graded": lambda: pum.discretize(graded()),
    "pores with no free node": lambda: pum.discretize(porous()),
    "anisotropic": lambda: pum.discretize(
        pum.Problem(SQUARE, np.diag([1, 1e-6]), 1.0, COLD), 1 / 64, "grid"
    ),
    "thin neck": lambda: pum.discretize(
        pum.Problem(shapely.box(0, 0, 1, 1) | shapely.box(1, 0.5, 2, 0.51), 1.0, 1.0, COLD), 0.03
    ),
    "long strip": lambda: pum.discretize(
        pum.Problem(pum.Box([0, 0], [100, 1]), 1.0, 1.0, {"xmin": pum.Dirichlet(0.0)}), 0.25
    ),
}


@pytest.mark.parametrize("name", AWKWARD)
def test_the_defaults_cope_with_awkward_geometry(name):
    fine = AWKWARD[name]()
    space = pum.multiscale_space(fine, tol=0.05)
    assert error_of(space.solve()) <= 0.05
    assert space.patch_share < 0.35
    assert error_of(space.updated(fine.problem.coefficient).solve()) <= 0.05
    assert np.linalg.eigvalsh(space.mass.toarray())[0] > 0
    assert error_of(pum.multiscale_space(fine).solve(tol=1e-4)) <= 1e-4


def test_a_fitted_space_updates_like_a_fresh_build():
    problem = pum.gallery.channels(1e4)
    space = pum.multiscale_space(pum.discretize(problem, 1 / 128), tol=0.2)

    def with_inclusion(x):
        return np.where(np.linalg.norm(x - 0.06, axis=1) < 0.015, 1e4, problem.coefficient(x))

    new = space.updated(with_inclusion)
    settings = {key: getattr(space, key) for key in ("pu1", "pu2", "patches", "interpolation")}
    fresh = pum.multiscale_space(new.fine, **settings)
    assert abs(new.basis - fresh.basis).max() < 1e-8
    assert new.galerkin.store.tasks["solve"] < fresh.galerkin.store.tasks["solve"] / 4


@pytest.mark.parametrize("boundary", [None, {"xmin": pum.Dirichlet(1.0)}])
def test_a_large_basis_is_rounded_only_where_the_tolerance_allows(boundary, monkeypatch, tmp_path):
    box = pum.Box([0, 0], [1, 1])
    rough = pum.Raster(np.random.default_rng(0).lognormal(0, 1, (48, 48)), box)
    fine = pum.discretize(
        pum.Problem(box, rough, lambda x: x[:, 0] - 0.5, boundary), backend="grid"
    )
    double = pum.multiscale_space(fine, tol=0.01)
    monkeypatch.setattr("meshfree_pum.space.galerkin._LARGE_BASIS", 0)
    single = pum.multiscale_space(fine, tol=0.01)
    assert 2 * single.galerkin.basis.nbytes == double.galerkin.basis.nbytes
    product = single.basis.T @ fine.stiffness @ single.basis
    assert abs(single.stiffness - product).max() < 1e-12 * product.max()
    single.save(tmp_path / "space.pum")
    wells, points = pum.Wells([[0.2, 0.2], [0.7, 0.9]], [1, -1]), [[0.5, 0.5], [0.1, 0.8]]
    for space in (single, pum.load(tmp_path / "space.pum")):
        assert space.galerkin.basis.nbytes == single.galerkin.basis.nbytes
        assert 0 < space.solve().errors(double.solve()).energy < 1e-4
        assert space.solve(wells)(points) == pytest.approx(double.solve(wells)(points), abs=1e-5)
    assert pum.multiscale_space(fine, tol=1e-6).solve().errors(fine.solve()).energy <= 1e-6
