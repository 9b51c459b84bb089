import numpy as np
import pytest
import tifffile
from hypothesis import given, strategies as st
from hypothesis.extra.numpy import array_shapes, arrays
from pytest import approx
from scipy import sparse
from scipy.sparse.linalg import spsolve

import meshfree_pum as pum
from meshfree_pum.analyses.effective import Progress, Sample
from meshfree_pum.analyses.effective.two_point import Side, through_network


def raster(values, d=None):
    d = d or np.ndim(values)
    return pum.Raster(values, pum.Box(np.zeros(d), [1.0, 1.0, 0.3][:d]))


def plain_finite_volumes(field, axis):
    """For a diagonal tensor. Holes conduct next to nothing."""
    values, h, shape = np.maximum(field.values, 1e-13), field.spacing, field.shape
    half = 2 * values * h.prod() / h**2
    number = np.arange(np.prod(shape)).reshape(shape)
    matrix, load = sparse.lil_array((number.size, number.size)), np.zeros(number.size)
    for cell in np.ndindex(shape):
        i = number[cell]
        for a in range(len(shape)):
            if cell[a] > 0:
                other = tuple(np.subtract(cell, np.eye(len(shape), dtype=int)[a]))
                j, face = number[other], 1 / (1 / half[cell][a] + 1 / half[other][a])
                for row, column, sign in [(i, i, 1), (j, j, 1), (i, j, -1), (j, i, -1)]:
                    matrix[row, column] += sign * face
        load[i] = half[cell][axis] * (cell[axis] == 0)
        matrix[i, i] += load[i] + half[cell][axis] * (cell[axis] == shape[axis] - 1)
    sides = h * shape
    return load @ (1 - spsolve(matrix.tocsc(), load)) * sides[axis] ** 2 / sides.prod()


@pytest.fixture
def iterating(monkeypatch):
    """Stop at the tolerance, as on a large raster."""
    return lambda: monkeypatch.setattr("meshfree_pum.analyses.effective.sample._FEW_CELLS", [0] * 3)


@pytest.mark.parametrize("shape", [(30,), (19, 17), (8, 7, 9), (6, 1, 5)])
def test_finite_volumes_agree_with_a_plain_assembly(shape):
    random, d = np.random.default_rng(1), len(shape)
    values = np.exp(random.normal(size=(*shape, d))) * (random.random((*shape, 1)) > (d - 1) / 7)
    field = raster(values, d)
    expected = [plain_finite_volumes(field, axis) for axis in range(d)]
    assert pum.effective_conductivity(field, backend="fv") == approx(expected, rel=1e-8, abs=1e-10)


@pytest.mark.parametrize("contrast", [10, 1e8, 1e20])
def test_the_bounds_close_on_a_product_field(contrast):
    a, b = contrast ** np.random.default_rng(0).uniform(0, 0.5, (2, 40))
    exact = np.array([b.mean() / np.mean(1 / a), a.mean() / np.mean(1 / b)])
    lower, upper = pum.effective_bounds(raster(np.outer(a, b)))
    assert (lower <= exact).all() and (exact <= upper).all()
    assert lower == approx(upper, rel=1e-9)


@pytest.mark.parametrize("contrast", [3, 1000, 1e12])
def test_refining_narrows_the_bounds_around_a_checkerboard(contrast):
    board = raster(np.where(np.indices((4, 4)).sum(axis=0) % 2, contrast, 1.0))
    lower, upper = np.array([pum.effective_bounds(board, refine=n) for n in (1, 2, 8)])[..., 0].T
    # A quarter turn swaps the phases, so by duality the exact value is their geometric mean.
    assert (np.diff([*lower, contrast**0.5, *upper[::-1]]) > 0).all()


@given(arrays(float, array_shapes(min_dims=2, max_dims=2), elements=st.floats(-9, 9)))
def test_the_bounds_obey_duality(logarithm):
    """In 2D, the exact k_x of a field and k_y of its reciprocal multiply to 1."""
    lower, upper = pum.effective_bounds(raster(np.exp(logarithm)))
    dual_lower, dual_upper = pum.effective_bounds(raster(np.exp(-logarithm)), refine=2)
    assert (lower * dual_lower[::-1] <= 1).all() and (upper * dual_upper[::-1] >= 1).all()


@given(arrays(float, array_shapes(max_side=5), elements=st.sampled_from([0, 1e-6, 1, 1e6])))
def test_finer_bounds_lie_within_coarser_ones(values):
    (a, d), (b, c) = (pum.effective_bounds(raster(values), refine=n) for n in (1, 2))
    assert (a <= b * (1 + 1e-9)).all() and (b <= c).all() and (c <= d * (1 + 1e-9)).all()


@pytest.mark.parametrize("phases", [[0, 1, 3], [1, 1, 1, 1, 1e8], [1e-10, 1, 1e10]])
def test_the_iteration_errs_outwards_and_within_the_tolerance(iterating, phases):
    field = raster(np.random.default_rng(0).choice(phases, (16, 15, 14)))
    exact_lower, exact_upper = pum.effective_bounds(field)
    iterating()
    for tol in (0.9, 0.01):
        lower, upper = pum.effective_bounds(field, tol)
        assert (lower < exact_lower).all() and (exact_upper < upper).all()
        assert lower == approx(exact_lower, rel=tol) and upper == approx(exact_upper, rel=tol)


def test_beyond_rounding_there_is_a_warning_and_still_a_bound():
    layers = np.array([1, 1e60, 1e60, 1e60, 1, 1, 1e60, 1e60, 1])
    across = np.arange(1.0, 40)
    with pytest.warns(pum.AccuracyWarning, match="only known to lie between"):
        lower, upper = pum.effective_bounds(raster(np.outer(layers, across)), 1e-15)
    assert lower[0] <= across.mean() / np.mean(1 / layers) <= upper[0]


def test_a_general_network_has_the_conductance_of_a_bridge():
    # A Wheatstone bridge of 1, 2, 2, 1 and 1, beside an island, a dead end and a closed face.
    inlet, outlet = Side([0, 1, 4], [1.0, 2.0, 5.0]), Side([0, 1, 1], [2.0, 0.5, 0.5])
    pairs, faces = np.array([[0, 1], [1, 0], [2, 3], [4, 0]]), np.array([0.5, 0.5, 1.0, 0.0])
    lower, upper = through_network(5, pairs, faces, inlet, outlet, 1e-12, print)
    assert lower <= 7 / 5 <= upper and lower == approx(upper)
    assert through_network(5, pairs, faces, inlet, Side([3], [1.0]), 0.1, print) == (0, 0)


def test_published_figures(data):
    pores = tifffile.imread(data / "volumes" / "100_fiberform.tif").T < 90
    felt = pum.Raster(pores, pum.Box([0, 0, 0], pores.shape))
    assert Sample(felt, 0.01).conductivity(0, "fv") == approx(0.6341, rel=0.002)
    layer = pum.gallery.spe10_layer(data / "spe10" / "model2.npz", 85).coefficient
    assert [bound[1] for bound in pum.effective_bounds(layer)] == approx([96.82, 119.1], rel=5e-4)


def test_the_whole_electrode_has_taufactors_figure(data):
    pores = tifffile.imread(data / "volumes" / "electrode.tiff").T == 0
    electrode = pum.Raster(pores, pum.Box([0, 0, 0], pores.shape))
    assert Sample(electrode, 0.01).conductivity(2, "fv") == approx(0.2166, rel=0.002)


def test_a_long_run_shows_progress(monkeypatch, capsys):
    field = raster(np.random.default_rng(0).random((20, 20)))
    Sample(field, 0.01, progress=Progress(True)).conductivity(1, "fv")
    monkeypatch.setattr("meshfree_pum.analyses.effective.progress._PAUSE", 0)
    pum.effective_bounds(field)
    assert capsys.readouterr().err == ""
    Sample(field, 0.01, progress=Progress(True)).conductivity(1, "fv")
    assert "along y on 'fv': step 2" in capsys.readouterr().err


def test_bad_input_is_refused():
    turned = raster(np.broadcast_to([[2.0, 1.0], [1.0, 2.0]], (3, 3, 2, 2)), 2)
    with pytest.raises(pum.InputError, match="full tensor"):
        pum.effective_conductivity(turned, backend="fv")
    with pytest.raises(pum.InputError, match="full tensor"):
        pum.effective_bounds(turned)
    with pytest.raises(pum.InputError, match="span 1e-200 to 1e"):
        pum.effective_bounds(raster([1e-200, 1e200]))
    for refine in (0, 1.5, True):
        with pytest.raises(pum.InputError, match="refine is"):
            pum.effective_bounds(raster(np.eye(2)), refine=refine)
    with pytest.raises(pum.InputError, match="refine it less"):
        pum.effective_bounds(raster(np.eye(2)), refine=10**6)
