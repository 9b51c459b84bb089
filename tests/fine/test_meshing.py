"""The mesh size, holes, pieces and islands."""

from types import SimpleNamespace

import numpy as np
import psutil
import pytest
import shapely

import meshfree_pum as pum
from meshfree_pum import Box, Dirichlet, Flux, InputError, Problem, Raster, Wells

SQUARE = Box([0, 0], [1, 1])
ACROSS = {"xmin": Dirichlet(1), "xmax": Dirichlet(0)}


def moat():
    """An island of 2 × 2 pixels in a ring of holes."""
    values = np.ones((8, 8))
    values[2:6, 2:6], values[3:5, 3:5] = 0, 1
    return values


@pytest.mark.parametrize("h", [0, -1, np.nan, np.inf, "fine", (0.1, 0.1), True, None, 1e-9, 1e-320])
def test_bad_h(h):
    with pytest.raises(InputError, match=r"\bh\b"):
        pum.discretize(Problem(SQUARE, 1), h)


def test_a_mesh_must_fit_in_the_memory_that_is_left(monkeypatch):
    memory = SimpleNamespace(total=2**40, available=2**26)
    monkeypatch.setattr(psutil, "virtual_memory", lambda: memory)
    with pytest.raises(InputError, match=r"h = 0.002 .* 5e\+05 cells.* GiB.*larger h"):
        pum.discretize(Problem(SQUARE, 1), 0.002)


@pytest.mark.parametrize(
    ("h", "shape"), [(None, (3, 10)), (0.1, (12, 10)), (0.07, (15, 20)), (1 / 30, (30, 30))]
)
def test_cells_align_with_pixels(h, shape):
    assert pum.discretize(Problem(SQUARE, np.ones((3, 10))), h, "grid").mesh.shape == shape


def test_h_on_a_plain_box():
    for h, shape in [(0.1, (3, 10)), (1 / 49, (15, 49)), (5, (1, 1))]:
        assert pum.discretize(Problem(Box([0, 0], [0.3, 1]), 1), h, "grid").mesh.shape == shape


def test_h_from_a_source_raster_or_a_cropped_one():
    raster = Raster(np.ones((8, 4)), SQUARE)
    assert pum.discretize(Problem(SQUARE, 1, raster), backend="grid").mesh.shape == (8, 4)
    cropped = Problem(Box([0.25, 0], [1, 0.5]), raster)
    assert pum.discretize(cropped, backend="grid").mesh.shape == (6, 2)


@pytest.mark.parametrize("domain", [SQUARE, SQUARE.mesh(2), shapely.box(0, 0, 1, 1)])
def test_cells_larger_than_pixels_warn(domain):
    problem = Problem(domain, Raster(np.ones((16, 16)), SQUARE))
    with pytest.warns(pum.AccuracyWarning, match="h=0.0625"):
        pum.discretize(problem, 1 / 4)
    assert pum.discretize(problem, 1 / 16).dim >= 17**2


@pytest.mark.parametrize("backend", ["skfem", "skfem-p2", "grid"])
def test_holes_are_the_limit_of_a_poor_conductor(backend):
    fine = pum.discretize(Problem(SQUARE, moat(), 0, ACROSS), backend=backend)
    limit = pum.discretize(Problem(SQUARE, moat() + 1e-9, 0, ACROSS), backend=backend)
    assert fine.solve().flux("xmin") == pytest.approx(limit.solve().flux("xmin"), rel=1e-7)
    assert fine.left_out == (4 if backend == "grid" else 8)
    assert f"{fine.left_out} cut-off cells left out" in repr(fine)
    assert limit.left_out == 0 and "left out" not in repr(limit)
    with pytest.raises(InputError, match="hole"):
        fine.solve()([[0.5, 0.5]])


def test_pixels_that_touch_at_a_corner_do_not_conduct():
    u = pum.discretize(Problem(SQUARE, Raster(np.eye(2), SQUARE), 0, ACROSS), 1 / 8).solve()
    assert u.flux("xmin") == pytest.approx(0, abs=1e-12)
    assert u([[0.25, 0.25], [0.75, 0.75]]) == pytest.approx([1, 0])
    assert u.estimate() == 0


def test_an_island_that_is_fed_is_kept():
    pair = Wells([[0.4, 0.4], [0.6, 0.6]], [1, -1])
    fine = pum.discretize(Problem(SQUARE, moat(), pair, ACROSS))
    u = fine.solve()
    assert fine.left_out == 0
    assert u([[0.4, 0.4]])[0] == pytest.approx(-u([[0.6, 0.6]])[0]) != 0
    with pytest.raises(InputError, match=r"piece 2 of.*\(0.375, 0.375\) and \(0.625, 0.625\)"):
        fine.solve(1.0)


def test_the_far_tail_of_a_source_does_not_feed_an_island():
    problem = Problem(SQUARE, moat(), lambda x: np.exp(-300 * (x**2).sum(axis=1)), ACROSS)
    assert pum.discretize(problem).left_out == 8


def test_each_floating_piece_has_mean_zero():
    domain = shapely.MultiPolygon([shapely.box(0, 0, 1, 1), shapely.box(2, 0, 4, 1)])

    def exact(x):
        return np.cos(np.pi * x[:, 0])

    fine = pum.discretize(Problem(domain, 1, lambda x: np.pi**2 * exact(x)), 0.1, "skfem-p2")
    assert fine.solve().errors(exact).l2 < 1e-3
    with pytest.raises(InputError, match=r"piece 1 of the domain's 2.*1 more"):
        fine.solve(Wells([[0.5, 0.5], [3, 0.5]], [1, -1]))


def test_a_side_that_is_all_holes():
    values = np.ones((4, 4))
    values[0] = 0
    with pytest.raises(InputError, match="xmin"):
        pum.discretize(Problem(SQUARE, values, 0, ACROSS))
    u = pum.discretize(Problem(SQUARE, values, 1, {"xmin": Flux(0), "xmax": Dirichlet(0)})).solve()
    assert u.flux("xmax") == pytest.approx(-0.75)


def test_holes_in_a_polygon():
    problem = Problem(shapely.box(0, 0, 1, 1), Raster(moat(), SQUARE), 0, ACROSS)
    fine = pum.discretize(problem, 1 / 40, "skfem-p2")
    aligned = pum.discretize(Problem(SQUARE, moat(), 0, ACROSS), 1 / 40)
    assert fine.left_out > 0
    assert fine.solve().flux("xmin") == pytest.approx(aligned.solve().flux("xmin"), rel=0.05)
