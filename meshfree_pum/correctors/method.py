"""The method, from Φ, the PU2 and its patches to the corrected basis.

For a coarse function φ_j, a PU2 function φ̂_i and its patch ω̂_i, the local corrector Q_i φ_j is
the function of V_f(ω̂_i) = {w : w = 0 outside ω̂_i, Cᵀw = 0} with

    a(Q_i φ_j, w) = −∫ φ̂_i A∇φ_j·∇w        for all w in V_f(ω̂_i).

The basis is φ_j + Σ_i Q_i φ_j. A load g adds ∫ φ̂_i g w on the right, and so gets a corrector too.

Each place lies in many patches, and solving each of them from scratch would repeat most of the
work. So patches are made of tiles, whose interiors are eliminated once. That gives three steps,
each of which runs for all tiles or patches independently.
"""

from meshfree_pum.arrays import Floats, Ints
from meshfree_pum.correctors.kinds import Kind
from meshfree_pum.correctors.patch import Correctors, FactorisedPatch, Patch
from meshfree_pum.correctors.site import AnyBasis, Store
from meshfree_pum.correctors.tile import Block, Columns, Loads, Tile, TileCut


def corrector_loads(cut: TileCut | Tile, columns: Columns) -> tuple[Tile, Loads]:
    """Step 1, on a tile: the right-hand sides ∫ φ̂_i (g w − A∇φ_j·∇w), for all i and j there."""
    tile = cut.factorised()
    phi, g = tile.ordered(columns.functions), tile.ordered(columns.loads)
    r = [tile.load(phi_hat, g, phi) for phi_hat in columns.weights]
    return tile, tile.condense(r, phi, g, columns.basis_width)


def local_correctors(kind: Kind, patch: Patch, precision: type) -> Correctors:
    """Step 2, on a patch: K q + C μ = r and Cᵀq = 0, for the q = Q_i φ_j and their multipliers.

    That is the classical kind. The superlocal kind gives up a little of Cᵀq = 0 for a far smaller
    error from the patch's rim.
    """
    return kind.solve(FactorisedPatch(patch)).rounded(precision)


def corrected_functions(
    tile: Tile, loads: Loads, on_skeleton: Floats, places: Ints, precision: type, with_matrix: bool
) -> tuple[Block, Floats | None]:
    """Step 3, on a tile: B = φ + Σ_i Q_i φ inside, from its values on the skeleton; and BᵀK B.

    The φ̂_i sum to one, so inside a tile the right-hand sides add up to g − Kφ. Therefore φ drops
    out, and K B + C Σ_i μ_i = g there.
    """
    block = tile.extend(on_skeleton, loads, places, precision)
    return block, tile.energies(block) if with_matrix else None


def correct(store: Store, progress: bool | None = False) -> AnyBasis:
    """The corrected columns of the store's plan. What it holds already is not done again."""
    for wave in store.waves(progress):
        store.condense(corrector_loads, wave.tiles)
        store.solve(local_correctors, wave.patches)
        store.extend(corrected_functions, wave.finished)
    return store.basis()
