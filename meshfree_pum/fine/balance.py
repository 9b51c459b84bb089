"""On a piece of the domain with no Dirichlet part, the source and the boundary flux must cancel."""

from typing import TYPE_CHECKING

import numpy as np

from meshfree_pum.arrays import Floats, Ints
from meshfree_pum.errors import InputError
from meshfree_pum.fine.loads import FixedLoad, refined_integrals, resolves
from meshfree_pum.geometry import format_point
from meshfree_pum.problem import Raster, Source

if TYPE_CHECKING:
    from meshfree_pum.fine.system import FineSystem

# What counts as balanced, relative to ∫ |g| + ∫ |flux|. Data that are integrated exactly may have
# passed through single precision; functions are allowed their estimated quadrature error too, up
# to a limit that a 1% mismatch of inflow and outflow exceeds.
_EXACT, _SAMPLED, _LIMIT = 1e-6, 1e-4, 2e-3


def balanced_source(system: "FineSystem", source: Source | FixedLoad, load: Floats) -> Floats:
    """The `load` (N,) of `source`, less any imbalance that is only quadrature error."""
    if not system.floating.any():
        return load
    piece, count, data = system.node_piece, len(system.floating), system.boundary
    cell_piece = piece[system.cell_nodes[:, 0]]
    flux = np.bincount(piece, system.flux_load, count)
    flux_size = np.bincount(piece, abs(system.flux_load), count)
    error = np.bincount(cell_piece[data.flux_cells], 2 * data.flux_errors, count)

    net = (np.bincount(piece, load, count) + flux) * system.floating
    size = np.bincount(piece, abs(load), count) + flux_size
    floor = _EXACT
    if callable(source) and (abs(net) > _EXACT * size).any():
        floor = _EXACT if isinstance(source, Raster) and resolves(system, source) else _SAMPLED
    if callable(source) and floor == _SAMPLED and (abs(net) > floor * size).any():
        integrals = refined_integrals(system, source)
        load = system.scatter(integrals.loads)
        net = (np.bincount(piece, load, count) + flux) * system.floating
        size = np.bincount(cell_piece, integrals.magnitudes, count) + flux_size
        error = error + np.bincount(cell_piece, 2 * integrals.errors, count)
    if data.flux_errors.sum() > 1e-12 * flux_size.sum():
        floor = _SAMPLED

    unbalanced = np.flatnonzero(abs(net) > np.minimum(floor * size + error, _LIMIT * size))
    if len(unbalanced):
        raise InputError(_refusal(system, unbalanced, net, size))
    volumes = system.node_volumes
    return load - (net / np.bincount(piece, volumes))[piece] * volumes


def wells_balance(system: "FineSystem", nodes: Ints, weights: Floats) -> bool:
    """Whether a sparse load balances to rounding error by itself, at a cost independent of N."""
    if len(system.floating) == 1:
        values = weights.tolist()
        return not system.floating[0] or abs(sum(values)) <= 1e-13 * sum(map(abs, values))
    piece = system.node_piece[nodes]
    net, size = np.bincount(piece, weights), np.bincount(piece, abs(weights))
    return not (system.floating[: len(net)] & (abs(net) > 1e-13 * size)).any()


def _refusal(system: "FineSystem", unbalanced: Ints, net: Floats, size: Floats) -> str:
    first, count = unbalanced[0], len(system.floating)
    region = "the domain"
    if count > 1:
        nodes = system.nodes[system.node_piece == first]
        region = (
            f"piece {first + 1} of the domain's {count}, between "
            f"{format_point(nodes.min(axis=0))} and {format_point(nodes.max(axis=0))}"
        )
    more = f" The same holds on {len(unbalanced) - 1} more pieces." if len(unbalanced) > 1 else ""
    return (
        f"The source does not balance on {region}, which has no Dirichlet boundary: source and "
        f"boundary flux add up to {net[first]:.4g}, or {abs(net[first]) / size[first]:.2%} of "
        f"their size, so there is no steady state.{more} Make them add up to 0 there, or "
        "add a Dirichlet condition."
    )
