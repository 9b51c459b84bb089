"""`version_1.pum` must load in every release. Never write it again: add a file for a new version.

It holds two strips, y < 0.3 and y > 0.4, of the box [0, 2] × [0, 0.8]. On 8 × 8 pixels A depends on
x alone, u = 1 at x = 0, and A∇u·ν = 0.5 at x = 2. The elements are linear, the partition is a
Shepard one on six points, and each patch is a whole strip, so that `solve()` is exact.
"""

from pathlib import Path

import numpy as np
import pytest
import skfem
from skfem.helpers import dot, grad

import meshfree_pum as pum

LAYERS = np.array([1, 4, 0.5, 2, 10, 1, 0.25, 5])
POINTS = np.random.default_rng(0).random((50, 2)) * [2, 0.3] + [[0, 0], [0, 0.45]] * 25


@pytest.fixture(scope="module")
def space():
    return pum.load(Path(__file__).with_name("version_1.pum"))


def test_its_own_solution_is_the_closed_form(space):
    u, edges = space.solve(), np.linspace(0, 2, 9)
    exact = 1 + 0.5 * np.append(0, np.cumsum(0.25 / LAYERS))
    assert u(POINTS) == pytest.approx(np.interp(POINTS[:, 0], edges, exact), rel=1e-10)
    assert [u.flux("xmin"), u.flux("xmax"), u.flux("ymin")] == pytest.approx([-0.35, 0.35, 0])
    assert u.flux(lambda x: (x[:, 0] == 0) & (x[:, 1] < 0.35)) == pytest.approx(-0.15)
    assert space.fine.problem.coefficient(POINTS) == pytest.approx(
        LAYERS[(POINTS[:, 0] * 4).astype(int)]
    )


def test_a_new_source_agrees_with_scikit_fem(space):
    fine = space.fine
    assert np.array_equal(fine.mesh.points[fine.mesh.cells], fine.nodes[fine.cell_nodes])
    mesh = skfem.MeshTri(fine.nodes.T.copy(), fine.cell_nodes.T.copy())
    basis = skfem.Basis(mesh, skfem.ElementTriP1())
    form = skfem.BilinearForm(
        lambda u, v, w: LAYERS[(w.x[0] * 4).astype(int)] * dot(grad(u), grad(v))
    )
    stiffness, phi = form.assemble(basis), space.basis.toarray()
    load = skfem.LinearForm(lambda v, w: w.x[1] * v).assemble(basis)
    own = space.solve().values

    coarse = phi @ np.linalg.solve(phi.T @ stiffness @ phi, phi.T @ load)
    assert space.solve(lambda x: x[:, 1]).values == pytest.approx(own + coarse, rel=1e-10)
    exact = skfem.solve(*skfem.condense(stiffness, load, D=np.flatnonzero(mesh.p[0] == 0)))
    corrected = space.solve(lambda x: x[:, 1], source_correctors=True)
    assert corrected.values == pytest.approx(own + exact, rel=1e-10)
    mass = skfem.BilinearForm(lambda u, v, w: u * v).assemble(basis)
    assert space.mass.toarray() == pytest.approx(phi.T @ mass @ phi)
