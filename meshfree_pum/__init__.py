"""The Multiscale Partition of Unity Method for −div A∇u = g with a rough coefficient A.

The names listed here are the public interface. Each is imported on first use, so that the command
line answers `--help` without loading the numerical libraries.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

_ROOMS = {
    "errors": ["AccuracyWarning", "InputError"],
    "geometry": ["Box", "Mesh"],
    "problem": ["Dirichlet", "Elasticity", "Flux", "Problem", "Raster", "Robin", "Wells"],
    "fine": ["Backend", "Elements", "FineSpace", "Solution", "discretize"],
    "partitions": [
        "PU1",
        "PU2",
        "Hats",
        "Indicators",
        "Shepard",
        "Voronoi",
        "point_cloud",
        "split_clusters",
    ],
    "patches": ["Distance", "Layers", "Nearest", "PatchRule"],
    "interpolation": ["CellMeans", "Clement", "Interpolation", "Polynomials", "Spectral"],
    "checks": ["check", "check_backend"],
    "space": ["Family", "MultiscaleSpace", "multiscale_space", "solve"],
    "analyses": ["effective_bounds", "effective_conductivity", "eigenpairs", "heat", "wave"],
    "io": ["load", "read_deck", "read_mesh", "read_points", "read_raster"],
}
_HOME = {name: room for room, names in _ROOMS.items() for name in names}
_MODULES = ["gallery", "plot"]

__all__ = sorted([*_HOME, *_MODULES])

if TYPE_CHECKING:
    from meshfree_pum import gallery as gallery, plot as plot
    from meshfree_pum.analyses import (
        effective_bounds as effective_bounds,
        effective_conductivity as effective_conductivity,
        eigenpairs as eigenpairs,
        heat as heat,
        wave as wave,
    )
    from meshfree_pum.checks import check as check, check_backend as check_backend
    from meshfree_pum.errors import AccuracyWarning as AccuracyWarning, InputError as InputError
    from meshfree_pum.fine import (
        Backend as Backend,
        Elements as Elements,
        FineSpace as FineSpace,
        Solution as Solution,
        discretize as discretize,
    )
    from meshfree_pum.geometry import Box as Box, Mesh as Mesh
    from meshfree_pum.interpolation import (
        CellMeans as CellMeans,
        Clement as Clement,
        Interpolation as Interpolation,
        Polynomials as Polynomials,
        Spectral as Spectral,
    )
    from meshfree_pum.io import (
        load as load,
        read_deck as read_deck,
        read_mesh as read_mesh,
        read_points as read_points,
        read_raster as read_raster,
    )
    from meshfree_pum.partitions import (
        PU1 as PU1,
        PU2 as PU2,
        Hats as Hats,
        Indicators as Indicators,
        Shepard as Shepard,
        Voronoi as Voronoi,
        point_cloud as point_cloud,
        split_clusters as split_clusters,
    )
    from meshfree_pum.patches import (
        Distance as Distance,
        Layers as Layers,
        Nearest as Nearest,
        PatchRule as PatchRule,
    )
    from meshfree_pum.problem import (
        Dirichlet as Dirichlet,
        Elasticity as Elasticity,
        Flux as Flux,
        Problem as Problem,
        Raster as Raster,
        Robin as Robin,
        Wells as Wells,
    )
    from meshfree_pum.space import (
        Family as Family,
        MultiscaleSpace as MultiscaleSpace,
        multiscale_space as multiscale_space,
        solve as solve,
    )


def __getattr__(name: str) -> Any:
    if name == "__version__":
        return import_module("importlib.metadata").version("meshfree-pum")
    if name in _MODULES:
        return import_module(f"{__name__}.{name}")
    if name not in _HOME:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    globals()[name] = getattr(import_module(f"{__name__}.{_HOME[name]}"), name)
    return globals()[name]


def __dir__() -> list[str]:
    return __all__
