"""Both partitions, sampled on a fine space."""

from dataclasses import dataclass, field

import numpy as np
from scipy.sparse import csr_array

from meshfree_pum.arrays import Bools, Floats, Ints
from meshfree_pum.errors import InputError
from meshfree_pum.fine import FineSpace, FineSystem
from meshfree_pum.geometry import find_cells, format_point
from meshfree_pum.linalg.sparse import row_of_entry
from meshfree_pum.partitions.base import PU1, PU2
from meshfree_pum.partitions.covering import fills_its_box
from meshfree_pum.partitions.discrete import NodalPartition
from meshfree_pum.partitions.independence import on_free_nodes, require_independent
from meshfree_pum.partitions.matrices import column_peaks, dominant, indicator_matrix
from meshfree_pum.partitions.pieces import split_on_cells, split_on_nodes
from meshfree_pum.partitions.shepard import wendland
from meshfree_pum.runtime import Runner


@dataclass(frozen=True, eq=False)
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
    # How many functions the given PU1 and PU2 have, and the latter itself.
    _counts: tuple[int, int] | None = field(default=None, repr=False)
    _partition: PU2 | None = field(default=None, repr=False)


def sample(
    fine: FineSpace, pu1: PU1, pu2: PU2 | None = None, runner: Runner | None = None
) -> Sampled:
    """Sample, check and split both partitions.

    Without a `pu2`, each fine cell goes to the function of `pu1` that is largest on it; for the
    result of `split_clusters`, to that of its parent.
    """
    require_partitions(fine, pu1, pu2)
    system = fine._system
    if runner is None or pu2 is None or not is_built_in(pu2):
        return with_pu2(fine, pu1, sample_pu1(system, pu1), pu2)
    (values, origin1, count1), (weights, origin2, count2) = runner.both(
        lambda: sample_pu1(system, pu1), lambda: _sample_pu2(system, pu2)
    )
    return Sampled(fine, values, weights, origin1, origin2, (count1, count2), pu2)


def is_built_in(thing: object) -> bool:
    """Whether `thing` runs none of the user's code, which must stay on the user's own thread."""
    own = type(thing).__module__.startswith("meshfree_pum.")
    return own and getattr(thing, "_weight", wendland) is wendland


def _sample_pu2(system: FineSystem, pu2: PU2) -> tuple[csr_array, Ints, int]:
    weights = pu2._on_cells(system)
    return *split_on_cells(system, weights), weights.shape[1]


def with_pu2(
    fine: FineSpace, pu1: PU1, first: tuple[csr_array, Ints, int], pu2: PU2 | None
) -> Sampled:
    """The second half of `sample`; `first` is what `sample_pu1` gave."""
    system, (values, origin1, count1) = fine._system, first
    if pu2 is None and isinstance(pu1, NodalPartition):
        pu2 = pu1._cells
    if pu2 is None:
        labels = dominant(values, system.cell_nodes, system.lumped_shape)
        weights, column = split_on_cells(system, indicator_matrix(labels, len(origin1)))
        return Sampled(fine, values, weights, origin1, origin1[column], (count1, count1))
    weights, origin2, count2 = _sample_pu2(system, pu2)
    return Sampled(fine, values, weights, origin1, origin2, (count1, count2), pu2)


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


def sample_pu1(system: FineSystem, pu1: PU1) -> tuple[csr_array, Ints, int]:
    """The split nodal values, the origin of each column, and the number of functions given."""
    name = type(pu1).__name__
    values = pu1._on_nodes(system)
    count = values.shape[1]
    if isinstance(pu1, NodalPartition) and pu1._lives_on(system):
        origin = np.arange(count)
    else:
        _require_resolved(system, pu1, values)
        values, origin = split_on_nodes(system, values, _cut_by_holes(system, pu1, values))
    require_independent(system, values, origin, name)
    if isinstance(pu1, NodalPartition):
        return values, pu1._origin[origin], pu1._parents
    return values, origin, count


def _anchors(pu1: PU1, count: int) -> Floats | None:
    """The partition's own points, unless a subclass has changed what its functions are."""
    anchors = pu1._anchors()
    return anchors if anchors is not None and len(anchors) == count else None


def _require_resolved(system: FineSystem, pu1: PU1, values: csr_array) -> None:
    """Refuse functions that live in the domain but slip between the fine nodes."""
    unseen = np.bincount(values.indices, minlength=values.shape[1]) == 0
    if not unseen.any():
        return
    anchors = _anchors(pu1, values.shape[1])
    if anchors is not None:
        functions, spots = np.flatnonzero(unseen), anchors[unseen]
        missed = find_cells(system.mesh, spots)[0] >= 0
    else:
        weights = pu1._on_cells(system)
        functions, spots = weights.indices, system.mesh.centroids[row_of_entry(weights)]
        missed = unseen[functions] & (weights.data > 0.1)
    if missed.any():
        raise InputError(
            f"The fine mesh is too coarse for {type(pu1).__name__}: function "
            f"{functions[np.argmax(missed)]}, near {format_point(spots[np.argmax(missed)])}, is "
            f"zero at all {len(system.nodes)} fine nodes. Use a smaller h, or fewer and wider "
            "functions."
        )


def _cut_by_holes(system: FineSystem, pu1: PU1, values: csr_array) -> Bools:
    """The functions of which only a fringe may be left, because the mesh does not fill its box."""
    mesh, count = system.mesh, values.shape[1]
    if fills_its_box(mesh):
        return np.zeros(count, dtype=bool)
    stranded = column_peaks(on_free_nodes(system, values)) == 0
    anchors = _anchors(pu1, count)
    if anchors is None:
        size = np.bincount(values.indices, values.data, count)
        return stranded | (size < 0.25 * np.quantile(size[size > 0], 0.9))
    return stranded | (find_cells(mesh, anchors)[0] < 0)
