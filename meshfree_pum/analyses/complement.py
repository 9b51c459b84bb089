"""What a multiscale space lacks, sampled once so that each analysis can judge itself cheaply.

Let S solve the fine problem in the complement of the space, with respect to energy. Two kinds of
random function are drawn there.

- Functions with covariance S. A mode x with eigenvalue λ is too stiff by the share λ (Mx)ᵀ S (Mx),
  which is λ times the mean square of its products with them.
- White noise z, and (SM)^j z for a few j. These span the slowest modes that the space lacks, and
  nearly hold what becomes of z in time. The equations are symmetric, so a run in the space enlarged
  by them gets each ∫ z u right, whatever its data. The mean square of ∫ z e is that of e in L².
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from meshfree_pum.analyses.drive import Carried
from meshfree_pum.analyses.initial import Initial
from meshfree_pum.analyses.modes import Modes, diagonalise
from meshfree_pum.analyses.pencil import Pencil, fine_pencil
from meshfree_pum.arrays import Floats, chunks
from meshfree_pum.fine import Galerkin
from meshfree_pum.fine.system import AnySource
from meshfree_pum.operators import Operator
from meshfree_pum.problem import Wells
from meshfree_pum.runtime import single_blas_thread
from meshfree_pum.solvers import iterate
from meshfree_pum.space import MultiscaleSpace

ALARM = 0.045
"""The estimated error that is reported: as many times above 2% as it is below 10%."""
_PROBES, _STEPS, _SAMPLES = 8, 2, 16
_MOST_COUPLED = 400
_LARGEST_FACTORISED_IN_3D = 150_000  # the cost grows as the square of the size


def complement_of(space: MultiscaleSpace) -> "Complement":
    """It is made on first use, and kept with the space."""
    kept: list[Complement] = space.galerkin.derived(_place)
    if not kept:
        with single_blas_thread():
            kept.append(Complement(space))
    return kept[0]


def _place(_: Galerkin) -> list["Complement"]:
    return []


class Enlarged(NamedTuple):
    """The modes in the span of a space's first `count` positive modes and the q slow functions."""

    count: int  # type: ignore[assignment]
    values: Floats
    vectors: Floats
    """(count + q, len(values))"""
    probed: Floats
    """(count + q, probes): ∫ z v, for each function v of that span and each white noise z."""


class Complement:
    """Matrices have a row for each coordinate of the space, or for each fine node."""

    def __init__(self, space: MultiscaleSpace) -> None:
        self._galerkin = galerkin = space.galerkin
        self._coarse: Pencil = galerkin.derived(Pencil)
        self._fine = fine = fine_pencil(space)
        operator, free = galerkin.operator, self._coarse.free
        noise = fine.centred(_white_noise(operator, np.random.default_rng(0))[fine.free])
        blocks, loads, restricted = [fine.embed(noise)], [], []
        for step in range(_STEPS + 1):
            loads.append(operator.capacity_matrix @ blocks[-1])
            restricted.append(galerkin.restrict(loads[-1]))
            if step < _STEPS:
                inside = self._coarse.embed(self._coarse.static(restricted[-1][free]))
                block = self._solve(loads[-1]) - galerkin.expand(inside)
                block = fine.embed(fine.centred(block[fine.free]))  # even if it is all rounding
                blocks.append(block / (abs(block).max() or 1.0))
        slow = np.hstack(blocks)
        gram = slow.T @ np.hstack(loads)
        turn = _orthonormalising(gram)
        forces, lift = operator.apply(slow), galerkin.lift
        turn = turn @ np.linalg.eigh(turn.T @ (slow.T @ forces) @ turn)[1]
        self._slow = slow = slow @ turn
        self._mass = np.hstack(restricted) @ turn
        self._stiffness = galerkin.restrict(forces) @ turn
        self._own_stiffness = slow.T @ operator.apply(slow)
        self._probed, self._own_probed = restricted[0], turn.T @ gram[:, :_PROBES]
        self._boundary_load = galerkin.system.boundary_load @ slow - lift @ self._stiffness

    def _solve(self, loads: Floats) -> Floats:
        """The fine solutions of mean zero for `loads` (N, m)."""
        fine = self._fine
        if fine.galerkin.operator.cells.dim < 3 or fine.size <= _LARGEST_FACTORISED_IN_3D:
            return fine.embed(fine.static(loads[fine.free]))
        method, start = self._galerkin.preconditioner, np.zeros(len(loads))
        found = np.column_stack([iterate(method, start, load, 0.03)[0] for load in loads.T])
        return fine.embed(fine.centred(found[fine.free]))

    @cached_property
    def _samples(self) -> tuple[Floats, Floats]:
        """For functions v of covariance S: the loads M v, and their slow amplitudes."""
        galerkin, coarse = self._galerkin, self._coarse
        loads = _rough_loads(galerkin.operator, np.random.default_rng(1))
        with single_blas_thread():
            moments = galerkin.operator.capacity_matrix @ self._solve(loads)
            inside = coarse.static(galerkin.restrict(loads)[coarse.free])
            moments = galerkin.restrict(moments)[coarse.free] - coarse.mass @ inside
            work = self._slow.T @ loads - self._stiffness[coarse.free].T @ inside
        return moments, work / self._own_stiffness.diagonal()[:, None]

    def excess(self, values: Floats, vectors: Floats) -> Floats:
        """The relative errors of positive eigenvalues to first order, each to about a third."""
        moments, amplitudes = self._samples
        # A function that is slower than a mode does not give way to it, as this formula assumes.
        slower = self._own_stiffness.diagonal() < values[:, None]
        overlap = vectors.T @ self._mass[self._coarse.free] * slower
        return values * np.mean((vectors.T @ moments - overlap @ amplitudes) ** 2, axis=1)

    @cached_property
    def with_all_modes(self) -> Enlarged:
        return self.enlarged(self._coarse.modes)

    def enlarged(self, modes: Modes) -> Enlarged:
        """The slowest of `modes`, coupled to the slow functions."""
        x, free = modes.vectors[:, :_MOST_COUPLED].T, self._coarse.free
        values, count = modes.values[modes.constants.shape[1] :][: len(x)], len(x)
        overlap = x @ self._mass[free]
        shared, turn = np.linalg.eigh(overlap.T @ overlap)
        turn = turn[:, shared < 1 - 1e-4]  # what the modes hold already is not new
        overlap, forces = overlap @ turn, x @ self._stiffness[free] @ turn
        mass = np.block([[np.eye(count), overlap], [overlap.T, np.eye(turn.shape[1])]])
        own = turn.T @ self._own_stiffness @ turn
        values, vectors = diagonalise(np.block([[np.diag(values), forces], [forces.T, own]]), mass)
        vectors = np.vstack([vectors[:count], turn @ vectors[count:]])
        probed = np.vstack([x @ self._probed[free], self._own_probed])
        return Enlarged(count, values, vectors, probed)

    def moments(self, state: Initial) -> Floats:
        """(q,): ∫ ρ u v for the slow functions v, where u is `state` less its lift."""
        if state.moments is None:
            return state.coordinates @ self._mass[self._coarse.free]
        return state.moments @ self._slow - state.lift @ self._mass

    def load(self, source: AnySource) -> Floats:
        """(q,): ∫ g v for the slow functions v. Wells stay off the fine mesh."""
        system = self._galerkin.system
        if isinstance(source, Wells):
            nodes, weights = system.well_load(source)
            return weights @ self._slow[nodes]
        if source == 0:
            return np.zeros(self._slow.shape[1])
        return self._own_load if source is None else system.source_load(source) @ self._slow

    def beyond(self, carried: Carried) -> tuple[Floats, Floats]:
        """The loads of `carried` on the slow functions, and ∫ ρ L̃ v: a row for each load."""
        if carried.drive.own:
            return self._boundary_load[None], np.zeros((1, len(self._boundary_load)))
        free, shape = self._coarse.free, (len(carried.lifts), self._slow.shape[1])
        loads = np.reshape([lift.residual() @ self._slow for lift in carried.lifts], shape)
        moments = np.reshape([lift.inertia() @ self._slow for lift in carried.lifts], shape)
        return (
            carried.drive.weights @ (loads + carried.shadows @ self._stiffness[free]),
            carried.drive.weights @ (moments - carried.shadows @ self._mass[free]),
        )

    @cached_property
    def _own_load(self) -> Floats:
        return self._galerkin.system.source_load() @ self._slow


def _orthonormalising(gram: Floats) -> Floats:
    """T with Tᵀ `gram` T = I, less the directions that are lost in rounding."""
    sizes = np.sqrt(np.where(gram.diagonal() > 0, gram.diagonal(), np.inf))
    squares, turn = np.linalg.eigh(gram / np.outer(sizes, sizes))
    kept = squares > 1e-9
    return turn[:, kept] / np.sqrt(squares[kept]) / sizes[:, None]


def _white_noise(operator: Operator, random: np.random.Generator) -> Floats:
    """(N, probes): functions z for which ∫ ρ z u has the mean square ∫ u², if u is smooth."""
    plain, motion = operator.mass_matrix.diagonal(), operator.near_kernel[:, 0]
    lumped = plain * (motion @ operator.kernel_moments[:, 0]) / (plain @ motion**2)
    sizes = plain / operator.capacity_matrix.diagonal() / np.sqrt(lumped)
    return sizes[:, None] * _signs(random, operator.size, _PROBES)


def _rough_loads(operator: Operator, random: np.random.Generator) -> Floats:
    """(N, samples): loads with covariance K, from a Cholesky factor of each cell's matrix."""
    loads = np.zeros((operator.size, _SAMPLES))
    for part in chunks(len(operator.cells), 2**16):
        rest = operator.stiffness(np.arange(part.start, part.stop)).transpose(1, 2, 0).copy()
        nodes, diagonal = operator.cell_nodes[part], np.einsum("iin->in", rest).copy()
        for j in range(len(rest)):
            # A pivot that only rounding has left belongs to a motion of no energy.
            pivots = np.where(rest[j, j] > 1e-11 * diagonal[j], rest[j, j], np.inf)
            if np.isfinite(pivots).any():
                column = rest[j, j:] / np.sqrt(pivots)
                rest[j:, j:] -= column[:, None] * column
                first = np.arange(len(nodes) + 1) * len(column)
                entries = column.T.ravel(), nodes[:, j:].ravel(), first
                factor = sparse.csc_array(entries, shape=(operator.size, len(nodes)))
                loads += factor @ _signs(random, len(nodes), _SAMPLES)
    return loads


def _signs(random: np.random.Generator, rows: int, columns: int) -> Floats:
    return 2.0 * random.integers(0, 2, (rows, columns), bool) - 1.0
