"""Pictures of how a space is laid out: its partitions and its patches."""

from typing import TYPE_CHECKING, Any

import numpy as np
from scipy.sparse import csr_array, vstack

from meshfree_pum.arrays import Floats, chunks
from meshfree_pum.errors import InputError
from meshfree_pum.partitions import PU2, Hats, Indicators
from meshfree_pum.plot.canvas import MeshCanvas, Plane, system_of, through

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from meshfree_pum.fine import FineSpace
    from meshfree_pum.space import MultiscaleSpace

# A user's `evaluate` may return a dense array, so it gets this many points at a time.
_CHUNK = 20_000
_PATCH_COLOURS = {"outside": "#e4e4e4", "patch": "#8fbce0", "support": "#1f4e8c"}


def partition(
    space: "FineSpace | MultiscaleSpace",
    ax: "Axes | None" = None,
    *,
    pu: PU2 | None = None,
    plane: Plane = None,
    resolution: int | None = None,
    **options: Any,
) -> "Axes":
    """Draw the partition `pu`, by default the space's `pu1`, on the space's domain.

    Each function has a colour, and colours mix as the functions do. In 1D they are curves.
    """
    from matplotlib import colormaps

    system = system_of(space, "partition")
    pu = getattr(space, "pu1", None) if pu is None else pu
    if not isinstance(pu, PU2):
        raise InputError(
            f"plot.partition needs a partition, but got {pu!r}. Pass a multiscale space, or pu=."
        )
    canvas = MeshCanvas(system, plane, resolution)
    points = canvas.points[canvas.inside]
    blocks = [csr_array(pu.evaluate(points[part])) for part in chunks(len(points), _CHUNK)]
    weights = csr_array(vstack(blocks) if blocks else (0, 1))
    ax = canvas.frame(ax, f"{type(pu).__name__} partition")
    if system.operator.cells.dim == 1:
        ax.plot(canvas.ticks[0], canvas.spread(weights.toarray()), **options)
        return ax
    palette = np.array(colormaps["Set3"](np.arange(12)))
    colours = weights @ palette[_colouring(weights, len(palette))]
    canvas.image(ax, np.nan_to_num(canvas.spread(colours)).clip(0, 1), **options)
    if system.operator.cells.dim == 2:
        limits = {"xlim": ax.get_xlim(), "ylim": ax.get_ylim()}
        _skeleton(ax, pu)
        ax.set(**limits)
    return ax


def _skeleton(ax: "Axes", pu: PU2) -> None:
    """Draw the coarse mesh or the cloud that a partition in 2D is built on, if it has one."""
    centres = getattr(pu, "points", None)
    if isinstance(pu, Hats | Indicators):
        ax.triplot(*pu.mesh.points.T, pu.mesh.cells, color="0.15", linewidth=0.4)
    elif isinstance(centres, np.ndarray) and centres.shape[1:] == (2,):
        ax.plot(*centres.T, "o", color="0.15", markersize=min(4.0, 40 / np.sqrt(len(centres))))


def patch(
    space: "MultiscaleSpace",
    i: int,
    ax: "Axes | None" = None,
    *,
    plane: Plane = None,
    resolution: int | None = None,
    **options: Any,
) -> "Axes":
    """Draw the support of PU2's function `i`, and the patch on which its correctors are solved.

    In 3D, the slice passes through the support unless `plane` gives a position.
    """
    from matplotlib.colors import ListedColormap
    from matplotlib.patches import Patch

    if not hasattr(space, "patch"):
        raise InputError(f"plot.patch needs a multiscale space, not a {type(space).__name__}.")
    system, region = system_of(space, "patch"), space.patch(i)
    level: Floats = np.zeros(len(system.operator.cells))
    level[region.cells] = 1
    level[region.support] = 2
    places = system.operator.cells.centroids[region.support]
    centre = places[np.linalg.norm(places - places.mean(axis=0), axis=1).argmin()]
    canvas = MeshCanvas(system, through(plane, centre), resolution)
    title = f"Patch {i} ({100 * region.share:.3g}%)"
    if system.operator.cells.dim == 1:
        ax = canvas.draw(ax, canvas.of_cells(level), title, False, **options)
        ax.set_yticks(range(3), list(_PATCH_COLOURS))
        return ax
    cmap = ListedColormap(list(_PATCH_COLOURS.values()))
    options = {"cmap": cmap, "vmin": 0, "vmax": 2, "interpolation": "nearest"} | options
    ax = canvas.draw(ax, canvas.of_cells(level), title, False, **options)
    colours = ax.images[-1].to_rgba(np.arange(3))
    keys = [Patch(color=colours[k], label=name) for k, name in [(2, "support"), (1, "patch")]]
    ax.legend(handles=keys, loc="upper left", bbox_to_anchor=(1, 1), frameon=False)
    return ax


def _colouring(weights: csr_array, count: int) -> list[int]:
    """Give each function the colour that those it overlaps use least."""
    overlap = csr_array(weights.T @ weights)
    colours = np.full(overlap.shape[0], count)
    for j in range(len(colours)):
        row = slice(overlap.indptr[j], overlap.indptr[j + 1])
        used = np.bincount(colours[overlap.indices[row]], overlap.data[row], count + 1)[:count]
        # Starting the search at j spreads the functions over all the colours.
        colours[j] = (np.roll(used, -j).argmin() + j) % count
    return colours.tolist()
