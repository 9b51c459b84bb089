"""The tiled engine gives what one saddle-point solve for each patch gives."""

import math

import numpy as np
import pytest
import shapely
from hypothesis import given, reject, settings, strategies as st
from scipy import sparse

import meshfree_pum as pum
import plain_engine
from meshfree_pum.correctors import schedule
from meshfree_pum.space.galerkin import uncorrected

CELLS = {1: 120, 2: 24, 3: 9}
BOUNDARIES = {
    "insulated": None,
    "dirichlet": {"xmin": pum.Dirichlet(lambda x: 1 + x[:, -1]), "xmax": pum.Dirichlet(-0.5)},
    "all": {"all": pum.Dirichlet(lambda x: np.sin(3 * x.sum(axis=1)))},
    "flux": {"xmin": pum.Flux(1.0), "xmax": pum.Flux(-1.0)},
    "mixed": {"xmin": pum.Flux(lambda x: 1 + x[:, -1]), "xmax": pum.Dirichlet(2.0)},
}


def unit_box(dim):
    return pum.Box([0] * dim, [1] * dim)


def rough(dim, cells=None, seed=0):
    return np.random.default_rng(seed).lognormal(0, 1, (cells or CELLS[dim],) * dim)


def fine_space(values, backend="skfem", boundary="insulated"):
    box = unit_box(values.ndim)
    problem = pum.Problem(box, pum.Raster(values, box), 0.0, BOUNDARIES[boundary])
    return pum.discretize(problem, backend=backend)


def hats(fine, n, rule, **options):
    mesh = unit_box(fine.mesh.dim).mesh(n)
    options = {"pu2": pum.Indicators(mesh), "patches": rule, **options}
    return pum.multiscale_space(fine, pum.Hats(mesh), **options)


def shepard(fine, count, seed=0):
    domain = fine.problem.domain
    return pum.Shepard.covering(domain, pum.point_cloud(domain, count, seed))


def assert_close(ours, theirs, tolerance, scale=None):
    assert ours.shape == theirs.shape
    assert abs(ours - theirs).max() <= tolerance * (abs(theirs).max() if scale is None else scale)


def assert_agrees(space, tolerance=1e-8):
    basis, stiffness = plain_engine.build(plain_engine.inputs_of(space))
    fine, galerkin, dim = space.fine, space.galerkin, space.dim
    largest = abs(fine.stiffness).max()
    assert_close(space.basis, basis[:, :dim], tolerance, max(1, abs(basis).max()))
    assert_close(space.stiffness, stiffness[:dim, :dim], tolerance, max(largest, stiffness.max()))
    assert_close(space.mass, space.basis.T @ fine.mass @ space.basis, 1e-11)
    if not galerkin.system.boundary_load.any():
        lift = galerkin.expand(galerkin.lift)
        assert_close(lift, basis[:, [dim]].toarray()[:, 0], tolerance)
    # Each column, the one with the Flux data's corrector included.
    columns = galerkin.expand(np.eye(galerkin.size))
    product = columns.T @ (fine.stiffness @ columns)
    assert_close(galerkin.stiffness.toarray(), product, 1e-10, max(largest, product.max()))
    if space.correctors == "superlocal":  # which trades the constraints for a smaller rim force
        return
    correctors = columns - uncorrected(galerkin.system, galerkin.problem)
    assert abs(galerkin.problem.constraints.matrix.T @ correctors).max() <= tolerance * max(
        1, abs(columns).max()
    )


@pytest.mark.parametrize("boundary", ["insulated", "dirichlet", "mixed"])
@pytest.mark.parametrize("backend", ["skfem", "skfem-p2", "grid"])
@pytest.mark.parametrize("dim", [1, 2, 3])
def test_hats(dim, backend, boundary):
    coarse = {1: 8, 2: 4, 3: 2}[dim]
    cells = 6 if (dim, backend) == (3, "skfem-p2") else {1: 96, 2: 20, 3: 8}[dim]
    assert_agrees(hats(fine_space(rough(dim, cells), backend, boundary), coarse, pum.Layers(1)))


@pytest.mark.parametrize("boundary", ["flux", "all"])
@pytest.mark.parametrize("backend", ["skfem", "skfem-p2", "grid"])
@pytest.mark.parametrize("dim", [1, 2, 3])
def test_shepard_with_every_default(dim, backend, boundary):
    cells = CELLS[dim] * 2 // 3 if backend == "skfem-p2" else CELLS[dim]
    fine = fine_space(rough(dim, cells), backend, boundary)
    assert_agrees(pum.multiscale_space(fine, shepard(fine, {1: 12, 2: 20, 3: 14}[dim])))


@pytest.mark.parametrize("boundary", ["insulated", "dirichlet"])
@pytest.mark.parametrize(
    "rule", [pum.Layers(0), pum.Distance(0.7), pum.Distance(math.inf)], ids=repr
)
@pytest.mark.parametrize("kind", ["hats", "hats twice", "clement", "lumped", "shepard twice"])
def test_from_no_extension_to_the_ideal_corrector(kind, rule, boundary):
    fine = fine_space(rough(2, 32), boundary=boundary)
    pu1 = pum.Hats(unit_box(2).mesh(4)) if "hats" in kind else shepard(fine, 16)
    pu2 = pum.Indicators(pu1.mesh) if kind == "hats" else pu1 if "twice" in kind else None
    operator = pum.Clement(lumped=kind == "lumped")
    space = pum.multiscale_space(fine, pu1, pu2=pu2, patches=rule, interpolation=operator)
    assert_agrees(space, 1e-8 if "hats" in kind else 1e-6)


@pytest.mark.parametrize("boundary", BOUNDARIES)
@pytest.mark.parametrize("dim", [1, 2, 3])
def test_a_single_point(dim, boundary):
    fine = fine_space(rough(dim, 6), boundary=boundary)
    space = pum.multiscale_space(fine, pum.Shepard([[0.4] * dim], 2.0))
    assert space.dim == 1
    assert_agrees(space)
    # With no source the ideal method is exact.
    assert_close(space.solve().values, fine.solve().values, 1e-9)


@pytest.mark.parametrize("boundary", ["insulated", "dirichlet"])
@pytest.mark.parametrize("backend", ["skfem", "grid"])
@pytest.mark.parametrize("pieces", [1, 3])
def test_holes_and_pieces(pieces, backend, boundary):
    values = rough(2, 30)
    values[4:9, 3:12] = values[18:20, 20:28] = values[12, 22] = values[13, 23] = 0
    if pieces == 3:  # a wall along the flow, and an island that no Dirichlet part reaches
        values[:, 15] = 0
        values[14:26, 2:13], values[16:24, 4:11] = 0, 3.0
    fine = fine_space(values, backend, boundary)
    assert_agrees(pum.multiscale_space(fine, shepard(fine, 20)))
    assert_agrees(hats(fine, 3, pum.Layers(1)))
    assert_agrees(hats(fine, 3, pum.Distance(math.inf)))


def test_a_polygon_with_a_hole():
    domain = shapely.box(0, 0, 2, 1) - shapely.box(0.5, 0.3, 0.6, 0.8) - shapely.box(1.5, 0.5, 3, 2)
    fine = pum.discretize(pum.Problem(domain, lambda x: 2 + np.sin(20 * x[:, 0])), 1 / 20)
    assert_agrees(pum.multiscale_space(fine, shepard(fine, 24)))


@pytest.mark.parametrize("boundary", ["insulated", "dirichlet"])
@pytest.mark.parametrize("contrast", [1e-6, 1e6])
def test_high_contrast(contrast, boundary):
    values = np.where(np.random.default_rng(1).random((8, 8)) < 0.4, contrast, 1.0)
    fine = fine_space(np.kron(values, np.ones((4, 4))), boundary=boundary)
    assert_agrees(hats(fine, 4, pum.Layers(1)), 1e-7)
    assert_agrees(hats(fine, 4, pum.Distance(math.inf)), 1e-7)
    assert_agrees(pum.multiscale_space(fine, shepard(fine, 20)), 1e-7)
    assert_agrees(pum.multiscale_space(fine, pum.split_clusters(fine, shepard(fine, 20))), 1e-6)


@pytest.mark.parametrize("ratio", [2, 3, 4])
@pytest.mark.parametrize("m", [0, 1])
@pytest.mark.parametrize("dim", [1, 2])
def test_patches_with_hardly_more_free_nodes_than_constraints(dim, m, ratio):
    assert_agrees(hats(fine_space(rough(dim, 4 * ratio)), 4, pum.Layers(m)))


@pytest.mark.parametrize("m", [1, 10])
def test_the_fine_hats_themselves_need_no_correction(m):
    space = hats(fine_space(rough(2, 6)), 6, pum.Layers(m))
    assert_close(space.basis, space.pu1.evaluate(space.fine.nodes), 1e-8)


@settings(max_examples=60)
@given(
    dim=st.sampled_from([1, 2, 2, 3]),
    backend=st.sampled_from(["skfem", "grid", "skfem-p2"]),
    boundary=st.sampled_from(list(BOUNDARIES)),
    kind=st.sampled_from(["hats", "hats twice", "voronoi", "other cells", "shepard twice"]),
    rule=st.one_of(st.integers(0, 2).map(pum.Layers), st.floats(0, 1.5).map(pum.Distance)),
    holes=st.booleans(),
    seed=st.integers(0, 1000),
)
def test_random_small_settings(dim, backend, boundary, kind, rule, holes, seed):
    random = np.random.default_rng(seed)
    cells = random.integers(*{1: (20, 60), 2: (10, 20), 3: (4, 7)}[dim], size=dim)
    values = random.lognormal(0, 2, cells)
    if holes and dim > 1:
        values[(slice(1, -1),) * dim] *= random.random(cells - 2) < 0.9
    fine = fine_space(values, backend, boundary)
    if "hats" in kind:
        pu1 = pum.Hats(unit_box(dim).mesh(int(random.integers(1, {1: 6, 2: 4, 3: 2}[dim]))))
    else:
        pu1 = shepard(fine, int(random.integers(1, 9)), seed)
    pu2 = pu1 if "twice" in kind else pum.Indicators(pu1.mesh) if kind == "hats" else None
    if kind == "other cells":
        pu2 = pum.Voronoi(random.random((5, dim)))
    try:
        space = pum.multiscale_space(fine, pu1, pu2=pu2, patches=rule)
    except pum.InputError as error:
        assert "too coarse" in str(error)
        reject()
    assert_agrees(space, 1e-6)


# One patch at a time


@pytest.mark.parametrize("boundary", ["insulated", "dirichlet"])
@pytest.mark.parametrize("overlapping", [False, True])
def test_local_correctors_are_the_plain_ones_and_sum_to_the_basis(overlapping, boundary):
    fine = fine_space(rough(2), boundary=boundary)
    pu1 = shepard(fine, 14)
    space = pum.multiscale_space(
        fine, pu1, pu2=pu1 if overlapping else None, patches=pum.Distance(0.1)
    )
    inputs = plain_engine.inputs_of(space)
    plain = plain_engine.local_correctors(inputs, plain_engine.fine_stiffness(inputs))
    wanted = [0, 9]
    total = plain_engine.uncorrected(inputs)[:, wanted].toarray()
    for i, (nodes, columns, values) in enumerate(plain):
        expected = np.zeros((fine.dim, space.dim + 1))
        expected[np.ix_(nodes, columns)] = values
        ours = np.column_stack([space.corrector(i, j).values for j in wanted])
        assert_close(ours, expected[:, wanted], 1e-7, scale=1)
        total += ours

        patch = space.patch(i)
        assert np.array_equal(patch.nodes, nodes)
        assert np.array_equal(patch.support, np.flatnonzero(inputs.weights[:, [i]].toarray()))
        assert np.isin(patch.support, patch.cells).all()
        assert patch.share == pytest.approx(fine.mesh.volumes[patch.cells].sum())
    assert_close(total, space.basis[:, wanted].toarray(), 1e-7)
    assert space.patch_share == pytest.approx(np.mean([space.patch(i).share for i in range(14)]))


@pytest.mark.parametrize("index", [-1, 32, 1.0, True, "0", None])
def test_a_patch_that_does_not_exist_is_refused(index):
    space = hats(fine_space(rough(2, 12)), 4, pum.Layers(0))
    with pytest.raises(pum.InputError, match="from 0 to 31"):
        space.patch(index)
    with pytest.raises(pum.InputError, match="from 0 to 24"):
        space.corrector(0, index)


# A user's own strategies


class Tents(pum.PU1):
    """Tensor products of 1D hats, as a dense array."""

    def __init__(self, n):
        self.tents = lambda x: np.maximum(1 - abs(n * x[:, None] - np.arange(n + 1)), 0)

    def evaluate(self, points):
        x, y = map(self.tents, points.T)
        return (x[:, :, None] * y[:, None]).reshape(len(points), -1)


@pytest.mark.parametrize("boundary", ["insulated", "dirichlet"])
def test_a_users_partitions_rule_and_operator(boundary):
    class Strips(pum.PU2):
        def evaluate(self, points):
            return sparse.coo_matrix(np.floor(6 * points[:, [0]]) == np.arange(6))

    class ToTheRight(pum.PatchRule):
        def extend(self, tiles, supports):
            x = tiles.centers[:, 0]
            return (supports.tiles @ x)[:, None] < x

    class PointValues(pum.Interpolation):
        def constraints(self, sampled):
            return 1e-9 * np.eye(sampled.fine.dim)[:, sampled.pu1.toarray().argmax(axis=0)]

    class WithABubble(pum.Interpolation):
        def functions(self, sampled):
            return sparse.csr_array(np.prod(np.sin(np.pi * sampled.fine.nodes), axis=1)[:, None])

        def constraints(self, sampled):
            return sampled.fine.mass @ sparse.hstack([sampled.pu1, self.functions(sampled)])

    fine = fine_space(rough(2), boundary=boundary)
    assert_agrees(pum.multiscale_space(fine, Tents(3)))
    assert_agrees(pum.multiscale_space(fine, Tents(3), pu2=Tents(2), patches=pum.Layers(0)))
    space = pum.multiscale_space(fine, Tents(3), pu2=Strips(), patches=ToTheRight())
    assert [space.patch(i).share * 6 for i in range(6)] == pytest.approx([6, 5, 4, 3, 2, 1])
    assert_agrees(space)
    space = pum.multiscale_space(fine, Tents(3), interpolation=WithABubble())
    assert space.dim == 17
    assert_agrees(space)
    if boundary == "insulated":
        assert_agrees(pum.multiscale_space(fine, Tents(3), interpolation=PointValues()))


# Large builds run in waves, and free what they have finished


@pytest.mark.parametrize("boundary", ["insulated", "mixed"])
@pytest.mark.parametrize("dim", [1, 2, 3])
def test_waves_give_what_a_kept_build_gives(dim, boundary, monkeypatch):
    fine = fine_space(rough(dim, {1: 400, 2: 40, 3: 12}[dim]), boundary=boundary)
    options = {"pu1": shepard(fine, 40), "patches": pum.Layers(1), "workers": 1}
    kept = pum.multiscale_space(fine, **options)
    monkeypatch.setattr(schedule, "KEPT_BYTES", 0)
    waves = pum.multiscale_space(fine, **options)
    assert kept.galerkin.store.tiles and not waves.galerkin.store.tiles
    assert waves.galerkin.store.tasks == kept.galerkin.store.tasks
    for name in ("basis", "stiffness", "mass"):
        assert_close(getattr(waves, name), getattr(kept, name), 1e-12)
    assert_close(waves.corrector(3, 3).values, kept.corrector(3, 3).values, 1e-12)
    wells = pum.Wells([[0.2] * dim, [0.7] * dim], [1, -1])
    ours, theirs = (space.solve(wells, source_correctors=True) for space in (waves, kept))
    assert_close(ours.values, theirs.values, 1e-9)
    assert ours.flux("xmax") == pytest.approx(theirs.flux("xmax"), rel=1e-9)
