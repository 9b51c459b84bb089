"""The files in `version_2/` must load in every release. Never write them again.

Each holds one kind of fine space: a bar [0, 2] × [0, 1] of four layers in series, with the capacity
or density 3. Four Shepard functions have superlocal correctors on patches of one layer.

- `diffusion`, `volumes`: u = 1 at x = 0, and `Robin(2, 0.25)` at x = 2.
- `elasticity`: ν = 0, a clamp at x = 0, and the traction (0.5, 0) at x = 2.
- `elements`: a chain of 24 springs with unit masses at both ends of each, held and pulled alike.
"""

from pathlib import Path

import numpy as np
import pytest

import meshfree_pum as pum

LAYERS, EDGES = np.array([1, 4, 0.5, 2]), np.linspace(0, 2, 5)
RESISTANCES = np.append(0, np.cumsum(0.5 / LAYERS))


def load(kind):
    return pum.load(Path(__file__).with_name("version_2") / f"{kind}.pum")


def resistance(space):
    return np.interp(space.fine.nodes[:, 0], EDGES, RESISTANCES)


@pytest.mark.parametrize("kind", ["diffusion", "volumes"])
@pytest.mark.parametrize("boundary", [None, {"xmin": 3.0}])
def test_conduction(kind, boundary):
    space, wall = load(kind), 3.0 if boundary else 1.0
    flow = (wall - 0.25) / (RESISTANCES[-1] + 1 / 2)
    exact = wall - flow * resistance(space)
    assert space.fine.solve(boundary=boundary).values == pytest.approx(exact, rel=1e-10)
    u = space.solve(boundary=boundary)
    assert u.values == pytest.approx(exact, rel=2e-3)
    assert [u.flux("xmin"), u.flux("xmax")] == pytest.approx([flow, -flow], rel=1e-4)


def test_elasticity():
    space = load("elasticity")
    exact = np.outer(resistance(space), [0.5, 0])
    assert space.fine.solve().values == pytest.approx(exact, abs=1e-10)
    assert space.solve().values == pytest.approx(exact, abs=1e-3)
    assert space.solve().flux("xmin") == pytest.approx([-0.5, 0], abs=1e-4)


def test_elements():
    space = load("elements")
    assert space.solve(tol=1e-9).values == pytest.approx(0.5 * resistance(space), abs=1e-8)
    assert space.fine.mass.sum() == 48


@pytest.mark.parametrize("kind", ["diffusion", "volumes", "elasticity"])
def test_the_capacity(kind):
    """A mode's norm is weighted by it."""
    space = load(kind)
    mode = pum.eigenpairs(space.fine, 1)[1][0].values.ravel()
    assert 3 * mode @ space.fine.mass @ mode == pytest.approx(1)


@pytest.mark.parametrize("kind", ["diffusion", "volumes", "elasticity", "elements"])
def test_the_stored_matrices_and_correctors_belong_to_the_basis(kind):
    space = load(kind)
    basis = space.basis.toarray()
    assert space.correctors == "superlocal"
    assert space.stiffness.toarray() == pytest.approx(basis.T @ space.fine.stiffness @ basis)
    operator, patches = space.galerkin.operator, space.galerkin.problem.patches.shape[0]
    function = space.galerkin.problem.functions[:, [1]].toarray().ravel() * ~operator.fixed
    function += sum(space.corrector(i, 1).values.ravel() for i in range(patches))
    assert function == pytest.approx(basis[:, 1], abs=1e-8)
