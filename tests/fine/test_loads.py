"""Sources, boundary data, and their balance."""

import numpy as np
import pytest
from hypothesis import given, strategies as st

import meshfree_pum as pum
from meshfree_pum import Box, Dirichlet, Flux, InputError, Problem, Raster, Wells

SQUARE = Box([0, 0], [1, 1])
BACKENDS = ["skfem", "skfem-p2", "grid"]


def insulated(dim, h, backend="skfem", boundary=None):
    return pum.discretize(Problem(Box([0] * dim, [1] * dim), 1, 0, boundary), h, backend)


def step(x):
    return (x[:, 0] < 0.3137) / 0.3137


def ball(x):
    volume = (2 * 0.13, np.pi * 0.13**2, 4 / 3 * np.pi * 0.13**3)[x.shape[1] - 1]
    return (np.linalg.norm(x - 0.41, axis=1) < 0.13) / volume


def spike(x):
    width = (1e-3, 4e-3, 0.02)[x.shape[1] - 1]
    return np.exp(-(((x - 0.37) / width) ** 2).sum(axis=1)) / (np.sqrt(np.pi) * width) ** x.shape[1]


@pytest.mark.parametrize(
    ("dim", "backend", "bump"),
    [
        *((dim, "skfem", bump) for dim in (1, 2) for bump in (step, ball, spike)),
        (2, "skfem-p2", ball),
        (3, "grid", ball),
        (3, "skfem", spike),
    ],
)
def test_quadrature_error_is_removed_and_one_percent_is_refused(dim, backend, bump):
    fine = insulated(dim, 1 / 4, backend)
    load = fine.system.balanced_load(lambda x: bump(x) - 1)
    assert abs(load.sum()) < 1e-12
    centre = {step: 0.3137 / 2, ball: 0.41, spike: 0.37}[bump]
    assert load @ fine.nodes[:, 0] == pytest.approx(centre - 0.5, abs=1e-3)
    with pytest.raises(InputError, match="does not balance on the domain"):
        fine.solve(lambda x: bump(x) - 0.99)


@pytest.mark.parametrize(
    "source",
    [
        1e-20,
        lambda x: x[:, 0] - 0.499,
        spike,
        Wells([[0.2, 0.2], [0.8, 0.8]], [1, -0.9999]),
        Raster([[1], [-0.999]], SQUARE),
    ],
)
def test_real_imbalance(source):
    with pytest.raises(InputError, match="Dirichlet"):
        insulated(2, 1 / 4).solve(source)


@pytest.mark.parametrize("dim", [1, 2, 3])
@pytest.mark.parametrize("backend", BACKENDS)
def test_flux_balances_a_source(dim, backend):
    fine = insulated(dim, 1 / 3, backend, {"xmax": Flux(-2)})
    u = fine.solve(2)
    assert u.errors(lambda x: 1 / 3 - x[:, 0] ** 2).l2 < (1e-10 if backend == "skfem-p2" else 0.05)
    assert (u.flux("xmax"), u.flux("all")) == pytest.approx((-2, -2))
    assert fine.solve(Wells([[0.1] * dim], 2)).estimate() < 1e-10
    with pytest.raises(InputError, match=r"add up to -0\.02"):
        fine.solve(Wells([[0.1] * dim], 1.98))


@pytest.mark.parametrize("dim", [2, 3])
def test_discontinuous_flux(dim):
    fine = insulated(dim, 1 / 2, "grid", {"ymin": Flux(step), "ymax": Flux(-1)})
    assert fine.solve().flux("ymin") == pytest.approx(1, rel=1e-3)
    with pytest.raises(InputError, match="balance"):
        fine.solve(0.01)


@pytest.mark.parametrize("backend", BACKENDS)
@pytest.mark.parametrize("shape", [(2, 4), (7, 3), (150, 150)])
def test_raster_source_on_any_mesh(backend, shape):
    values = np.zeros(shape)
    values[1, 2] = values.size
    fine = insulated(2, 1 / 4, backend)
    load = fine.system.source_load(Raster(values, SQUARE))
    assert load.sum() == pytest.approx(1, rel=1e-3)
    assert load @ fine.nodes == pytest.approx(np.divide([1.5, 2.5], shape), abs=1e-3)


@given(
    st.sampled_from(BACKENDS),
    st.lists(st.floats(0, 1), min_size=1, max_size=3),
    st.sampled_from([None, 1e-12, 0.01, 0.2, 50]),
)
def test_a_wells_rate_is_exact(backend, point, radius):
    fine = insulated(len(point), 1 / 3, backend)
    load = fine.system.source_load(Wells([point], -3, radius))
    assert load.sum() == pytest.approx(-3, rel=1e-12)
    assert np.linalg.norm(load @ fine.nodes / -3 - point) <= (radius or 0.6) + 1e-9


def test_a_well_is_spread_evenly_over_its_ball():
    fine = insulated(2, 1 / 32, "skfem-p2")
    x = fine.nodes
    load = fine.system.source_load(Wells([[0.4, 0.5], [0, 0]], [1, 0], radius=[0.2, 0.1]))
    assert load @ ((x - [0.4, 0.5]) ** 2).sum(axis=1) == pytest.approx(0.2**2 / 2, rel=0.01)
    corner = fine.system.source_load(Wells([[0, 0]], 1, radius=0.3))
    assert corner @ x == pytest.approx([0.4 / np.pi] * 2, rel=0.01)


def test_a_well_without_radius_fills_its_cell():
    fine = insulated(2, 1 / 4, "grid")
    pixel = np.zeros((4, 4))
    pixel[1, 2] = 16
    loads = map(fine.system.source_load, (Wells([[0.3, 0.7]], 1), Raster(pixel, SQUARE)))
    np.testing.assert_allclose(*loads)


def test_a_ball_does_not_reach_another_piece():
    wall = np.ones((9, 9))
    wall[4] = 0
    fine = pum.discretize(Problem(SQUARE, wall))
    load = fine.system.source_load(Wells([[0.4, 0.5]], 1, radius=0.4))
    assert load[fine.nodes[:, 0] < 0.5].sum() == pytest.approx(1)


def test_bad_sources_and_boundary_values():
    with pytest.raises(InputError, match=r"well.*\(2, 0.5\)"):
        pum.discretize(Problem(SQUARE, 1, Wells([[2, 0.5]], 1)), 0.5)
    with pytest.raises(InputError, match=r"Dirichlet value on 'xmax' is nan at \(1, 0\)"):
        insulated(2, 0.5, boundary={"xmax": Dirichlet(lambda x: x[:, 0] * np.nan)})
    with pytest.raises(InputError, match="selects no facet"):
        insulated(2, 0.5, boundary={lambda x: x[:, 0] > 2: Dirichlet(0)})
    fine = insulated(2, 0.5)
    with pytest.raises(InputError, match="source returned shape"):
        fine.solve(lambda x: x)
    with pytest.raises(InputError, match="solve_many"):
        fine.solve([1.0, [2.0]])
    with pytest.raises(InputError, match="list of sources"):
        fine.solve_many(1.0)


def test_later_entries_win_and_all_gives_way():
    corner, side = [[0, 0]], [[0, 0.5]]
    x, y, rest = ("xmin", Dirichlet(1)), ("ymin", Dirichlet(2)), ("all", Dirichlet(3))

    def solve(*entries):
        return insulated(2, 1 / 4, boundary=dict(entries)).solve()

    assert solve(x, y)(corner) == pytest.approx(2)
    assert solve(y, x)(corner) == pytest.approx(1)
    for u in (solve(x, rest), solve(rest, x)):
        assert u(corner + side) == pytest.approx([1, 1])
    u = solve(x, (lambda p: p[:, 1] > 0.5, Flux(2)))
    assert u(side) == pytest.approx(1) and u([[0, 1]]) > 1.5
    entries = solve(rest, x, y).space.system.terms.boundary.dirichlet_entries
    assert np.bincount(entries).tolist() == [7, 4, 5]


@pytest.mark.parametrize("backend", BACKENDS)
@pytest.mark.parametrize("dim", [1, 2])
def test_a_source_narrower_than_a_cell_keeps_its_mass(dim, backend):
    def bell(x):
        return np.exp(-((x - 0.513) ** 2).sum(axis=1) / 2e-6) / (2e-6 * np.pi) ** (dim / 2)

    u = insulated(dim, 1 / 32, backend, {"all": Dirichlet(0)}).solve(bell)
    assert u.flux("all") == pytest.approx(-1, rel=1e-3)


@pytest.mark.parametrize("h", [1, 1 / 4, 1 / 32])
def test_a_smooth_source_is_sampled_once(h):
    calls = []

    def smooth(x):
        calls.append(len(x))
        return np.exp(-8 * ((x - 0.5) ** 2).sum(axis=1))

    insulated(2, h, boundary={"all": Dirichlet(0)}).solve(smooth)
    assert len(calls) == 1
