"""The dense route to a coarse space's least eigenvalues, against LAPACK and known spectra."""

import numpy as np
import pytest
from hypothesis import given, settings, strategies as st
from scipy import linalg

import meshfree_pum as pum
from meshfree_pum.analyses.reduced import Reduced, _block_lanczos

BOX = pum.Box((0, 0), (1, 1))
TURN = np.linalg.qr(np.random.default_rng(5).normal(size=(360, 360)))[0]


@settings(max_examples=40, deadline=None, derandomize=True)
@given(st.integers(2, 10), st.integers(0, 9), st.integers(1, 6), st.integers(2, 16))
def test_no_copy_of_an_eigenvalue_is_skipped(count, first, copies, digits):
    exact = 1 / np.arange(1.0, 361) ** 2
    exact[first : first + copies] = exact[first] * (1 - 10.0**-digits * np.arange(copies))
    matrix = TURN * exact @ TURN.T
    found = _block_lanczos(np.tril(matrix), count, 1e-10)
    if found is None:
        assert copies > 2
        return
    values, vectors = found
    assert values[::-1] == pytest.approx(exact[:count], rel=1e-9)
    assert matrix @ vectors == pytest.approx(vectors * values, abs=1e-9)
    assert vectors.T @ vectors == pytest.approx(np.eye(count), abs=1e-12)


@pytest.mark.parametrize("boundary", [None, {"all": pum.Dirichlet(0.0)}])
@pytest.mark.parametrize("pieces", [1, 4])
def test_a_space_has_the_values_of_its_matrices(boundary, pieces, monkeypatch):
    monkeypatch.setattr("meshfree_pum.analyses.lanczos._LARGEST_DENSE", 0)
    monkeypatch.setattr("meshfree_pum.analyses.lanczos._search", None)
    values = np.ones((49, 49))
    if pieces == 4:
        values[24] = values[:, 24] = 0
    problem = pum.Problem(BOX, pum.Raster(values, BOX), 0.0, boundary)
    fine = pum.discretize(problem, backend="grid")
    space = pum.multiscale_space(fine, pum.Hats(BOX.mesh(15)))
    exact = linalg.eigvalsh(space.stiffness.toarray(), space.mass.toarray())[:12]
    values, modes = pum.eigenpairs(space, 12)
    assert values == pytest.approx(exact, rel=1e-9, abs=1e-8)
    shapes = np.array(modes)
    assert shapes @ fine.mass @ shapes.T == pytest.approx(np.eye(12), abs=1e-9)
    assert shapes @ fine.stiffness @ shapes.T == pytest.approx(np.diag(values), abs=1e-7)


def test_a_barely_held_body_keeps_its_digits(monkeypatch):
    monkeypatch.setattr("meshfree_pum.analyses.lanczos._LARGEST_DENSE", 0)
    fine = pum.discretize(pum.Problem(BOX, 1.0, reaction=1e-11), 1 / 40, "grid")
    space = pum.multiscale_space(fine, pum.Hats(BOX.mesh(10)))
    assert Reduced(space.galerkin).least(1, 1e-10) is None
    assert pum.eigenpairs(space, 1)[0] == pytest.approx([1e-11], rel=1e-6, abs=0)
