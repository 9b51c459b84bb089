"""The stiffness and mass matrices on a space's unknowns, with the constants set apart."""

from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import cg

from meshfree_pum.analyses.modes import Modes, diagonalise
from meshfree_pum.arrays import Floats, Ints
from meshfree_pum.errors import InputError
from meshfree_pum.fine import FineSpace, Galerkin
from meshfree_pum.operators import Solver
from meshfree_pum.operators.loose import orthonormalising
from meshfree_pum.runtime import require_memory
from meshfree_pum.space import MultiscaleSpace

Space = FineSpace | MultiscaleSpace
# Beyond this many of the slowest decay times, the mass matters to the constants alone.
_STATIC = 1e7


def pencil_of(space: Any, function: str) -> "Pencil":
    """The pencil of a user's space. It is kept with the space, for the next analysis."""
    if not isinstance(space, Space):
        raise InputError(
            f"{function} needs a space, not a {type(space).__name__}. Pass the result of "
            "discretize(problem, h) or of multiscale_space(fine)."
        )
    return space.galerkin.derived(Pencil)


def fine_pencil(space: Space) -> "Pencil":
    return space.fine.galerkin.derived(Pencil)


def norms(mass: sparse.csr_array, rows: Floats) -> Floats:
    """√(uᵀ `mass` u) for each row u, with no overflow of the squares."""
    units = abs(rows).max(axis=1, initial=np.finfo(float).tiny)
    columns = np.ascontiguousarray(rows.T / units)
    return units * np.sqrt(abs(np.einsum("nt,nt->t", mass @ columns, columns)))


class Pencil:
    """K and the capacity M on the n free coordinates. Vectors are (n,), or columns (n, m).

    K is singular on floating pieces, but only to rounding, which long times would magnify. So the
    floating modes, here called constants, are always treated exactly, and the matrices act on the
    rest.
    """

    def __init__(self, galerkin: Galerkin) -> None:
        self.galerkin, self.nodal = galerkin, galerkin.nodal
        self.free, self.size = galerkin.free, len(galerkin.free)

    @cached_property
    def mass(self) -> sparse.csr_array:
        whole = self.galerkin.capacity
        return whole if self.size == self.galerkin.size else whole[self.free][:, self.free]

    @cached_property
    def constants(self) -> sparse.csr_array:
        """(n, nullity): the floating modes, orthonormal."""
        modes = self.galerkin.loose.free
        vectors = sparse.csr_array(modes.vectors)[self.free]
        gram = vectors.T @ (self.mass @ vectors)
        return sparse.csr_array(vectors @ orthonormalising(gram, modes.slot))

    @cached_property
    def _constant_loads(self) -> sparse.csr_array:
        return sparse.csr_array(self.mass @ self.constants)

    @property
    def nullity(self) -> int:
        return int(self.constants.shape[1])

    @property
    def is_small(self) -> bool:
        """Whether finding all the modes at once is cheaper than working with sparse solves."""
        return self.size <= (400 if self.nodal else 1200)

    def embed(self, y: Floats) -> Floats:
        """Coordinates that are `y` where they are free, and zero elsewhere."""
        x = np.zeros((self.galerkin.size, *y.shape[1:]))
        x[self.free] = y
        return x

    def apply_mass(self, y: Floats) -> Floats:
        return self.mass @ y

    def apply_stiffness(self, y: Floats) -> Floats:
        return self.galerkin.apply_stiffness(self.embed(y))[self.free]

    def centred(self, y: Floats) -> Floats:
        """`y` less its mean on each floating piece."""
        return y - self.constants @ (self._constant_loads.T @ y) if self.nullity else y

    def balanced(self, load: Floats) -> Floats:
        """`load` less the even source that has the same total on each floating piece."""
        return load - self._constant_loads @ (self.constants.T @ load) if self.nullity else load

    def static(self, load: Floats) -> Floats:
        """The solution of mean zero for the balanced part of `load`."""
        return self.centred(self.galerkin.solver(self.balanced(load)))

    def shifted(self, tau: float) -> Solver:
        """A solver for M + τK, newly factorised."""
        if not self.nullity:
            return self.galerkin.factor(tau, 1.0)
        static = tau * self.fastest > 1e12 and tau * self.slowest > _STATIC
        solve = self.galerkin.solver if static else self.galerkin.factor(tau, 1.0)

        def solve_apart(load: Floats) -> Floats:
            rest = self.centred(solve(self.balanced(load))) / (tau if static else 1.0)
            return rest + self.constants @ (self.constants.T @ load)

        return solve_apart

    def norms(self, rows: Floats) -> Floats:
        """The L² norms of `rows` (r, n); weighted by ρ in a multiscale space, which is cheaper."""
        if self.nodal:
            return norms(self.galerkin.operator.mass_matrix, self.embed(rows.T).T)
        return norms(self.mass, rows)

    def solve_mass(self, load: Floats) -> Floats:
        if not self.nodal:
            return self._mass_solver(load)
        # Scaled by its diagonal, a nodal mass matrix is well conditioned on any mesh.
        scaling = sparse.diags_array(1 / self.mass.diagonal())
        return cg(self.mass, load, rtol=1e-10, M=scaling)[0]

    @cached_property
    def _mass_solver(self) -> Solver:
        return self.galerkin.factor(0.0, 1.0)

    @cached_property
    def slowest(self) -> float:
        """Roughly the least positive eigenvalue, from above."""
        y, value = np.random.default_rng(0).standard_normal(self.size), np.inf
        for _ in range(3):
            load = self.mass @ (y / abs(y).max())
            y = self.static(load)
            size = abs(y).max()
            value = (y / size) @ load / ((y / size) @ (self.mass @ (y / size))) / size
        return float(value)

    @cached_property
    def fastest(self) -> float:
        """Roughly the greatest eigenvalue, from below."""
        return float((self.galerkin.stiffness.diagonal()[self.free] / self.mass.diagonal()).max())

    @cached_property
    def orientation(self) -> Floats:
        """The load of a positive weight with no symmetry, by which eigenfunctions get a sign."""
        fine, box = self.galerkin.operator.cells, self.galerkin.operator.cells.bounds
        slopes = np.array([1.0, 0.618, 0.414])[: box.dim] / (box.upper - box.lower)
        weight = 1 / (0.3 + (fine.nodes - box.lower) @ slopes)
        return self.galerkin.restrict(weight * fine.node_volumes)[self.free]

    @cached_property
    def _unanchored(self) -> Ints:
        anchors = self.free.searchsorted(self.galerkin.loose.free.anchors)
        return np.delete(np.arange(self.size), anchors)

    def dense(self) -> tuple[Floats, Floats]:
        """New K and M, both definite, on the functions of mean zero: see `from_dense`."""
        require_memory(
            56.0 * self.size**2,
            f"Finding a large part of the {self.size:,} eigenpairs",
            "Ask for fewer, or use a multiscale space.",
        )
        kept, mass = self._unanchored, self.mass.toarray()
        stiffness, rows = self.galerkin.stiffness, self.free[kept]
        if self.nodal:
            stiffness = stiffness[rows][:, rows].toarray()
        else:  # nearly full, and then quicker to cut
            stiffness = stiffness.toarray().take(rows, axis=0).take(rows, axis=1)
        if not self.nullity:
            return stiffness, mass
        loads = self._constant_loads.toarray()[kept]
        return stiffness, mass[np.ix_(kept, kept)] - loads @ loads.T

    def from_dense(self, found: Floats) -> Floats:
        """Functions that vanish at the anchors, less their means, are all those of mean zero."""
        vectors = np.zeros((self.size, found.shape[1]))
        vectors[self._unanchored] = found
        return self.centred(vectors)

    def lowest(self, count: int | None = None) -> tuple[Floats, Floats]:
        """The first `count` positive eigenvalues, or all, and their vectors, by dense algebra."""
        values, found = diagonalise(*self.dense(), count)
        return values, self.from_dense(found)

    @cached_property
    def modes(self) -> Modes:
        """All of them."""
        return Modes(self.constants, *self.lowest())
