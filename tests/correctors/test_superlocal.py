"""Superlocal correctors: against the plain engine, identities, and the classical ones."""

import math
import pickle
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import shapely
from hypothesis import given, reject, settings, strategies as st
from scipy.ndimage import gaussian_filter

import meshfree_pum as pum
import plain_engine

SQUARE = pum.Box([0, 0], [1, 1])
ROUGH = np.random.default_rng(0).lognormal(0, 1, (40, 40))
MIXED = {"xmin": pum.Dirichlet(lambda x: 1 + x[:, -1]), "xmax": pum.Robin(3.0, 1.0)}


def fine_space(values=ROUGH, boundary=None, backend="skfem"):
    box = pum.Box([0] * values.ndim, [1] * values.ndim)
    problem = pum.Problem(box, pum.Raster(values, box), lambda x: x[:, 0] - 0.5, boundary)
    return pum.discretize(problem, backend=backend)


def shepard(count, domain=SQUARE, seed=0):
    return pum.Shepard.covering(domain, pum.point_cloud(domain, count, seed))


def choices(name):
    mesh, cloud = SQUARE.mesh(6), shepard(49)
    return {
        "hats": {"pu1": pum.Hats(mesh), "pu2": pum.Indicators(mesh), "patches": pum.Layers(2)},
        "shepard": {"pu1": cloud, "patches": pum.Layers(2)},
        "clement": {"pu1": cloud, "patches": pum.Layers(2), "interpolation": pum.Clement()},
        "overlapping": {"pu1": cloud, "pu2": cloud, "patches": pum.Layers(1)},
        "spectral": {"pu1": cloud, "patches": pum.Layers(2), "interpolation": pum.Spectral()},
    }[name]


@pytest.fixture(params=["hats", "shepard", "clement", "overlapping", "spectral"])
def options(request):
    return choices(request.param) | {"correctors": "superlocal"}


@pytest.mark.parametrize("boundary", [None, MIXED], ids=["insulated", "mixed"])
def test_the_plain_engine_agrees_and_the_classical_error_is_cut(options, boundary):
    fine = fine_space(boundary=boundary)
    space = pum.multiscale_space(fine, **options)
    basis = plain_engine.build(plain_engine.inputs_of(space))[0][:, :-1]
    assert abs(space.basis - basis).max() < 1e-6 * abs(basis).max()
    classical = pum.multiscale_space(fine, **options | {"correctors": "classical"})
    ours, theirs = (
        s.solve(source_correctors=True).errors(fine.solve()) for s in (space, classical)
    )
    assert ours.energy < theirs.energy / 3


def test_the_functions_sum_to_one_and_to_their_local_correctors(options):
    space = pum.multiscale_space(fine_space(), **options)
    values = space.pu1.evaluate(space.fine.nodes).toarray()
    np.testing.assert_allclose(space.basis[:, : values.shape[1]].sum(axis=1), 1, atol=1e-8)
    total = sum(space.corrector(i, 20).values for i in range(len(space.galerkin.alphas)))
    np.testing.assert_allclose(
        values[:, 20] + total, space.basis[:, [20]].toarray()[:, 0], atol=1e-8
    )


def test_an_update_a_rebuild_an_executor_and_a_file_give_the_same_space(options, tmp_path):
    changed = ROUGH.copy()
    changed[30:32, 7:9] *= 50
    fresh = pum.multiscale_space(fine_space(changed, MIXED), **options)
    own = {name: getattr(fresh, name) for name in ("pu1", "pu2", "patches", "interpolation")}
    own["patches"] = pickle.loads(pickle.dumps(own["patches"]))
    fresh.save(tmp_path / "space.pum")
    with ThreadPoolExecutor(2) as pool:
        rebuilt = pum.multiscale_space(fresh.fine, executor=pool, **own)
    old = pum.multiscale_space(fine_space(ROUGH, MIXED), **options)
    wells = pum.Wells([[0.3, 0.4]], 1.0)
    for space in (old.updated(changed), rebuilt, pum.load(tmp_path / "space.pum")):
        assert space.correctors == "superlocal" and abs(space.basis - fresh.basis).max() < 1e-9
        ours, theirs = (s.solve(wells, source_correctors=True) for s in (space, fresh))
        assert max(ours.errors(theirs)) < 1e-8


def test_the_default_kind():
    fine, rule = fine_space(ROUGH[:16, :16]), pum.Layers(1)

    def kind(**options):
        return pum.multiscale_space(fine, **options).correctors

    assert kind() == kind(tol=0.1) == kind(patches=rule, tol=0.1) == "superlocal"
    assert kind(patches=rule) == kind(correctors="classical") == "classical"
    assert pum.multiscale_space(fine, patches=rule).patches is rule
    carried = pum.multiscale_space(fine, patches=rule, correctors="superlocal").patches
    assert carried.m == 1 and kind(patches=carried) == "superlocal"
    assert pum.multiscale_space(fine, patches=carried, correctors="classical").patches is rule
    for bad in ("SLOD", 1, ["classical"]):
        with pytest.raises(pum.InputError, match=r"correctors is .*superlocal"):
            kind(correctors=bad)


@settings(max_examples=40)
@given(
    dim=st.sampled_from([1, 2, 2, 2, 3]),
    backend=st.sampled_from(["skfem", "grid"]),
    boundary=st.sampled_from([None, MIXED, {"all": pum.Dirichlet(0.0)}]),
    operator=st.sampled_from([None, pum.Clement(), pum.Spectral()]),
    layers=st.integers(0, 3),
    spread=st.sampled_from([0, 1, 4]),
    seed=st.integers(0, 1000),
)
def test_it_is_never_clearly_worse(dim, backend, boundary, operator, layers, spread, seed):
    random = np.random.default_rng(seed)
    fine = fine_space(
        random.lognormal(0, spread, ({1: 200, 2: 32, 3: 10}[dim],) * dim), boundary, backend
    )
    pu1 = shepard(int(random.integers(3, 30)), fine.problem.domain, seed)
    options = {"patches": pum.Layers(layers), "interpolation": operator}
    try:
        spaces = [
            pum.multiscale_space(fine, pu1, correctors=kind, **options)
            for kind in ("superlocal", "classical")
        ]
    except pum.InputError:
        reject()
    for corrected in (False, True):
        ours, theirs = (
            s.solve(source_correctors=corrected).errors(fine.solve()).energy for s in spaces
        )
        assert ours <= 1.5 * theirs + 1e-7


@pytest.mark.parametrize("angle", [0, 0.3, math.pi / 4, math.pi / 2])
@pytest.mark.parametrize("ratio", [4, 30, 1e4])
def test_the_default_space_follows_any_anisotropy(ratio, angle):
    turn = np.array([[math.cos(angle), -math.sin(angle)], [math.sin(angle), math.cos(angle)]])
    problem = pum.Problem(
        SQUARE, turn @ np.diag([ratio, 1]) @ turn.T, 1, {"ymin": pum.Dirichlet(0)}
    )
    fine = pum.discretize(problem, 1 / 64)
    u = pum.multiscale_space(fine).solve()
    assert u.errors(fine.solve()).energy <= 0.05
    assert angle or u([[0.5, 1]]) == pytest.approx(0.5, rel=0.01)


def test_points_graded_towards_a_corner_do_no_harm():
    ell = shapely.box(-1, -1, 1, 1) - shapely.box(0, -2, 2, 0)
    grid = pum.Box([-1, -1], [1, 1]).mesh(80)
    kept = (grid.centroids[:, 0] < 0) | (grid.centroids[:, 1] > 0)
    mesh = pum.Mesh(grid.points * abs(grid.points).max(axis=1)[:, None] ** 1.5, grid.cells[kept])
    fine = pum.discretize(pum.Problem(mesh, 1.0, 1.0, {"all": pum.Dirichlet(0)}))
    even, angles = pum.point_cloud(ell, 100), (np.arange(6) + 0.5) * np.pi / 4
    ring, errors = np.column_stack([np.cos(angles), np.sin(angles)]), []
    for rings in (1, 7):
        points = [
            even[np.linalg.norm(even, axis=1) > 0.25],
            *(0.2 * ring / 2**k for k in range(rings)),
        ]
        space = pum.multiscale_space(fine, pum.Shepard.covering(ell, np.vstack(points)))
        errors.append(space.solve().errors(fine.solve()).energy)
    layered = pum.multiscale_space(fine, space.pu1, patches=pum.Layers(3))
    assert errors[1] < 1.5 * errors[0] and errors[1] < layered.solve().errors(fine.solve()).energy


@pytest.mark.parametrize("contrast", [1e10, 1e12])
def test_rounding_does_not_strain_good_conductors(contrast):
    noise = gaussian_filter(np.random.default_rng(0).normal(size=(48, 48)), 1.5)
    values = pum.Raster(np.where(noise > 0.8 * noise.std(), contrast, 1.0), SQUARE)
    problem = pum.Problem(SQUARE, values, 1.0, {"xmin": pum.Dirichlet(0.0)})
    fine = pum.discretize(problem, backend="grid")
    space = pum.multiscale_space(fine, correctors="superlocal")
    assert space.solve().errors(fine.solve()).energy < 0.03
