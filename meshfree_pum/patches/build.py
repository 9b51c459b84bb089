"""From a sampled PU2 and a rule to checked, connected patches."""

import numpy as np
from scipy.sparse import csr_array

from meshfree_pum.arrays import Ints
from meshfree_pum.errors import InputError
from meshfree_pum.linalg.native import uniform_kernel
from meshfree_pum.linalg.rows import keep_entries
from meshfree_pum.linalg.sparse import nonzero
from meshfree_pum.operators import Operator
from meshfree_pum.partitions import PU2, Sampled
from meshfree_pum.partitions.values import as_sparse
from meshfree_pum.patches.rules import PatchRule
from meshfree_pum.patches.supports import Supports
from meshfree_pum.patches.tiles import Tiles, make_tiles


def patches_for(
    sampled: Sampled, rule: PatchRule, tiles: Tiles | None = None
) -> tuple[Tiles, csr_array, csr_array]:
    """`make_patches` for sampled partitions, honouring a PU2's own `supports` and `diameters`."""
    partition, fine = sampled.given_pu2, sampled.fine
    diameter, declared = None, None
    if partition is not None:
        name, count = type(partition).__name__, sampled.pu2_count
        if type(partition).supports is not PU2.supports:
            own = as_sparse(partition.supports(fine), f"{name}.supports")
            if own.shape != (count, len(fine.cell_nodes)):
                raise InputError(
                    f"{name}.supports returned shape {own.shape}. Return one row for each of the "
                    f"{count} functions and one column for each of the {len(fine.cell_nodes)} "
                    "fine cells."
                )
            declared = nonzero(own)[sampled.pu2_origin].T.tocsr()
        if type(partition).diameters is not PU2.diameters:
            lengths = np.asarray(partition.diameters(fine), dtype=np.float64)
            diameter = float(lengths.max(initial=0.0))
            if (
                lengths.shape not in ((), (count,))
                or lengths.min() < 0
                or not 0 < diameter < np.inf
            ):
                raise InputError(
                    f"{name}.diameters returned {lengths!r}. Return a positive, finite length for "
                    f"each of the {count} functions."
                )
    if tiles is None and sampled.pu2.nnz == sampled.pu2.shape[0]:
        tiles = Tiles(fine.operator, sampled.pu2.indices)  # `sample` has made them connected
    return make_patches(fine.operator, sampled.pu2, rule, tiles, diameter, declared)


def make_patches(
    operator: Operator,
    pu2_weights: csr_array,
    rule: PatchRule,
    tiles: Tiles | None = None,
    diameter: float | None = None,
    declared: csr_array | None = None,
) -> tuple[Tiles, csr_array, csr_array]:
    """The tiles, and the supports and patches as boolean (n2 × n_tiles) with sorted indices.

    `diameter` replaces the derived Ĥ; `declared`, boolean (n_cells × n2), widens the supports that
    the rule starts from.
    """
    require_rule(rule)
    tiles = make_tiles(operator, pu2_weights) if tiles is None else tiles
    supports = Supports(tiles, pu2_weights, diameter)
    own = supports.tiles.copy()
    if declared is not None:
        supports = Supports(tiles, nonzero(pu2_weights) + declared, diameter)
    name = f"{type(rule).__name__}.extend"
    answer = as_sparse(rule.extend(tiles, supports), name)
    if answer.shape != own.shape:
        raise InputError(
            f"{name} returned shape {answer.shape}. Return one row for each of the {own.shape[0]} "
            f"supports and one column for each of the {tiles.count} tiles."
        )
    if not (answer.data > 0).all():
        raise InputError(
            f"{name} returned the value {answer.data[np.argmin(answer.data > 0)]}. Return True "
            "for the tiles of a patch and False for the others."
        )
    return tiles, own, connected_patches(tiles, own, nonzero(answer))


def require_rule(rule: object) -> None:
    """Refuse an argument of the wrong kind."""
    if not isinstance(rule, PatchRule):
        raise InputError(
            f"patches is {rule!r}. Pass a PatchRule, such as Distance(2) or Layers(2)."
        )


def connected_patches(tiles: Tiles, supports: csr_array, patches: csr_array) -> csr_array:
    """Each support, with those tiles of its patch that are connected to it."""
    patches = patches + supports
    patches.sort_indices()
    touching = tiles.touching
    reached = _reached(
        supports.indptr, supports.indices, patches.indptr, patches.indices,
        touching.indptr, touching.indices,
    )  # fmt: skip
    return keep_entries(patches, reached > 0)


@uniform_kernel
def _reached(
    seed_starts: Ints, seeds: Ints, starts: Ints, members: Ints, indptr: Ints, neighbours: Ints
) -> Ints:
    """Flood each patch from its seeds: 1 for each member that the flood reaches."""
    reached = np.zeros(len(members), np.int64)
    dry, queue = np.zeros(len(indptr), np.int64), np.empty(len(indptr), np.int64)
    for p in range(len(starts) - 1):
        for e in range(starts[p], starts[p + 1]):
            dry[members[e]] = 1
        size = 0
        for e in range(seed_starts[p], seed_starts[p + 1]):
            dry[seeds[e]], queue[size] = 0, seeds[e]
            size += 1
        while size:
            size -= 1
            tile = queue[size]
            for e in range(indptr[tile], indptr[tile + 1]):
                if dry[neighbours[e]]:
                    dry[neighbours[e]], queue[size] = 0, neighbours[e]
                    size += 1
        for e in range(starts[p], starts[p + 1]):
            reached[e], dry[members[e]] = 1 - dry[members[e]], 0
    return reached
