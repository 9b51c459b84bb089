import numpy as np
import pytest
from scipy import linalg, optimize

import meshfree_pum as pum


def line_values(cells):
    """The eigenvalues of linear elements on the insulated unit interval."""
    c = np.cos(np.pi * np.arange(cells + 1) / cells)
    return 6 * cells**2 * (1 - c) / (2 + c)


@pytest.mark.parametrize(("d", "cells", "k"), [(1, 9, 10), (2, 8, 30), (2, 30, 14), (3, 9, 24)])
@pytest.mark.parametrize("fixed", [False, True])
def test_a_cube_has_its_multiple_eigenvalues(d, cells, k, fixed):
    boundary = {"all": pum.Dirichlet(7.0)} if fixed else None
    fine = pum.discretize(pum.Problem(pum.Box([0] * d, [1] * d), 1, 1, boundary), 1 / cells, "grid")
    along = line_values(cells)[1:-1] if fixed else line_values(cells)
    exact = np.sort(sum(np.ix_(*[along] * d)).ravel())[:k]
    values, modes = pum.eigenpairs(fine, len(exact))
    assert values == pytest.approx(exact, rel=1e-9, abs=0)
    shapes = np.array(modes)
    assert shapes @ fine.mass @ shapes.T == pytest.approx(np.eye(len(exact)), abs=1e-8)
    assert shapes @ fine.stiffness @ shapes.T == pytest.approx(np.diag(exact), abs=1e-6)
    assert shapes[0].min() >= 0


@pytest.mark.parametrize("pixels", [3, 12])
def test_equal_pieces_repeat_every_eigenvalue(pixels):
    box = pum.Box((0, 0), (6 * (pixels + 1) / pixels, 1))
    values = np.tile(np.vstack([np.ones((pixels, pixels)), np.zeros(pixels)]), (6, 1))
    fine = pum.discretize(pum.Problem(box, pum.Raster(values, box)), backend="grid")
    exact = np.repeat([0, 1, 1, 2], 6)[:20] * line_values(pixels)[1]
    assert pum.eigenpairs(fine, 20)[0] == pytest.approx(exact, rel=1e-9, abs=0)
    assert pum.eigenpairs(fine, 4)[0].tolist() == [0] * 4


def test_the_values_are_those_of_the_matrices(space):
    free = slice(None) if space is not space.fine else space.nodes[:, 0] > 0
    matrices = (m.toarray()[free][:, free] for m in (space.stiffness, space.mass))
    values, modes = pum.eigenpairs(space, 6)
    assert values == pytest.approx(linalg.eigvalsh(*matrices)[:6], rel=1e-9)
    assert not modes[0]([[0, 0.4]]).any()
    if space is space.fine:
        integral = (space.mass @ modes[0].values).sum()
        assert modes[0].flux("all") == pytest.approx(-values[0] * integral)


@pytest.mark.parametrize("cells", [40, 800])
@pytest.mark.parametrize(("start", "length", "a"), [(0, 1e-6, 1e9), (6e6, 1e3, 1e-15)])
def test_units_do_not_matter(cells, start, length, a):
    fine = pum.discretize(pum.Problem(pum.Box([start], [start + length]), a), length / cells)
    values, modes = pum.eigenpairs(fine, 4)
    assert values * length**2 / a == pytest.approx(line_values(cells)[:4], rel=1e-7)
    assert modes[3]([[start]]) * length**0.5 == pytest.approx(2**0.5, rel=0.01)


@pytest.mark.parametrize("cells", [60, 900])
def test_high_contrast_keeps_both_ends_of_the_spectrum(cells):
    # Two rods, each at one temperature, exchange heat through a poor conductor.
    box = pum.Box([0], [3])
    fine = pum.discretize(pum.Problem(box, pum.Raster([1, 1e-8, 1], box)), 3 / cells)
    values = pum.eigenpairs(fine, 3)[0]
    omega = optimize.brentq(lambda w: w * np.tan(w / 2) - 1, 0, 3)
    assert values[1] / 1e-8 == pytest.approx(omega**2, rel=1e-3)
    if cells == 60:
        largest = linalg.eigvalsh(fine.stiffness.toarray(), fine.mass.toarray())[-1]
        assert pum.eigenpairs(fine, 61)[0][[1, -1]] == pytest.approx([values[1], largest], 1e-5, 0)


def test_the_arc_has_nearly_the_fine_values_and_signs(monkeypatch):
    fine = pum.discretize(pum.gallery.arc(), 1 / 96)
    space = pum.multiscale_space(fine)
    (exact, shapes), (values, modes) = (pum.eigenpairs(s, 11) for s in (fine, space))
    assert values[0] == 0
    assert (exact[1:] < values[1:]).all()
    assert values == pytest.approx(exact, rel=0.05)
    assert modes[1].errors(shapes[1]).l2 < 0.01
    monkeypatch.setattr("meshfree_pum.analyses.lanczos._LARGEST_DENSE", 0)
    assert pum.eigenpairs(space, 11)[0] == pytest.approx(values, rel=1e-8)


@pytest.mark.parametrize("k", [0, -1, 2.0, True, None, 10**6])
def test_a_bad_count_is_refused(rough, k):
    with pytest.raises(pum.InputError, match="has 156 eigenpairs"):
        pum.eigenpairs(rough["small"], k)
