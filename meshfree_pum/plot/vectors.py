"""Pictures of vector fields: where the flow goes, and how a body deforms."""

from typing import TYPE_CHECKING, Any

import numpy as np

from meshfree_pum.arrays import Floats
from meshfree_pum.errors import InputError
from meshfree_pum.fine import Solution
from meshfree_pum.fine.hooke import von_mises
from meshfree_pum.plot.canvas import SLENDER, MeshCanvas, Plane
from meshfree_pum.plot.fields import canvas_of, draw_field
from meshfree_pum.scalars import is_real

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_SHOWN = 0.998  # of the samples; the rest, at corners and wells, would take all the colours
_VISIBLE = 0.1  # the default largest displacement, over the body's longest side
_STILL = 1e-11  # a change of u over the domain, relative to u, that is only rounding


def flux(
    u: Solution,
    ax: "Axes | None" = None,
    *,
    streamlines: bool = True,
    log: bool = False,
    plane: Plane = None,
    resolution: int | None = None,
    colorbar: bool = True,
    **options: Any,
) -> "Axes":
    """Draw the magnitude of the flow −A∇u, and its streamlines; in 1D, the flow itself.

    On a slice the magnitude is the whole vector's, and the lines follow its part in the plane.
    """
    canvas = canvas_of(u, "flux", plane, resolution)
    if u.values.ndim > 1:
        raise InputError("plot.flux draws a flow, but this is a displacement. Use plot.deformed.")
    gradient, density = u.fields(canvas.cells, canvas.xi)
    length = (canvas.box.upper - canvas.box.lower).max()
    moves = abs(gradient).max(initial=0.0) * length > _STILL * abs(u.values).max()
    flow = canvas.spread(-density * moves)
    if len(canvas.axes) == 1:
        return draw_field(canvas, ax, flow[:, 0], "Flow", colorbar, {}, options)
    size = np.hypot.reduce(flow, axis=1)
    colours = {"cmap": "magma"} | _limits(size, log)
    ax = draw_field(
        canvas, ax, np.maximum(size, colours["vmin"]), "Flow", colorbar, colours, options
    )
    if streamlines and moves:
        # Directions alone, so that no unit and no contrast can stall the integration.
        unit = flow[:, canvas.axes] / np.where(size > 0, size, np.nan)[:, None]
        x, y = (np.ma.masked_invalid(part).reshape(canvas.shape).T for part in unit.T)
        across, up = [np.linspace(t[0], t[-1], len(t)) for t in canvas.ticks]
        limits = {"xlim": ax.get_xlim(), "ylim": ax.get_ylim()}
        ax.streamplot(across, up, x, y, color="#5fd4f5", linewidth=0.6, arrowsize=0.7, density=1.2)
        ax.set(**limits)
    return ax


def deformed(
    u: Solution,
    ax: "Axes | None" = None,
    *,
    scale: float | None = None,
    plane: Plane = None,
    resolution: int | None = None,
    colorbar: bool = True,
    **options: Any,
) -> "Axes":
    """Draw an elastic body, moved by `scale` · u and coloured by its von Mises stress.

    By default the largest displacement is drawn as a tenth of the body; `scale=0` leaves it in
    place. A grey line shows it at rest. Further options go to matplotlib's `pcolormesh`.
    """
    canvas = canvas_of(u, "deformed", plane, resolution)
    if u.values.ndim == 1:
        raise InputError("plot.deformed needs a solution of Elasticity. Use plot.solution.")
    if not (scale is None or (is_real(scale) and np.isfinite(scale))):
        raise InputError(f"scale is {scale!r}. Give a finite number, or leave it out.")
    shift = np.nan_to_num(canvas.of_nodes(u.values))[:, canvas.axes]
    if scale is None:
        length, peak = max(map(np.ptp, canvas.ticks)), np.hypot(*shift.T).max()
        scale = float(f"{_VISIBLE * length / peak:.2g}") if peak else 1.0
    stress = canvas.spread(von_mises(u.fields(canvas.cells, canvas.xi)[1]))
    x, y = (canvas.points[:, canvas.axes] + scale * shift).T.reshape(2, *canvas.shape)
    # A quadrilateral joins four samples, and is blank if any of them is in a hole.
    s = stress.reshape(canvas.shape)
    shown = np.ma.masked_invalid((s[1:, 1:] + s[1:, :-1] + s[:-1, 1:] + s[:-1, :-1]) / 4)
    ax = canvas.frame(ax, f"Von Mises stress; displacement × {scale:g}")
    defaults: dict[str, Any] = {"rasterized": True} | (
        {} if "norm" in options else _limits(stress, False)
    )
    picture = ax.pcolormesh(x, y, shown, **(defaults | options))
    _outline(ax, canvas, np.isfinite(s))
    width, height = sorted(ax.dataLim.size)
    ax.set_aspect("equal" if height <= SLENDER * width else "auto")
    ax.use_sticky_edges = False
    ax.margins(0.02)
    if colorbar:
        canvas.add_colorbar(ax, picture)
    return ax


def _outline(ax: "Axes", canvas: MeshCanvas, inside: Any) -> None:
    ticks = [np.pad(t, 1, "reflect", reflect_type="odd") for t in canvas.ticks]
    if inside.any():
        ax.contour(*ticks, np.pad(1.0 * inside, 1).T, [0.5], colors="0.6", linewidths=0.7, zorder=0)


def _limits(values: Floats, log: bool) -> dict[str, Any]:
    positive = values[values > 0]
    if not len(positive):
        return {"vmin": 0.0, "vmax": 1.0}
    low, high = np.quantile(positive, [1 - _SHOWN, _SHOWN])
    if log:
        return {"norm": "log", "vmin": np.clip(low, high / 1e6, high / 10), "vmax": high}
    return {"vmin": 0.0, "vmax": high}
