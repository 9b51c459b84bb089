"""The regular grid of points on which everything is drawn.

Sampling a field there, and showing the samples as an image, serves every mesh, element and
dimension alike, and its cost does not grow with the number of cells as drawing each of them does.
"""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from meshfree_pum.arrays import Floats, Ints
from meshfree_pum.errors import InputError
from meshfree_pum.fine import FineSystem
from meshfree_pum.geometry import Box, find_cells
from meshfree_pum.problem import Raster
from meshfree_pum.scalars import is_real, is_whole

if TYPE_CHECKING:
    from matplotlib.axes import Axes

#: The slice of a 3D domain: an axis ("z", through the middle), or an axis and a position on it.
Plane = str | tuple[str, float] | None
# Past this ratio of sides, a picture to scale would be a line.
SLENDER = 8.0
_MAX_RESOLUTION = 8192


class Canvas:
    """`points` (n, d) at the centres of a picture's pixels, over `box` or a slice of it."""

    def __init__(
        self, box: Box, plane: Plane, resolution: int | None, raster: Raster | None = None
    ) -> None:
        if resolution is not None and not is_whole(resolution, 2, _MAX_RESOLUTION):
            raise InputError(
                f"The resolution is {resolution!r}. Give an integer from 2 to {_MAX_RESOLUTION}."
            )
        normal, position = _slice(box, plane)
        self.box = box
        self.axes = [axis for axis in range(box.dim) if axis != normal]
        self.note = "" if normal is None else f" at {'xyz'[normal]} = {position:.6g}"
        sides = (box.upper - box.lower)[self.axes]
        self.to_scale = sides.max() <= SLENDER * sides.min()
        wanted = resolution or (4000 if box.dim == 1 else 640)
        counts = wanted * (sides / sides.max() if self.to_scale else np.ones(2))
        if raster is not None and resolution is None:
            # A whole number of samples to each of the raster's pixels, so that none is missed.
            pixels = np.maximum(np.rint(sides / raster.spacing[self.axes]), 1)
            counts = np.minimum(pixels * np.maximum(np.rint(counts / pixels), 1), 2048)
        self.shape = tuple(max(2, round(count)) for count in counts)
        self.ticks = [
            box.lower[axis] + side * (np.arange(count) + 0.5) / count
            for axis, side, count in zip(self.axes, sides, self.shape, strict=True)
        ]
        self.points = np.empty((int(np.prod(self.shape)), box.dim))
        for axis, grid in zip(self.axes, np.meshgrid(*self.ticks, indexing="ij"), strict=True):
            self.points[:, axis] = grid.ravel()
        if normal is not None:
            # On a face between two layers of cells, rounding would pick either at random.
            nudge = 1e-6 * (box.upper - box.lower)[normal]
            self.points[:, normal] = min(position + nudge, box.upper[normal] - nudge)

    def draw(
        self, ax: "Axes | None", values: Floats, label: str, colorbar: bool, **options: Any
    ) -> "Axes":
        """Draw `values` (n,) as a curve or an image, blank where they are NaN."""
        ax = self.frame(ax, label)
        if len(self.axes) == 1:
            ax.plot(self.ticks[0], values, **options)
            return ax
        image = self.image(ax, np.ma.masked_invalid(values), **options)
        if colorbar:
            self.add_colorbar(ax, image)
        return ax

    def add_colorbar(self, ax: "Axes", picture: Any) -> None:
        """As an inset, the bar is as tall as the picture, whatever its proportions."""
        width, height = (self.box.upper - self.box.lower)[self.axes]
        unit = max(1.0, height / width) if self.to_scale else 0.7
        top = picture.norm.vmax
        cut = top is not None and (picture.get_array() > top + 1e-6 * abs(top)).any()
        inset = ax.inset_axes((1 + 0.03 * unit, 0, 0.04 * unit, 1))
        ax.figure.colorbar(picture, cax=inset, extend="max" if cut else "neither")

    def image(self, ax: "Axes", values: Any, **options: Any) -> Any:
        """Show `values` (n,) or colours (n, 4), with y upward."""
        extent = [side[axis] for axis in self.axes for side in (self.box.lower, self.box.upper)]
        defaults: dict[str, Any] = {"aspect": "equal" if self.to_scale else "auto"}
        pixels = values.reshape(*self.shape, *values.shape[1:]).swapaxes(0, 1)
        return ax.imshow(pixels, origin="lower", extent=tuple(extent), **(defaults | options))

    def frame(self, ax: "Axes | None", title: str) -> "Axes":
        """Return `ax`, or the axes of a new figure, with a title and named axes."""
        from matplotlib.axes import Axes

        if ax is None:
            from matplotlib import pyplot

            ax = pyplot.subplots(layout="compressed")[1]
        if not isinstance(ax, Axes):
            raise InputError(
                f"ax must be one matplotlib Axes, not a {type(ax).__name__}. To write a file, "
                "leave ax out and call .figure.savefig(path) on the result."
            )
        ax.set_title(title + self.note)
        ax.set_xlabel("xyz"[self.axes[0]])
        if len(self.axes) == 2:
            ax.set_ylabel("xyz"[self.axes[1]])
        else:
            ax.set_xlim(self.box.lower[0], self.box.upper[0])
        return ax


class MeshCanvas(Canvas):
    """A canvas over a fine mesh: `inside` lists its points in the mesh, and `cells` their cells."""

    def __init__(self, system: FineSystem, plane: Plane, resolution: int | None) -> None:
        self._fine = system.on_mesh("A picture")
        coefficient = system.problem.coefficient
        raster = coefficient if isinstance(coefficient, Raster) else None
        domain = system.problem.domain
        box = domain if isinstance(domain, Box) else self._fine.mesh.bounds
        super().__init__(box, plane, resolution, raster)
        cells, xi = find_cells(self._fine.mesh, self.points)
        self.inside: Ints = np.flatnonzero(cells >= 0)
        self.cells: Ints = cells[self.inside]
        self.xi = xi[self.inside]

    def spread(self, values: Floats) -> Floats:
        """Extend values at the points inside to all points, with NaN."""
        full = np.full((len(self.points), *values.shape[1:]), np.nan)
        full[self.inside] = values
        return full

    def of_nodes(self, values: Floats) -> Floats:
        """Sample the fine function with these nodal values."""
        nodal = values[self._fine.cell_nodes[self.cells]]
        return self.spread(np.einsum("nk...,nk->n...", nodal, self._fine.shapes(self.xi)))

    def of_cells(self, values: Floats) -> Floats:
        """Sample a field with one value for each fine cell."""
        return self.spread(values[self.cells])


def system_of(space: Any, function: str) -> FineSystem:
    """Return the fine system under either kind of space."""
    if not hasattr(space, "fine"):
        raise InputError(
            f"plot.{function} needs a fine or multiscale space, not a {type(space).__name__}."
        )
    space.fine.system.on_mesh(f"plot.{function}")
    return space.fine.system


def through(plane: Plane, point: Floats) -> Plane:
    """In 3D, let a plane whose position was left open pass through `point`."""
    if len(point) == 3 and plane in (None, "x", "y", "z"):
        axis = str(plane or "z")
        return axis, float(point["xyz".index(axis)])
    return plane


def _slice(box: Box, plane: Plane) -> tuple[int | None, float]:
    if box.dim < 3:
        if plane is not None:
            raise InputError(f"plane={plane!r} slices a 3D domain, but this one is {box.dim}D.")
        return None, 0.0
    parts: Sequence[Any] = plane if isinstance(plane, tuple | list) else [plane or "z"]
    named = len(parts) in (1, 2) and parts[0] in ("x", "y", "z")
    if not named or not all(is_real(position) for position in parts[1:]):
        raise InputError(
            f'The plane must be "x", "y", "z" or a pair like ("z", 0.5), not {plane!r}.'
        )
    normal = "xyz".index(parts[0])
    low, high = box.lower[normal], box.upper[normal]
    position = float(parts[1]) if len(parts) == 2 else (low + high) / 2
    if not low <= position <= high:
        raise InputError(
            f"The plane {parts[0]} = {position:g} misses the domain, which runs from {low:g} to "
            f"{high:g}. Give a position between them."
        )
    return normal, position
