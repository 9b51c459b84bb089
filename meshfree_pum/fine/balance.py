"""On a piece of the domain with no Dirichlet part, the source and the boundary flux must cancel."""

from typing import TYPE_CHECKING

import numpy as np

from meshfree_pum.arrays import Floats, Ints
from meshfree_pum.errors import InputError
from meshfree_pum.fine.assembly import sums
from meshfree_pum.fine.loads import FixedLoad, refined_integrals, resolves
from meshfree_pum.geometry import format_point
from meshfree_pum.problem import Raster, Source

if TYPE_CHECKING:
    from meshfree_pum.fine.system import FineSystem

# What counts as balanced, relative to ∫ |g| + ∫ |flux|. Data that are integrated exactly may have
# passed through single precision; functions are allowed their estimated quadrature error too, up
# to a limit that a 1% mismatch of inflow and outflow exceeds.
_EXACT, _SAMPLED, _LIMIT = 1e-6, 1e-4, 2e-3
ROUNDING = 1e-12


def balanced_source(system: "FineSystem", source: Source | FixedLoad, load: Floats) -> Floats:
    """The `load` (N,) of `source`, less any imbalance that is only quadrature error."""
    if not system.floating.any():
        return load
    piece, count, data = system.node_piece, len(system.floating), system.boundary
    flux_size = sums(piece, abs(system.flux_load), count)
    error = sums(piece[system.cell_nodes[data.flux_cells, 0]], data.flux_errors, count)
    floor = _SAMPLED if error.sum() > ROUNDING * flux_size.sum() else _EXACT

    net = (sums(piece, load, count) + system.piece_flux) * system.floating
    size = sums(piece, abs(load), count) + flux_size
    doubtful = (abs(net) > floor * size).any()
    if (
        callable(source)
        and doubtful
        and not (isinstance(source, Raster) and resolves(system, source))
    ):
        floor = _SAMPLED
        if (abs(net) > floor * size).any():
            # Only a better integral can tell. It makes a better load, too.
            integrals = refined_integrals(system, source)
            load = np.where(system.floating[piece], system.scatter(integrals.loads), load)
            cell_piece = piece[system.cell_nodes[:, 0]]
            net = (sums(piece, load, count) + system.piece_flux) * system.floating
            size = sums(cell_piece, integrals.magnitudes, count) + flux_size
            error += sums(cell_piece, integrals.errors, count)

    allowed = np.minimum(floor * size + 2 * error, _LIMIT * size) + ROUNDING * size.sum()
    unbalanced = np.flatnonzero(abs(net) > allowed)
    if len(unbalanced):
        raise InputError(_refusal(system, unbalanced, net, size))
    volumes = system.node_volumes
    return load - (net / sums(piece, volumes, count))[piece] * volumes


def wells_balance(system: "FineSystem", nodes: Ints, weights: Floats) -> bool:
    """Whether a sparse load cancels the boundary flux to rounding, at a cost independent of N."""
    floating, flux = system.floating, system.piece_flux
    if len(floating) == 1:
        # For a handful of numbers, plain Python is several times as fast as numpy.
        values = weights.tolist()
        net = sum(values, flux.item())
        return not floating[0] or abs(net) <= ROUNDING * sum(map(abs, values))
    piece, count = system.node_piece[nodes], len(floating)
    nets = sums(piece, weights, count) + flux
    return not (floating & (abs(nets) > ROUNDING * sums(piece, abs(weights), count))).any()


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
