"""Everything that fixes a multiscale space, as plain arrays."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from meshfree_pum.arrays import Floats, Ints
from meshfree_pum.correctors import Layout, Plan, Setting
from meshfree_pum.fine import FineSystem


@dataclass(frozen=True, eq=False)
class Blueprint:
    """The corrected columns are the `dim` coarse functions, and then two with fixed coordinates.

    Column `dim` carries the boundary data: the lift of the Dirichlet values, and the corrector of
    the Flux load. Column `dim + 1` is the corrector of the problem's own source, or zero.
    """

    system: FineSystem
    functions: sparse.csr_array
    """(N, dim) Φ, not yet cut at the Dirichlet nodes."""
    constraints: sparse.csr_array
    """(N, dim) C."""
    partition_size: int
    """The first so many functions are the PU1; the interpolation added the others."""
    weights: sparse.csr_array
    """(cells, n2) the PU2."""
    tile_of_cell: Ints
    tile_centers: Floats
    patches: sparse.csr_array
    """(n2, tiles), boolean."""
    corrects_source: bool = False
    has_low_modes: bool = False
    """Whether the functions are known to hold every tile's modes of low energy."""

    @property
    def dim(self) -> int:
        return int(self.functions.shape[1])

    @cached_property
    def layout(self) -> Layout:
        return Layout(self.system, self.tile_of_cell, self.tile_centers)

    @cached_property
    def setting(self) -> Setting:
        layout = self.layout
        return Setting(
            self.system,
            layout,
            layout.deal(self.constraints),
            layout.spread_cells(self.weights),
            self.patches,
        )

    @cached_property
    def tile_shares(self) -> Floats:
        volumes = np.bincount(self.tile_of_cell, self.system.mesh.volumes)
        return volumes / volumes.sum()

    @cached_property
    def columns(self) -> sparse.csr_array:
        """(N, dim + 2) the uncorrected columns."""
        system, phi = self.system, self.functions
        shape = (phi.shape[0], self.dim + 2)
        if not system.fixed.any():
            return sparse.csr_array((phi.data, phi.indices, phi.indptr), shape=shape)
        data = np.where(np.repeat(system.fixed, np.diff(phi.indptr)), 0.0, phi.data)
        cut = sparse.csr_array((data, phi.indices, phi.indptr), shape=shape)
        return cut + _column(system.lift, self.dim, shape)  # the sum drops the zeros

    def plan(self) -> Plan:
        system, shape = self.system, self.columns.shape
        loads = _column(system.flux_load, self.dim, shape)
        if self.corrects_source:
            loads += _column(system.balanced_load() - system.flux_load, self.dim + 1, shape)
        return Plan(self.setting, self.columns, loads if loads.nnz else None)

    def changed(self, **fields: Any) -> "Blueprint":
        """A copy with the same tiles and PU2, which keeps what is derived from unchanged fields."""
        new = replace(self, **fields)
        setting = replace(self.setting, system=new.system, patches=new.patches)
        if new.constraints is not self.constraints:
            setting = replace(setting, constraints=self.layout.deal(new.constraints))
        vars(new).update(layout=self.layout, setting=setting, tile_shares=self.tile_shares)
        if new.functions is self.functions:
            vars(new).update(columns=self.columns)
        return new


def _column(values: Floats, index: int, shape: tuple[int, int]) -> sparse.csr_array:
    present = values != 0
    first = np.concatenate([[0], np.cumsum(present)])
    return sparse.csr_array((values[present], np.full(first[-1], index), first), shape=shape)
