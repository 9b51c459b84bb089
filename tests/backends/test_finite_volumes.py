"""The backend "fv" on boxes, against closed forms and a two-point matrix written face by face."""

import meshio
import numpy as np
import pytest
from hypothesis import given, strategies as st
from matplotlib.figure import Figure
from scipy import sparse
from scipy.sparse.linalg import spsolve

import meshfree_pum as pum
import plain_engine

FLOW = {"xmin": pum.Dirichlet(1.0), "xmax": pum.Dirichlet(0.0)}


def volumes(values, boundary=FLOW, source=0.0, sides=None, **terms):
    sides = np.ones(np.ndim(values)) if sides is None else sides
    box = pum.Box(np.zeros(len(sides)), sides)
    problem = pum.Problem(box, pum.Raster(values, box), source, boundary, **terms)
    return pum.discretize(problem, backend="fv")


def rough(*shape, holes=0.0, seed=0):
    random = np.random.default_rng(seed)
    return random.lognormal(0, 1.5, shape) * (random.random(shape) >= holes)


def face_by_face(a, spacing, reaction, transfer):
    """The matrix, and the half cells on xmin, which is Dirichlet. xmax is Robin."""
    voxels = [tuple(index) for index in np.argwhere(a.any(axis=-1))]
    number = {voxel: i for i, voxel in enumerate(voxels)}
    matrix, inlet = sparse.lil_array((len(voxels),) * 2), np.zeros(len(voxels))
    areas = spacing.prod() / spacing
    for voxel, i in number.items():
        halves = a[voxel] * areas / (spacing / 2)
        inlet[i] = halves[0] * (voxel[0] == 0)
        outlet = (voxel[0] == len(a) - 1) / (1 / halves[0] + 1 / (transfer * areas[0]))
        matrix[i, i] += reaction * spacing.prod() + inlet[i] + outlet
        for axis, step in enumerate(np.eye(len(spacing), dtype=int)):
            if (other := tuple(voxel + step)) in number:
                t = 1 / (1 / halves[axis] + spacing[axis] / 2 / (a[other][axis] * areas[axis]))
                pair = [i, number[other]]
                matrix[np.ix_(pair, pair)] += t * np.array([[1, -1], [-1, 1]])
    return matrix.tocsr(), inlet


@given(st.lists(st.integers(1, 5), min_size=1, max_size=3), st.integers(0, 1000))
def test_it_is_the_two_point_scheme(shape, seed):
    random, d = np.random.default_rng(seed), len(shape)
    a = random.lognormal(0, 2, (*shape, d)) * (random.random((*shape, 1)) > 0.3)
    a[(0,) * d] = a[(-1,) * d] = 1.0
    sides = random.uniform(0.5, 3, d)
    boundary = {"xmin": pum.Dirichlet(2.0), "xmax": pum.Robin(0.7)}
    fine = volumes(a, boundary, 3.0, sides, reaction=0.4)
    spacing = sides / shape
    matrix, inlet = face_by_face(a, spacing, 0.4, 0.7)
    assert abs(fine.stiffness - matrix).max() <= 1e-13 * matrix.max()
    assert fine.nodes == pytest.approx((np.argwhere(a.any(axis=-1)) + 0.5) * spacing)
    u, expected = fine.solve(), np.atleast_1d(spsolve(matrix, 2 * inlet + 3 * spacing.prod()))
    assert u(fine.nodes + 0.4 * spacing) == pytest.approx(expected, rel=1e-9)
    assert u.flux("xmin") == pytest.approx(inlet @ (2 - expected), rel=1e-7)
    assert u.flux("all") == pytest.approx((0.4 * expected - 3).sum() * spacing.prod(), rel=1e-7)


@pytest.mark.parametrize("contrast", [10, 1e6, 1e12])
def test_layers_in_series_keep_their_flux_at_any_contrast(contrast):
    layers = np.repeat([contrast, 1, contrast], 8)
    fine = volumes(np.tile(layers[:, None], 24))
    u, exact = fine.solve(), 1 / np.mean(1 / layers)
    assert [u.flux("xmin"), u.flux("xmax")] == pytest.approx([exact, -exact], rel=1e-8)
    coarse = pum.multiscale_space(fine, tol=0.01).solve()
    assert coarse.flux("xmax") == pytest.approx(-exact, rel=1e-3)


def test_flux_and_robin_sides_are_exact_for_a_straight_line():
    boundary = {"xmin": pum.Flux(lambda x: 3 + 0 * x[:, 0]), "xmax": pum.Robin(4.0, 10.0)}
    u = volumes(np.full((6, 3), 2.0), boundary, sides=(1, 5)).solve()
    assert u.errors(lambda x: 10 + 3 / 4 + 1.5 * (1 - x[:, 0])).energy < 1e-12
    assert (2 * u).gradient(u.space.nodes) == pytest.approx(np.tile([-3, 0], (18, 1)))
    assert u.flux_density([[0.99, 4]])[0] == pytest.approx([-3, 0])
    assert [u.flux("xmin"), u.flux("xmax"), u.flux("ymin")] == pytest.approx([15, -15, 0])


def test_the_energy_of_a_solution_is_its_dissipation_whatever_its_level():
    errors = []
    for level in (0.0, 1000.0):
        fine = volumes(
            rough(12, 12), {"xmin": pum.Dirichlet(level + 1), "xmax": pum.Dirichlet(level)}
        )
        u, v = fine.solve(), fine.solve(1.0)
        e = v.values - u.values
        errors += [v.errors(u).energy, (2 * v).errors(2 * u).energy]
        assert errors[-1] ** 2 == pytest.approx(e @ fine.stiffness @ e / u.flux("xmin"))
    assert errors == pytest.approx([errors[0]] * 4)


def test_errors_against_other_spaces_fall_with_h():
    box = pum.Box([0, 0], [1, 1])
    problem = pum.Problem(box, lambda x: 1 + x[:, 0], 1.0, {"all": pum.Dirichlet(0)})
    coarse, fine = (pum.discretize(problem, h, "fv").solve() for h in (1 / 8, 1 / 16))
    for other in (pum.discretize(problem, 1 / 64, name).solve() for name in ("fv", "grid")):
        assert fine.errors(other).energy < 0.5 * coarse.errors(other).energy < 0.15
        assert other.errors(fine).l2 == pytest.approx(fine.errors(other).l2, rel=0.05)


def test_wells_feed_their_voxels_and_idle_islands_are_left_out():
    values = np.ones((8, 8))
    values[3:6, 3:6], values[4, 4] = 0, 1
    fine = volumes(values, {"xmin": pum.Dirichlet(0)})
    assert (fine.left_out, fine.dim) == (1, 55)
    for radius in (None, 0.2):
        u = fine.solve(pum.Wells([[0.9, 0.9]], [2.5], radius))
        assert u.flux("xmin") == pytest.approx(-2.5)
    assert "points" not in vars(fine.mesh.layout)
    assert "cells" not in vars(fine.mesh.layout)


def test_lone_voxels_float_in_an_insulated_body():
    values = rough(24, 24, holes=0.35)
    values[12, 12:14] = 1.0
    fine = volumes(values, None, pum.Wells(np.array([[12.5, 12.5], [12.5, 13.5]]) / 24, [1, -1]))
    assert not fine.stiffness.diagonal().all()
    u = pum.multiscale_space(fine, tol=0.01).solve()
    assert u.errors(fine.solve()).energy <= 1.01 * u.estimate() + 1e-9 <= 0.0101


def test_modes_heat_and_waves_have_the_discrete_closed_forms():
    n, capacity = 20, 3.0
    fine = volumes(np.full(n, 2.0), {"all": pum.Dirichlet(0)}, capacity=capacity, reaction=0.5)
    exact = (2 * (2 * n * np.sin(np.arange(1, 4) * np.pi / 2 / n)) ** 2 + 0.5) / capacity
    assert pum.eigenpairs(fine, 3)[0] == pytest.approx(exact)
    mode = np.sin(np.pi * fine.nodes[:, 0])
    assert pum.heat(fine, [0, 0.1], mode)[1].values == pytest.approx(mode * np.exp(-0.1 * exact[0]))
    swung = pum.wave(fine, [0, 0.1], mode)[1].values
    assert swung == pytest.approx(mode * np.cos(0.1 * exact[0] ** 0.5))


def test_a_full_tensor_and_a_mesh_are_refused():
    box = pum.Box([0, 0], [1, 1])
    assert pum.discretize(pum.Problem(box, np.diag([1.0, 2.0])), 0.5, "fv").dim == 4
    with pytest.raises(pum.InputError, match=r"full tensor.*'grid'"):
        pum.discretize(pum.Problem(box, np.array([[2, 1], [1, 2.0]])), 0.5, "fv")
    with pytest.raises(pum.InputError, match="pixels and voxels"):
        pum.discretize(pum.Problem(box.mesh(2), 1.0), backend="fv")


def shepard(fine, count=16):
    return pum.Shepard.covering(fine.mesh, pum.point_cloud(fine.mesh, count, 0))


PARTITIONS = {
    "fitted": lambda fine: {},
    "hats": lambda fine: {"pu1": pum.Hats(fine.mesh.bounds.mesh(4))},
    "clement": lambda fine: {"pu1": shepard(fine), "interpolation": pum.Clement()},
    "means": lambda fine: {"pu1": shepard(fine), "interpolation": pum.CellMeans()},
    "spectral": lambda fine: {"pu1": shepard(fine), "interpolation": pum.Spectral()},
    "clusters": lambda fine: {
        "pu1": pum.split_clusters(fine, shepard(fine)),
        "interpolation": pum.Clement(lumped=True),
    },
}


@pytest.mark.parametrize("name", PARTITIONS)
def test_every_partition_meets_a_tolerance_and_knows_its_error(name):
    fine = volumes(rough(32, 32, holes=0.1), source=1.0)
    u = pum.multiscale_space(fine, tol=0.01, **PARTITIONS[name](fine)).solve()
    error = u.errors(fine.solve()).energy
    assert error <= 0.01
    assert u.estimate() == pytest.approx(error, rel=0.2, abs=1e-7)


@pytest.mark.parametrize("shape", [(90,), (24, 24), (9, 9, 9)])
def test_the_engine_agrees_with_the_plain_one_and_keeps_a_constant(shape):
    fine = volumes(rough(*shape), {"all": pum.Dirichlet(7.0)})
    pu1 = shepard(fine, 12)
    space = pum.multiscale_space(fine, pu1, patches=pum.Nearest(4))
    basis = plain_engine.build(plain_engine.inputs_of(space))[0]
    assert abs(space.basis - basis[:, : space.dim]).max() < 1e-8
    assert space.solve().values == pytest.approx(7.0, rel=1e-9)


def test_an_updated_space_is_the_one_built_afresh():
    values = rough(24, 24, holes=0.05)
    changed = values * np.where(np.indices(values.shape).sum(axis=0) < 5, 30.0, 1.0)
    old, new = volumes(values), volumes(changed)
    options = {"pu1": shepard(old), "interpolation": pum.CellMeans(), "patches": pum.Nearest(6)}
    space = pum.multiscale_space(old, **options)
    updated = space.updated(pum.Raster(changed, old.mesh.bounds)).solve()
    assert updated.errors(pum.multiscale_space(new, **options).solve()).energy < 1e-9
    with pytest.raises(pum.InputError, match="holes"):
        space.updated(pum.Raster(values + 1, old.mesh.bounds))


def test_a_saved_space_solves_as_before(tmp_path):
    boundary = {"xmin": pum.Dirichlet(1), "ymax": pum.Robin(2, 3), "xmax": pum.Flux(1)}
    fine = volumes(rough(20, 20, holes=0.1), boundary, 1.0, reaction=0.3, capacity=2.0)
    space = pum.multiscale_space(fine)
    space.save(tmp_path / "space.pum")
    loaded = pum.load(tmp_path / "space.pum")
    u, v = space.solve(), loaded.solve()
    assert v(fine.nodes) == pytest.approx(u.values)
    assert v.estimate() == pytest.approx(u.estimate())
    assert [v.flux(where) for where in boundary] == pytest.approx([u.flux(w) for w in boundary])
    assert pum.eigenpairs(loaded, 2)[0] == pytest.approx(pum.eigenpairs(space, 2)[0])


@pytest.mark.parametrize("shape", [(5,), (5, 4), (4, 3, 2)])
def test_files_and_pictures_show_the_voxels_values(shape, tmp_path):
    u = volumes(rough(*shape)).solve()
    u.write(tmp_path / "u.vtu")
    mesh = meshio.read(tmp_path / "u.vtu")
    centres = mesh.points[mesh.cells[0].data].mean(axis=1)[:, : len(shape)]
    assert mesh.cell_data["u"][0] == pytest.approx(u(centres))
    ax = u.plot(Figure().subplots())
    shown = ax.images[0].get_array().data if len(shape) > 1 else ax.lines[0].get_ydata()
    assert np.isin(shown, u.values).all()


def test_check_measures_slopes_between_voxels():
    fine = volumes(np.ones(64))
    report = pum.check(fine, pum.Hats(fine.mesh.bounds.mesh(4)))
    assert not report.failures
    assert report.constants["(PU 1) Lipschitz"] == pytest.approx(2, rel=0.1)


class Chain(pum.Backend):
    """Linear elements in 1D as matrices. With a `power` other than 1 they misuse A."""

    cell_shape = "box"

    def __init__(self, power):
        self.power = power

    def fine_space(self, problem, mesh):
        if mesh.dim > 1:
            raise NotImplementedError
        a, g = (
            f(mesh.centroids) if callable(f) else np.full(len(mesh.cells), f)
            for f in (problem.coefficient, problem.source)
        )
        h = mesh.volumes[:, None, None]
        return pum.FineSpace.from_elements(
            mesh.points,
            mesh.cells,
            a[:, None, None] ** self.power / h * [[1, -1], [-1, 1]],
            h * np.eye(2) / 2,
            load=np.bincount(mesh.cells.ravel(), np.repeat(g * mesh.volumes / 2, 2)),
            fixed=(np.bincount(mesh.cells.ravel()) == 1) & bool(problem.boundary),
        )


def test_check_backend_tests_a_space_that_is_made_directly():
    report = pum.check_backend("fv")
    assert report.ok
    assert min(report.constants[f"order in {d}D"] for d in (1, 2, 3)) > 1.5
    assert pum.check_backend(Chain(1)).ok
    assert [failure[:11] for failure in pum.check_backend(Chain(2)).failures] == ["1D, scaling"]
