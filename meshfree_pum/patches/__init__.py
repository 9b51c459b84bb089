"""Tiles, and the rules that extend supports to patches."""

from meshfree_pum.patches.build import connected_patches, make_patches, patches_for, require_rule
from meshfree_pum.patches.nearest import Nearest, nearest_tiles
from meshfree_pum.patches.rules import Distance, Layers, PatchRule, SuperlocalPatches
from meshfree_pum.patches.supports import Supports
from meshfree_pum.patches.tiles import Tiles, make_tiles

__all__ = [
    "Distance",
    "Layers",
    "Nearest",
    "PatchRule",
    "SuperlocalPatches",
    "Supports",
    "Tiles",
    "connected_patches",
    "make_patches",
    "make_tiles",
    "nearest_tiles",
    "patches_for",
    "require_rule",
]
