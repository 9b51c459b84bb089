"""Both partitions, sampled on a fine space."""

from typing import Any, NamedTuple

import numpy as np
from scipy.sparse import csr_array

from meshfree_pum.arrays import Bools, Floats, Ints
from meshfree_pum.errors import InputError
from meshfree_pum.fine import FineSpace
from meshfree_pum.geometry import format_point
from meshfree_pum.linalg.rows import column_peaks, dominant, indicator_matrix
from meshfree_pum.linalg.sparse import row_of_entry
from meshfree_pum.operators import Operator
from meshfree_pum.partitions.base import PU1, PU2
from meshfree_pum.partitions.independence import on_free_nodes, require_independent
from meshfree_pum.partitions.shepard import wendland
from meshfree_pum.partitions.splitting import split_on_cells, split_on_nodes
from meshfree_pum.partitions.values import partition_values
from meshfree_pum.runtime import Runner


class Split(NamedTuple):
    """A partition's values with a column for each piece, each one's function, and their number."""

    values: csr_array
    origin: Ints
    functions: int


class Sampled:
    """The two partitions on a fine space, as an `Interpolation` gets them.

    A function whose support falls apart has a column for each piece: the functions' main pieces
    come first, in order, and then the others. A function that vanishes on the domain has none.
    """

    fine: FineSpace
    pu1: csr_array
    """(N × dim) nodal values of the φ_j, also at Dirichlet nodes. Rows sum to one."""
    pu2: csr_array
    """(n_cells × n2) weights of the φ̂_i on the fine cells. Rows sum to one."""
    pu1_origin: Ints
    """(dim,) the function of the given PU1 that each column is a piece of."""
    pu2_origin: Ints
    """(n2,) the same for the PU2."""

    def __init__(
        self, fine: FineSpace, given: tuple[PU1, PU2 | None], first: Split, second: Split,
        runner: Runner,
    ) -> None:  # fmt: skip
        self.fine, self.runner, self._splits = fine, runner, (first, second)
        self.given_pu1, self.given_pu2 = given
        self.pu1, self.pu1_origin, self.pu1_count = first
        self.pu2, self.pu2_origin, self.pu2_count = second
        self.found: dict[Any, Any] = {}
        """What an `Interpolation` has worked out from these, under a key of its own."""

    def on(self, fine: FineSpace, runner: Runner) -> "Sampled":
        """Internal: the same values, for another coefficient."""
        return Sampled(fine, (self.given_pu1, self.given_pu2), *self._splits, runner)


def sample(
    fine: FineSpace, pu1: PU1, pu2: PU2 | None = None, runner: Runner | None = None
) -> Sampled:
    """Sample, check and split both partitions. `pu2` is by default the one that `pu1` names."""
    require_partitions(fine, pu1, pu2)
    operator, runner = fine.operator, runner or Runner()
    pu2 = pu1.default_pu2() if pu2 is None else pu2
    if pu2 is not None:
        first, second = (runner if is_built_in(pu2) else Runner(1)).both(
            lambda: sample_pu1(operator, pu1), lambda: _sample_pu2(operator, pu2)
        )
    else:
        values, origin, count = first = sample_pu1(operator, pu1)
        labels = dominant(values, operator.cell_nodes, operator.cells.lumped_shape)
        weights, column = split_on_cells(operator, indicator_matrix(labels, len(origin)))
        second = Split(weights, origin[column], count)
    return Sampled(fine, (pu1, pu2), first, second, runner)


def is_built_in(thing: object) -> bool:
    """Whether `thing` runs none of the user's code, which must stay on the user's own thread."""
    own = type(thing).__module__.startswith("meshfree_pum.")
    return own and getattr(thing, "radial_weight", wendland) is wendland


def _sample_pu2(operator: Operator, pu2: PU2) -> Split:
    weights = pu2.sample_on_cells(operator.cells)
    return Split(*split_on_cells(operator, weights), weights.shape[1])


def require_partitions(fine: FineSpace, pu1: PU1, pu2: PU2 | None = None) -> None:
    """Refuse arguments of the wrong kind."""
    if not isinstance(fine, FineSpace):
        raise InputError(f"fine is a {type(fine).__name__}. Pass discretize(problem, h).")
    if not isinstance(pu1, PU1):
        jumps = ", whose functions may jump" if isinstance(pu1, PU2) else ""
        raise InputError(
            f"pu1 is {_kind(pu1)}{jumps}. Pass a PU1, such as Shepard.covering(domain, points), "
            "Hats(mesh) or an instance of your own subclass of PU1."
        )
    if pu2 is not None and not isinstance(pu2, PU2):
        raise InputError(
            f"pu2 is {_kind(pu2)}. Pass a PU2, such as Voronoi(points), Indicators(mesh) or a PU1."
        )


def _kind(value: object) -> str:
    return f"the class {value.__name__}" if isinstance(value, type) else f"a {type(value).__name__}"


def sample_pu1(operator: Operator, pu1: PU1) -> Split:
    """The nodal values, checked and split."""
    values = pu1.sample_on_nodes(operator.cells)
    count = values.shape[1]
    origin: Ints = np.arange(count)
    if not pu1.is_given_on(operator.cells):
        _require_resolved(operator, pu1, values)
        values, origin = split_on_nodes(operator, values, _cut_by_holes(operator, pu1, values))
    require_independent(operator, values, origin, type(pu1).__name__)
    return Split(values, *pu1.parent_functions(origin, count))


def _peaks(pu1: PU1, count: int) -> Floats | None:
    """The partition's own points, unless a subclass has changed what its functions are."""
    peaks = pu1.peak_points()
    return peaks if peaks is not None and len(peaks) == count else None


def _require_resolved(operator: Operator, pu1: PU1, values: csr_array) -> None:
    """Refuse functions that live in the domain but slip between the fine nodes."""
    unseen = np.bincount(values.indices, minlength=values.shape[1]) == 0
    if not unseen.any():
        return
    peaks = _peaks(pu1, values.shape[1])
    if peaks is not None:
        functions, spots = np.flatnonzero(unseen), peaks[unseen]
        missed = operator.cells.covers(spots)
    else:
        weights = partition_values(pu1, operator.cells.centroids, signed=True)
        functions, spots = weights.indices, operator.cells.centroids[row_of_entry(weights)]
        missed = unseen[functions] & (weights.data > 0.1)
    if missed.any():
        raise InputError(
            f"The fine mesh is too coarse for {type(pu1).__name__}: function "
            f"{functions[np.argmax(missed)]}, near {format_point(spots[np.argmax(missed)])}, is "
            f"zero at all {operator.size} fine nodes. Use a smaller h, or fewer and wider "
            "functions."
        )


def _cut_by_holes(operator: Operator, pu1: PU1, values: csr_array) -> Bools:
    """The functions of which only a fringe may be left, because the mesh does not fill its box."""
    count = values.shape[1]
    if operator.cells.fills_its_box:
        return np.zeros(count, dtype=bool)
    stranded = column_peaks(on_free_nodes(operator, values)) == 0
    peaks = _peaks(pu1, count)
    if peaks is None:
        size = np.bincount(values.indices, abs(values.data), count)
        return stranded | (size < 0.25 * np.quantile(size[size > 0], 0.9))
    return stranded | ~operator.cells.covers(peaks)
