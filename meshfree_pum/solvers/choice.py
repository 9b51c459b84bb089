"""The choice between factorising the fine system and iterating on it."""

from functools import cached_property

import numpy as np

from meshfree_pum.arrays import Floats, chunks
from meshfree_pum.errors import warn_accuracy
from meshfree_pum.operators import Operator, Solver
from meshfree_pum.runtime import Runner
from meshfree_pum.runtime.memory import MemoryRefusal, require_memory
from meshfree_pum.solvers.direct import direct_solver
from meshfree_pum.solvers.iteration import MOST_STEPS, converge, estimate_error, relative_energy
from meshfree_pum.solvers.networks import classical_multigrid, network_multigrid
from meshfree_pum.solvers.schwarz import compact_tiles, schwarz
from meshfree_pum.solvers.two_level import TwoLevel

# A factorisation's work is counted as the cube of its largest separator. So much of it takes a
# second or two, and so much for each node takes as long as a few iterative solves.
_QUICK, _QUICK_FOR_A_NODE = 4e9, 3e4
_MANY_LOADS = 5
_TOLERANCE = 1e-10
_HARMFUL = 1e-6  # an error of rounding that must be reported, as in a direct solve


class FineSolver:
    """Solves with K: by a factorisation if that is quick or serves many loads, and if it fits."""

    def __init__(self, operator: Operator) -> None:
        self._operator, self._loads = operator, 0.0
        self._factor: Solver | None = None
        self._fits = True

    def factor_for(self, count: float) -> Solver | None:
        """K⁻¹, unless it is better to iterate on `count` further loads."""
        self._loads += min(count, _MANY_LOADS)
        operator = self._operator
        if self._factor is None and self._fits:
            separator, repeats = self._separators
            quick = repeats * separator**3 <= max(_QUICK, _QUICK_FOR_A_NODE * operator.size)
            # Multigrid fails on vector problems at high contrast, and Schwarz is slow.
            if quick or self._loads >= _MANY_LOADS or not operator.is_scalar:
                # Less than any factor takes, to spare the planning of one that is hopeless.
                entries = 2 * repeats * separator**2 + 20 * operator.size
                entries += operator.cell_nodes.size * operator.cell_nodes.shape[1]
                try:
                    require_memory(8.0 * entries, "A direct solve", "")
                    self._factor = direct_solver(operator)
                except MemoryRefusal:
                    self._fits = False
        return self._factor

    def iterated(self, start: Floats, load: Floats, data: float | Floats = 1.0) -> Floats:
        """The solution for `load` (N,) that equals `start` on the fixed nodes.

        `data` is 0 if the load holds none of the problem's Dirichlet values.
        """
        operator = self._operator
        x, error, count = converge(self._method, start, load, _TOLERANCE, _HARMFUL, data)
        if not error <= (_TOLERANCE if count >= MOST_STEPS else _HARMFUL):
            if factor := self.factor_for(np.inf):
                x = factor(load - operator.apply(start))
            else:
                warn_accuracy(
                    f"The fine solve did not converge: after {count} steps its error is about "
                    f"{error:.1g}, and a factorisation does not fit in memory. Cap the contrast "
                    "near 1e10 (1e8 in elasticity), make a poor conductor a hole (0 in a Raster), "
                    "or use a coarser h."
                )
        return operator.loose.centred(start + x)

    def __call__(self, loads: Floats) -> Floats:
        """K⁻¹ for (N,) or (N, m), as one of many calls."""
        if factor := self.factor_for(np.inf):
            return factor(loads)
        if not loads.size:
            return np.zeros(loads.shape)
        return np.apply_along_axis(lambda f: self.iterated(np.zeros(len(f)), f, 0.0), 0, loads)

    def estimate(self, values: Floats, load: Floats, data: float | Floats = 1.0) -> float:
        """The relative energy error of `values`."""
        if factor := self.factor_for(0):
            error = factor(load - self._operator.apply(values))
            return relative_energy(self._operator, error, values + error, data)
        return estimate_error(self._method, values, load, data).error

    @cached_property
    def _method(self) -> TwoLevel:
        operator = self._operator
        if operator.is_scalar:
            return TwoLevel(operator, network_multigrid(operator) or classical_multigrid(operator))
        return TwoLevel(operator, schwarz(operator, compact_tiles(operator), Runner(), True))

    @cached_property
    def _separators(self) -> tuple[float, float]:
        """The nodes on a cut across the body, and how many cuts of that size a long body needs."""
        cells = self._operator.cells
        if cells.dim == 1 or len(cells.nodes) ** 3 <= _QUICK:
            return 1.0, 1.0
        cuts = []
        for along in cells.nodes.T:
            # Several cuts, as one may pass through a neck.
            levels = np.quantile(along[:: 1 + len(along) // 10**5], [0.3, 0.5, 0.7])
            slab, on_cut = levels.searchsorted(along).astype(np.int8), np.zeros(len(along), bool)
            for part in chunks(len(cells)):
                nodes = cells.cell_nodes[part].T
                slabs = np.ascontiguousarray(slab[nodes])
                on_cut[nodes[slabs < slabs.max(axis=0)]] = True
            if on_cut.any():
                cuts.append(np.bincount(slab[on_cut]).max())
        separator = float(min(cuts, default=1)) / cells.degree
        return separator, max(1.0, len(cells.nodes) / separator ** (cells.dim / (cells.dim - 1)))
