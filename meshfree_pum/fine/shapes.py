"""A backend's shape functions as polynomials: quick to evaluate, and plain data to store."""

from dataclasses import dataclass
from itertools import product

import numpy as np

from meshfree_pum.arrays import Floats, Ints
from meshfree_pum.errors import InputError
from meshfree_pum.fine.backend import Elements
from meshfree_pum.geometry import Grid, reference_vertices
from meshfree_pum.linalg.native import compiled


@dataclass(frozen=True, eq=False)
class Shapes:
    """Shape function i is Σ_t coefficients[t, i] Π_a ξ_a^powers[t, a]."""

    powers: Ints
    coefficients: Floats

    def __call__(self, xi: Floats) -> Floats:
        """The values (n, k) at reference points (n, d)."""
        values = np.zeros((len(xi), self.coefficients.shape[1]))  # quicker than a kernel's own
        _evaluate(np.array(xi, dtype=np.float64, order="C"), self.powers, self.coefficients, values)
        return values

    def gradients(self, xi: Floats) -> Floats:
        """The reference gradients (n, d, k) at reference points (n, d)."""
        derivatives = [
            Shapes(np.maximum(self.powers - unit, 0), self.coefficients * self.powers[:, [axis]])
            for axis, unit in enumerate(np.eye(xi.shape[1], dtype=np.int64))
        ]
        return np.stack([derivative(xi) for derivative in derivatives], axis=1)


def tabulate(elements: Elements) -> Shapes:
    """The polynomials that `elements.shape` evaluates; refused if it is anything else."""
    mesh, degree, count = elements.mesh, elements.degree, np.shape(elements.cell_nodes)[1]
    powers = np.array(list(product(range(degree + 1), repeat=mesh.dim)), dtype=np.int64)
    if not isinstance(mesh, Grid):
        powers = powers[powers.sum(axis=1) <= degree]
    corners = reference_vertices(mesh)
    inner = np.random.default_rng(0).dirichlet(np.ones(len(corners)), 8) @ corners
    # The lattice determines the polynomials, and the inner points put them to the test.
    xi = np.vstack([powers / degree, inner])
    values = np.asarray(elements.shape(xi.copy()), dtype=np.float64)
    if values.shape != (len(xi), count):
        raise InputError(
            f"The backend's shape() returned shape {values.shape} for {len(xi)} points. Return "
            f"({len(xi)}, {count}): one column for each of a cell's nodes."
        )
    monomials = (xi[:, None] ** powers).prod(axis=2)
    coefficients = np.linalg.solve(monomials[: len(powers)], values[: len(powers)])
    if not abs(monomials @ coefficients - values).max() < 1e-9:
        raise InputError(
            f"The backend's shape functions are not polynomials of degree {degree}. Set `degree` "
            "to their highest degree."
        )
    return Shapes(powers, np.ascontiguousarray(coefficients))


@compiled
def _evaluate(xi: Floats, powers: Ints, coefficients: Floats, values: Floats) -> None:
    for n in range(xi.shape[0]):
        for t in range(powers.shape[0]):
            monomial = 1.0
            for axis in range(powers.shape[1]):
                for _ in range(powers[t, axis]):
                    monomial *= xi[n, axis]
            for i in range(coefficients.shape[1]):
                values[n, i] += monomial * coefficients[t, i]
