"""Load vectors, nodal states, sums of solutions, and the matrices that a space hands out."""

import numpy as np
import pytest
from hypothesis import given, strategies as st
from scipy.sparse.linalg import splu

import meshfree_pum as pum

SQUARE = pum.Box([0, 0], [1, 1])
BOUNDARY = {"xmin": pum.Dirichlet(1.0), "xmax": pum.Robin(2.0, 3.0), "ymin": pum.Flux(0.5)}


@pytest.fixture(scope="module")
def spaces():
    fine = pum.discretize(pum.Problem(SQUARE, lambda x: 1 + x[:, 1], 1.0, BOUNDARY), 1 / 24)
    return fine, pum.multiscale_space(fine)


def test_a_load_vector_is_a_source(spaces):
    for space in spaces:
        load = space.fine.mass @ np.full(space.fine.dim, 2.0)
        u, v = space.solve(load), space.solve_many([load, 2.0])
        load[:] = 0
        assert max(u.errors(v[1])) < 1e-10 and max(v[0].errors(v[1])) < 1e-10
        assert u.flux("all") == pytest.approx(v[1].flux("all"))
        assert u.estimate() == pytest.approx(v[1].estimate(), abs=1e-10)


@pytest.mark.filterwarnings("ignore:The space cannot carry")
def test_nodal_values_are_a_state(spaces):
    for space in spaces:
        x, load = space.fine.nodes[:, 0], space.fine.mass @ np.ones(space.fine.dim)
        ours = pum.wave(space, [0, 0.1], 1 - x, x, [(load, np.cos)], dt=0.05)[-1]
        functions = (lambda p: 1 - p[:, 0]), (lambda p: p[:, 0])
        theirs = pum.wave(space, [0, 0.1], *functions, [(1.0, np.cos)], dt=0.05)[-1]
        assert max(ours.errors(theirs)) < 1e-10


@pytest.mark.parametrize("vector", [np.ones(624), np.ones((625, 1)), np.full(625, np.nan), [1, 2]])
def test_a_wrong_vector_is_refused(spaces, vector):
    for space in spaces:
        for attempt in (space.solve, lambda v, s=space: pum.heat(s, [0, 1], v)):
            with pytest.raises(pum.InputError, match=r"625 fine nodes|finite"):
                attempt(vector)


@given(a=st.floats(-3, 3), b=st.floats(-3, 3), i=st.integers(0, 1), j=st.integers(0, 1))
def test_solutions_add_and_scale(spaces, a, b, i, j):
    u, v, points = spaces[i].solve(), spaces[j].solve(-4.0), [[0.3, 0.4], [1, 1]]
    w = np.float64(a) * u - v * b + sum([u, -u / 2])
    for read in (lambda s: s.values, lambda s: s(points), lambda s: s.flux("xmax")):
        np.testing.assert_allclose(read(w), (a + 0.5) * read(u) - b * read(v), atol=1e-12)


def test_a_sum_knows_its_error_and_arrays_stay_arrays(spaces):
    fine, space = spaces
    ours, exact = (on.solve() - on.solve(5.0) for on in (space, fine))
    assert ours.estimate() == pytest.approx(ours.errors(exact).energy, rel=0.15)
    assert type(np.ones(fine.dim) - ours) is type(ours * np.ones(fine.dim)) is np.ndarray
    with pytest.raises(pum.InputError, match="different fine spaces"):
        ours + pum.discretize(fine.problem, 1 / 4).solve()


@pytest.mark.filterwarnings("ignore::scipy.sparse.SparseEfficiencyWarning")
def test_matrices_cannot_be_edited(spaces):
    fine, space = spaces
    for owner, name in [(fine, "stiffness"), (fine, "mass")] + [
        (space, name) for name in ("basis", "stiffness", "mass")
    ]:
        matrix, before = getattr(owner, name), getattr(owner, name).toarray()
        with pytest.raises(ValueError, match="read-only"):
            matrix *= 2
        with pytest.raises(ValueError, match="read-only"):
            matrix[tuple(np.argwhere(before)[0])] = 5
        matrix.data = 0 * matrix.data
        np.testing.assert_array_equal(getattr(owner, name).toarray(), before)
    assert splu(fine.stiffness.tocsc()).solve(fine.stiffness @ np.ones(625)) == pytest.approx(1)
