"""The Galerkin method for one θ of a family. The fine system is made only if it is asked for."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.linalg import lapack

from meshfree_pum.arrays import Floats, Ints
from meshfree_pum.fine import AnySource, FineSystem, FluxTest, Galerkin
from meshfree_pum.fine.driven import Driven
from meshfree_pum.fine.galerkin import FluxMeter
from meshfree_pum.fine.lifts import Lift, Lifts
from meshfree_pum.fine.sides import BoundaryValues
from meshfree_pum.operators import LooseModes, Solver
from meshfree_pum.runtime import single_blas_thread
from meshfree_pum.space.affine import Affine, MeterTerms
from meshfree_pum.space.galerkin import CorrectedGalerkin

_LARGEST_DENSE = 1500


class MemberGalerkin(CorrectedGalerkin):
    """The base's two fixed columns are for θ = 1, so they stay idle, and lifts take their place."""

    carries_boundary = False

    def __init__(self, affine: Affine, theta: Floats) -> None:
        self._affine, self._base = affine, affine.base
        base, self.weights = affine.base, np.append(theta, 1.0)
        Galerkin.__init__(self, base.system, base.free, np.zeros(base.size))
        self.problem, self.basis, self.dim = base.problem, base.basis, base.dim
        self.traits, self.runner = base.traits._replace(has_low_modes=False), base.runner
        self.store, self.alphas, self.smoother = base.store, base.alphas, None
        self.site = base.site

    @cached_property
    def system(self) -> FineSystem:
        return self._affine.split.system(self.weights[:-1])

    @cached_property
    def _half(self) -> Floats:
        return self._affine.table @ self.weights

    @cached_property
    def stiffness(self) -> sparse.csr_array:  # type: ignore[override]
        pattern = self._affine.pattern
        first = np.append(pattern.indptr, pattern.indptr[[-1, -1]])
        half = sparse.csr_array((self._half, pattern.indices, first), (self.size, self.size))
        return sparse.csr_array(half + half.T)

    @property
    def mass(self) -> sparse.csr_array:  # type: ignore[override]
        return self._base.mass

    @property
    def capacity(self) -> sparse.csr_array:  # type: ignore[override]
        return self._base.capacity

    @cached_property
    def loose(self) -> LooseModes:
        return self._affine.loose(self.weights)

    @cached_property
    def solver(self) -> Solver:
        """A small matrix is nearly full, and planning its factorisation would take the longest."""
        dim, loose = self.dim, self.loose
        if dim > _LARGEST_DENSE or not loose.floating.all():
            return self.factor(1.0, 0.0)
        upper, anchors = np.zeros((dim, dim)), loose.anchors
        upper.ravel()[self._affine.keys] = self._half
        upper.ravel()[:: dim + 1] *= 2
        upper[anchors], upper[:, anchors] = 0.0, 0.0
        upper[anchors, anchors] = 1.0
        with single_blas_thread():  # on a busy machine, its threads would wait for each other
            factor, status = lapack.dpotrf(upper.T, lower=1, clean=0, overwrite_a=1)
        if status:
            return self.factor(1.0, 0.0)  # which says what is wrong

        def solve(load: Floats) -> Floats:
            x = np.zeros((dim + 2, *load.shape[1:]))
            x[:dim] = lapack.dpotrs(factor, load, lower=1)[0]
            x[anchors] = 0.0
            return loose.centred(x)[:dim]

        return solve

    def source_load(self, source: AnySource) -> Floats:
        return self._base.source_load(source)

    def lifted(self, values: BoundaryValues) -> Lift:
        return MemberLift(self, self._affine, self._base.lifted(values))

    def source_lifts(self, source: AnySource, wanted: bool) -> Lifts:
        lifts = self._base.source_lifts(source, wanted)
        return [(factor, MemberLift(self, self._affine, lift)) for factor, lift in lifts]

    def flux_meter(self, test: FluxTest) -> FluxMeter:
        return MemberMeter(self._affine.meter(test), self.weights)

    def sensitivities(self, solutions: Sequence[Driven], nodes: Ints, weights: Floats) -> Floats:
        """(solutions, rows, p): the slopes in θ of Σ weights · u[nodes] along each row.

        With K λ = that probe's load, a slope is λ · ∂(load − K u)/∂θ at fixed u.
        """
        dim, count, free = self.dim, len(self.weights) - 1, self.loose.free
        slopes = np.zeros((len(solutions), len(nodes), count))
        if not slopes.size:
            return slopes
        probes = np.column_stack(list(map(self.restrict_sparse, nodes, weights)))
        adjoints = self.solver((probes - free.means @ (free.vectors.T @ probes))[:dim])
        x = np.column_stack([u.coordinates[:dim] for u in solutions])
        for q, half in enumerate(self._affine.halves[:-1]):
            slopes[:, :, q] = -(half @ x + half.T @ x).T @ adjoints
        for own, u in zip(slopes, solutions, strict=True):
            for factor, lift in u.lifts:
                assert isinstance(lift, MemberLift)
                own += factor * lift.slopes(adjoints, nodes, weights)
        return slopes


class MemberLift(Lift):
    """A lift of the base space. Dirichlet values keep their size; the rest is a load's response.

    That shrinks as the body stiffens, so its amplitude is the one of least energy for this θ.
    """

    def __init__(self, galerkin: MemberGalerkin, affine: Affine, base: Lift) -> None:
        super().__init__(galerkin, base.values, base.function)
        self._affine, self._base, self._weights = affine, base, galerkin.weights
        self._terms = terms = affine.lift(base)
        self._energy = 0.0 if base.values.held else float(self._weights @ terms.energies)
        if self._energy > 0:
            self.amplitude = float(terms.energies.sum()) / self._energy

    @cached_property
    def load(self) -> Floats:
        return self._weights @ self._terms.loads - self.amplitude * self._forces

    @cached_property
    def _forces(self) -> Floats:
        return self._weights @ self._terms.forces

    def flux(self, test: FluxTest) -> float:
        if test.is_known:
            return self._base.flux(test)
        own, given = self._terms.fluxes(test, self._affine.meter(test))
        return float(self._weights @ (self.amplitude * own + given))

    def content(self, test: FluxTest) -> float:
        return self.amplitude * self._base.content(test)

    def slopes(self, adjoints: Floats, nodes: Ints, weights: Floats) -> Floats:
        """(rows, p): this lift's share of `MemberGalerkin.sensitivities`."""
        terms, dim = self._terms, len(adjoints)
        slopes = adjoints.T @ (terms.loads - self.amplitude * terms.forces)[:-1, :dim].T
        if self._energy > 0:
            probed = np.einsum("nk,nk->n", self.function[nodes], weights)
            shrinking = self.amplitude * terms.energies[:-1] / self._energy
            slopes -= np.outer(probed - self._forces[:dim] @ adjoints, shrinking)
        return slopes


class MemberMeter(FluxMeter):
    """The base's test function, with the member's K. Boundary loads come with the lifts."""

    boundary_load = 0.0

    def __init__(self, terms: MeterTerms, weights: Floats) -> None:
        self._terms, self._weights, self.psi = terms, weights, terms.base.psi

    def stiffness(self, coordinates: Floats, remainder: Floats | None) -> float:
        each = self._terms.reduced @ coordinates
        if remainder is not None:
            each += self._terms.stiff @ remainder
        return float(self._weights @ each)

    def capacity(self, coordinates: Floats) -> float:
        return self._terms.base.capacity(coordinates)

    def load(self, source: AnySource) -> float:
        return self._terms.base.load(source)
