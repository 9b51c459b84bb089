"""What is drawn is compared with the functions themselves, at the places where it is drawn."""

import os
import subprocess
import sys
from functools import cache

import numpy as np
import pytest
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure
from numpy.testing import assert_allclose, assert_array_equal
from PIL import Image

import meshfree_pum as pum
from meshfree_pum import plot


@pytest.fixture
def ax():
    return Figure().subplots()


@cache
def space_in(dim):
    values = np.random.default_rng(dim).lognormal(size=[(64,), (24, 24), (8, 8, 8)][dim - 1])
    raster = pum.Raster(values, pum.Box([0] * dim, [1] * dim))
    fine = pum.discretize(
        pum.Problem(raster.box, raster, 1, {"all": pum.Dirichlet(0)}), None, "grid"
    )
    mesh = raster.box.mesh(2 if dim == 3 else 4)
    return pum.multiscale_space(
        fine, pum.Hats(mesh), pu2=pum.Indicators(mesh), patches=pum.Layers(1)
    )


def drawn(ax):
    """The points in the axes' own coordinates, and the values shown there (NaN if blank)."""
    if not ax.images:
        return ax.lines[0].get_xdata()[:, None], ax.lines[0].get_ydata()
    image = ax.images[0]
    assert image.origin == "lower"
    values, (left, right, bottom, top) = np.ma.filled(image.get_array(), np.nan), image.get_extent()
    x = np.linspace(left, right, 2 * values.shape[1] + 1)[1::2]
    y = np.linspace(bottom, top, 2 * values.shape[0] + 1)[1::2]
    return np.stack(np.meshgrid(x, y), axis=-1).reshape(-1, 2), values.reshape(
        -1, *values.shape[2:]
    )


def test_a_picture_is_shown_the_same_way_up_with_blank_holes(tmp_path, ax):
    Image.fromarray(np.uint8([[9, 0], [1, 1]])).save(tmp_path / "a.png")
    raster = pum.read_raster(tmp_path / "a.png")
    assert plot.coefficient(raster, ax, cmap="gray", vmax=17) is ax
    ax.set_facecolor("red")
    canvas = FigureCanvasAgg(ax.figure)
    canvas.draw()
    screen = np.asarray(canvas.buffer_rgba())[::-1]
    places = ax.transAxes.transform([(0.25, 0.75), (0.75, 0.75), (0.25, 0.25)]).astype(int)
    colours = [screen[y, x, :3] for x, y in places]
    assert_allclose(colours, [[128] * 3, [255, 0, 0], [0] * 3], atol=1)


@pytest.mark.parametrize("backend", ["skfem", "skfem-p2", "grid"])
def test_a_solution_is_blank_exactly_in_the_holes(ax, backend):
    values = np.ones((5, 3))
    values[1, 1] = 0
    raster = pum.Raster(values, pum.Box([6e6, 0], [6e6 + 5e3, 3e3]))
    problem = pum.Problem(raster.box, raster, 1, {"xmin": pum.Dirichlet(0)})
    u = pum.discretize(problem, backend=backend).solve()
    points, shown = drawn(u.plot(ax, resolution=30))
    solid = raster(points) > 0
    assert_array_equal(np.isfinite(shown), solid)
    assert_allclose(shown[solid], u(points[solid]), rtol=1e-9)


@pytest.mark.parametrize(("dim", "plane"), [(1, None), (2, None), (3, ("y", 0.3)), (3, ("x", 1.0))])
def test_each_field_shows_its_own_values(dim, plane):
    space = space_in(dim)
    u, reference, j = space.solve(), space.fine.solve(), space.dim // 2
    nodal = space.basis[:, [j]].toarray().ravel()
    expected = [
        (plot.coefficient, [space], space.fine.problem.coefficient),
        (plot.solution, [u], u),
        (plot.error, [u, reference], lambda x: u(x) - reference(x)),
        (plot.error, [u, lambda x: x[:, 0]], lambda x: u(x) - x[:, 0]),
        (plot.basis_function, [space, j], pum.Solution(space.fine, nodal)),
    ]
    for draw, subjects, function in expected:
        points, shown = drawn(draw(*subjects, Figure().subplots(), plane=plane, resolution=48))
        if plane:
            points = np.insert(points, "xyz".index(plane[0]), plane[1], axis=1)
        assert_allclose(shown, function(points), atol=1e-4)


@pytest.mark.parametrize("dim", [1, 2])
def test_a_patch_and_its_support_have_their_true_areas(ax, dim):
    space = space_in(dim)
    shown = drawn(plot.patch(space, 0, ax, resolution=192))[1]
    assert np.mean(shown >= 1) == pytest.approx(space.patch(0).share)
    assert np.mean(shown == 2) == pytest.approx(
        space.fine.mesh.volumes[space.patch(0).support].sum()
    )


def test_partitions(ax):
    curves = plot.partition(space_in(1), ax).lines
    assert len(curves) == 5
    assert_allclose(sum(curve.get_ydata() for curve in curves), 1)
    halves = pum.Voronoi([[0.25, 0.5], [0.75, 0.5]])
    points, colours = drawn(plot.partition(space_in(2).fine, Figure().subplots(), pu=halves))
    left = points[:, 0] < 0.5
    assert_array_equal((colours == colours[0]).all(axis=1), left)


def test_scales(ax):
    box = pum.Box([0, 0], [1, 1])
    for contrast in (2, 1e6):
        raster = pum.Raster([[1e-15, contrast * 1e-15]], box)
        norm = plot.coefficient(raster, Figure().subplots()).images[0].norm
        assert isinstance(norm, LogNorm) == (contrast > 20)
        assert norm.vmax / norm.vmin == pytest.approx(contrast)
    norm = plot.basis_function(space_in(2), 12, ax, log=True).images[0].norm
    assert norm.vmax / norm.vmin == pytest.approx(1e6)


@pytest.mark.parametrize("dim", [1, 2, 3])
def test_every_kind_renders(dim):
    space, figure = space_in(dim), Figure(dpi=30)
    a, b, c, d = figure.subplots(1, 4)
    plot.partition(space, a, resolution=20)
    plot.patch(space, 1, b, resolution=20)
    plot.basis_function(space, space.dim // 2, c, log=True, resolution=20)
    plot.error(space.solve(), space.solve(), d, resolution=20)
    FigureCanvasAgg(figure).draw()
    assert all(np.isfinite(drawn(ax)[1]).any() for ax in (a, b, c, d))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda ax: plot.coefficient(space_in(2), ax, plane="z"), "this one is 2D"),
        (lambda ax: plot.coefficient(space_in(3), ax, plane=("z", 2)), "misses the domain"),
        (lambda ax: plot.coefficient(space_in(3), ax, plane="w"), "plane must be"),
        (lambda ax: plot.coefficient(space_in(2), ax, resolution=10**6), "resolution"),
        (lambda ax: plot.coefficient(space_in(2), [ax]), "one matplotlib Axes"),
        (lambda ax: plot.coefficient(space_in(2), "a.png"), "savefig"),
        (lambda ax: plot.basis_function(space_in(2), 99, ax), "from 0 to"),
        (lambda ax: plot.patch(space_in(2).fine, 0, ax), "multiscale space"),
        (lambda ax: plot.partition(space_in(2).fine, ax), "needs a partition"),
        (lambda ax: plot.solution(space_in(2), ax), "needs a Solution"),
    ],
)
def test_refusals(ax, call, message):
    with pytest.raises(pum.InputError, match=message):
        call(ax)


def test_no_screen_is_needed_and_no_setting_changes(tmp_path):
    script = """
import matplotlib
import meshfree_pum as pum
rc = matplotlib.rcParams
settings = lambda: {key: rc[key] for key in rc if "backend" not in key}
before, raster = settings(), pum.Raster([[1, 2]], pum.Box([0, 0], [1, 2]))
pum.plot.coefficient(raster).figure.savefig("a.png")
matplotlib.use("svg")
pum.plot.coefficient(raster)
assert settings() == before and matplotlib.get_backend() == "svg"
"""
    hidden = ("DISPLAY", "WAYLAND_DISPLAY", "MPLBACKEND")
    environment = {key: value for key, value in os.environ.items() if key not in hidden}
    subprocess.run([sys.executable, "-c", script], cwd=tmp_path, env=environment, check=True)
    assert (tmp_path / "a.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize("j", [True, -1, 1.0, 10**6])
def test_a_basis_function_is_named_by_its_number(j):
    with pytest.raises(pum.InputError, match="no basis function"):
        plot.basis_function(space_in(1), j)


def test_a_deck_is_drawn_on_its_own_cells(ax, tmp_path):
    text = "DIMENS|1 1 2 /|DXV|5 /|DYV|5 /|DZV|1 4 /|PERMX|100 10 /|"
    (tmp_path / "a.data").write_text(text.replace("|", "\n"))
    plot.coefficient(pum.read_deck(tmp_path / "a.data"), ax, plane="y", resolution=20)
    points, values = drawn(ax)
    assert_allclose(values, np.where(points[:, 1] > 4, 100, 10))
