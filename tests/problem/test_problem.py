import numpy as np
import pytest
import shapely
from hypothesis import given, strategies as st

import meshfree_pum as pum
from meshfree_pum import Box, Dirichlet, Flux, InputError, Problem, Raster, Wells

SQUARE = Box([0, 0], [1, 1])


def halves():
    mesh = SQUARE.mesh(4)
    left = mesh.centroids[:, 0] < 0.5
    return pum.Mesh(mesh.points, mesh.cells, regions={"left": left, "right": ~left})


def with_pixel(value, shape=()):
    values = np.zeros((4, 4, *shape)) + (np.eye(2) if len(shape) == 2 else 1)
    values[2, 1] = value
    return values


@pytest.mark.parametrize(
    ("coefficient", "message"),
    [
        (0, "not positive definite"),
        (-1.0, "-1.0"),
        (np.nan, "not finite"),
        (1j, "real number"),
        ("rock.png", "real number.*read_raster"),
        (None, "real number"),
        ([[1, 0], [0]], "regular array"),
        (np.eye(3), r"shape \(3, 3\)"),
        ([1, 2], "np.diag"),
        ([[1, 0.5], [0, 1]], "not symmetric"),
        (1e-15 * np.array([[1, 2], [2, 1]]), "not positive definite"),
        ([[1, 1], [1, 1]], "not positive definite"),
        (with_pixel(-2), r"pixel \[2, 1\], at \(0.625, 0.375\)"),
        (with_pixel([1, 0], (2,)), r"pixel \[2, 1\].*not positive definite"),
        (with_pixel([[1, 0], [1, 1]], (2, 2)), r"pixel \[2, 1\].*not symmetric"),
        (with_pixel(np.inf), r"values\[2, 1\] is inf"),
        (np.zeros((4, 4)), "every pixel"),
        (np.ones((4, 4, 3)), "does not fit"),
        (np.ma.masked_equal(with_pixel(7), 7), "masked"),
        (Raster(np.ones((4, 4)), Box([0, 0], [1, 0.5])), "does not cover"),
        (Raster(np.ones(4), Box([0], [1])), "does not cover"),
        ({"left": 1}, "no regions"),
    ],
)
def test_bad_coefficient(coefficient, message):
    with pytest.raises(InputError, match=message):
        Problem(SQUARE, coefficient)


@pytest.mark.parametrize(
    ("function", "message"),
    [
        (lambda x: np.where(x[:, 0] > 0.9, np.nan, 1), r"at \(0\.91.*not finite"),
        (lambda x: 0.9 - x[:, 1], r", 0\.91.*not positive definite"),
        (lambda x: 1 + x[0], r"returned shape \(2,\)"),
        (lambda x: 1 + x, r"returned shape \(32, 2\)"),
        (lambda x: np.tile([[1, 1], [0, 1]], (len(x), 1, 1)), "not symmetric"),
        (lambda x, y: x + y, r"one \(n, d\) array"),
        (lambda x: 1 if x[:, 0] > 0.5 else 2, r"one \(n, d\) array"),
        (lambda x: None, "real number"),
    ],
)
def test_bad_coefficient_function(function, message):
    with pytest.raises(InputError, match=message):
        pum.discretize(Problem(SQUARE, function), 1 / 4)


def test_bad_regions():
    with pytest.raises(InputError, match=r"unknown region 'top'.*left"):
        Problem(halves(), {"top": 1})
    with pytest.raises(InputError, match=r"16 cells.*\['right'\]"):
        Problem(halves(), {"left": 1})
    with pytest.raises(InputError, match=r"region 'right' is -1"):
        Problem(halves(), {"left": 1, "right": -1})


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: Problem([0, 1], 1), "domain"),
        (lambda: Problem(Raster(np.ones((2, 2)), SQUARE), 1), "raster.box"),
        (lambda: Problem(SQUARE, 1, {"xmin": Dirichlet(0)}), "boundary="),
        (lambda: Problem(SQUARE, 1, np.inf), "finite"),
        (lambda: Problem(SQUARE, 1, np.ones((4, 4))), "Raster"),
        (lambda: Problem(SQUARE, 1, Raster(np.ones((4, 4, 2)), SQUARE)), "tensors"),
        (lambda: Problem(SQUARE, 1, Wells([[0.5]], 1)), "2D"),
        (lambda: Problem(SQUARE, 1, 0, {"left": Dirichlet(0)}), "'left' is unknown.*'xmin'"),
        (lambda: Problem(SQUARE, 1, 0, {"zmin": Dirichlet(0)}), "'zmin' is unknown"),
        (lambda: Problem(SQUARE, 1, 0, {"xmin": 1.0}), r"Dirichlet\(value\)"),
        (lambda: Problem(SQUARE, 1, 0, Dirichlet(0)), "must be a dict"),
        (lambda: Dirichlet(np.nan), "finite"),
        (lambda: Flux([1, 2, 3, 4]), "one finite number"),
        (lambda: Raster(np.ones((2, 2)), (0, 1)), "Box"),
        (lambda: Raster(np.ones((2, 2)), SQUARE)([[0.5, 1.1]]), "outside"),
        (lambda: Wells([0.5, 0.5], 1), r"\[\[x, y\]\]"),
        (lambda: Wells([[0.5, 0.5]], [1, 2]), "1 points but rates"),
        (lambda: Wells([[0, 0], [0.5, np.nan]], [1, 2]), "Well 1"),
        (lambda: Wells([[0, 0]], 1, radius=0), "radius"),
    ],
)
def test_bad_data(make, message):
    with pytest.raises(InputError, match=message):
        make()


def test_every_form_of_one_coefficient_gives_one_matrix():
    def scalar(x):
        return np.where(x[:, 0] < 0.5, 2.0, 5.0)

    values = np.repeat([[2.0] * 4, [5.0] * 4], 2, axis=0)
    forms = [
        (SQUARE, lambda x: scalar(x)[:, None, None] * np.eye(2)),
        (SQUARE, values),
        (SQUARE, Raster([[2], [5]], SQUARE)),
        (SQUARE, Raster(values[..., None] * np.ones(2), SQUARE)),
        (SQUARE, Raster(values[..., None, None] * np.eye(2), SQUARE)),
        (halves(), {"left": 2, "right": 5 * np.eye(2)}),
        (halves(), {"left": scalar, "right": 5}),
    ]
    expected = pum.discretize(Problem(SQUARE, scalar), 1 / 4).stiffness.toarray()
    for domain, form in forms:
        fine = pum.discretize(Problem(domain, form), 1 / 4 if domain is SQUARE else None)
        np.testing.assert_allclose(fine.stiffness.toarray(), expected, atol=1e-13)


@given(st.lists(st.integers(1, 5), min_size=1, max_size=3), st.sampled_from([1e-6, 1, 1e3]))
def test_raster_runs_along_x_y_z(shape, unit):
    values = np.arange(np.prod(shape), dtype=float).reshape(shape)
    box = Box(np.full(len(shape), 6e3 * unit), (6e3 + np.arange(1, len(shape) + 1)) * unit)
    raster = Raster(values, box)
    centres = box.lower + (np.argwhere(np.ones(shape)) + 0.5) * raster.spacing
    assert np.array_equal(raster(centres), values.ravel())
    assert raster([box.lower, box.upper]).tolist() == [0, values.max()]


def test_inputs_are_copied():
    values, points, boundary = np.ones((4, 4)), np.full((1, 2), 0.5), {"all": Dirichlet(0)}
    problem = Problem(SQUARE, values, Wells(points, 1), boundary)
    values[:], points[:] = 7, 9
    boundary.clear()
    assert problem.coefficient.values.max() == 1
    assert problem.source.points.max() == 0.5
    assert problem.boundary == {"all": Dirichlet(0)}


def test_a_function_may_change_its_argument():
    def shifted(x):
        x += 5
        return x[:, 0]

    fine = pum.discretize(Problem(SQUARE, 1, 0, {"all": Dirichlet(shifted)}), 1 / 4)
    np.testing.assert_allclose(fine.solve().values, fine.nodes[:, 0] + 5)


def test_repr():
    text = repr(
        Problem(shapely.box(0, 0, 1, 1), Raster(np.ones((3, 5)), SQUARE), Wells([[0, 0]], 2))
    )
    assert all(part in text for part in ("Polygon", "3 × 5", "net rate 2", "insulated"))
