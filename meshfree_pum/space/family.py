"""One corrected basis for the coefficients A · Σ θ_q ψ_q."""

import reprlib
from collections.abc import Callable, Iterable
from typing import Any

from numpy.typing import ArrayLike

from meshfree_pum.arrays import Floats
from meshfree_pum.errors import InputError, interruptible
from meshfree_pum.fine.driven import solve_driven
from meshfree_pum.partitions import PU2
from meshfree_pum.partitions.values import partition_values
from meshfree_pum.problem import Source
from meshfree_pum.problem.values import real_array
from meshfree_pum.runtime import clock, single_blas_thread
from meshfree_pum.space.affine import Affine
from meshfree_pum.space.galerkin import CorrectedGalerkin
from meshfree_pum.space.member import MemberGalerkin

_EXTREME, _WIDEST = 1e100, 1e12


class Family:
    """The spaces for the coefficients A · Σ θ_q ψ_q, with one basis. `parametrized` makes one.

    `family(theta)` is a `MultiscaleSpace`. Making it, its solves, and their point values and fluxes
    take no work on the fine mesh. Its `fine` is the fine space for that coefficient.
    """

    def __init__(
        self, base: CorrectedGalerkin, pu: PU2, member: Callable[[MemberGalerkin, float], Any]
    ) -> None:
        """`member` makes a space from its Galerkin method, and the seconds that this took."""
        if not isinstance(pu, PU2):
            raise InputError(
                f"parametrized needs a partition of unity, not {reprlib.repr(pu)}. Pass a PU2, "
                "such as Hats(domain.mesh(4)), Shepard.covering(domain, points) or Voronoi(points)."
            )
        start, system, self._member = clock(), base.system, member
        with interruptible(), single_blas_thread():
            weights = pu.sample_on_cells(system.operator.cells)
            split = system.split(weights, lambda points: partition_values(pu, points))
            self._affine = Affine(base, split)
        self._build_time = clock() - start

    @property
    def size(self) -> int:
        """The number p of parameters: one for each function ψ_q."""
        return self._affine.split.count

    def __call__(self, theta: ArrayLike) -> Any:
        """The `MultiscaleSpace` for `theta` (p,), which is positive."""
        start = clock()
        galerkin = MemberGalerkin(self._affine, self._as_theta(theta))
        return self._member(galerkin, clock() - start)

    def jacobian(
        self, theta: ArrayLike, sources: Iterable[Source | Floats | None], probes: ArrayLike
    ) -> Floats:
        """∂u(probe)/∂θ_q for each u of `family(theta).solve_many(sources)`: (sources, probes, p).

        `probes` are points (n, d). In elasticity the result is (sources, probes, d, p). It takes
        one factorisation, and one back-substitution for each source and each probe.
        """
        if not isinstance(sources, Iterable):
            raise InputError(f"jacobian needs a list of sources, not {sources!r}. Put it in one.")
        space = self(theta)
        galerkin: MemberGalerkin = space.galerkin
        nodes, weights = galerkin.frame.probe(probes)
        solutions = [solve_driven(space, source, None) for source in sources]
        shape = galerkin.frame.value_shape
        slopes = galerkin.sensitivities(solutions, nodes, weights)
        return slopes.reshape(len(solutions), len(nodes) // sum(shape or [1]), *shape, self.size)

    def _as_theta(self, theta: ArrayLike) -> Floats:
        values = real_array(theta, "theta")
        if values.shape != (self.size,):
            raise InputError(
                f"theta has shape {values.shape}, but the family has {self.size} functions. Give "
                f"one positive number for each: ({self.size},)."
            )
        fits = (values > 1 / _EXTREME) & (values < _EXTREME)
        if not fits.all():
            q = int(fits.argmin())
            raise InputError(
                f"theta[{q}] is {values[q]:g}. Make every entry positive, from 1e-100 to 1e100; a "
                "fit stays there if it works with log θ."
            )
        if values.max() > _WIDEST * values.min():
            raise InputError(
                f"theta runs from {values.min():g} to {values.max():g}, and rounding would hide "
                f"the smaller entries. Keep their ratio under {_WIDEST:g}; in a fit, set bounds."
            )
        return values

    def __repr__(self) -> str:
        return (
            f"Family({self.size:,} parameters on {self._affine.base.dim:,} functions, matrices of "
            f"{self._affine.nbytes / 2**20:,.1f} MiB, built in {self._build_time:.2f} s)"
        )
