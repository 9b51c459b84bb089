"""Pictures of fields: the coefficient, solutions, basis functions and errors."""

from typing import TYPE_CHECKING, Any

import numpy as np

from meshfree_pum.arrays import Floats
from meshfree_pum.errors import InputError
from meshfree_pum.fine import Solution, discretize
from meshfree_pum.plot.canvas import Canvas, MeshCanvas, Plane, system_of, through
from meshfree_pum.problem import Deck, Function, Problem, Raster, evaluate
from meshfree_pum.scalars import is_whole

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from meshfree_pum.fine import FineSpace
    from meshfree_pum.space import MultiscaleSpace

# The decades of a function's decay that a logarithmic picture shows.
_DECADES = 6


def coefficient(
    subject: "Raster | Deck | FineSpace | MultiscaleSpace",
    ax: "Axes | None" = None,
    *,
    log: bool | None = None,
    plane: Plane = None,
    resolution: int | None = None,
    colorbar: bool = True,
    **options: Any,
) -> "Axes":
    """Draw the coefficient A of a raster, a deck or a space; of a tensor, the mean eigenvalue.

    The scale is logarithmic if `log` is true, or by default if the contrast is over 20.
    """
    if isinstance(subject, Problem):
        raise InputError("plot.coefficient needs a mesh to draw on. Pass discretize(problem, h).")
    if isinstance(subject, Deck):
        subject = discretize(Problem(subject.box, subject))
    if isinstance(subject, Raster):
        canvas = Canvas(subject.box, plane, resolution, subject)
        values = subject(canvas.points)
        values = np.einsum("nii->ni", values) if values.ndim == 3 else values
        values = values.mean(axis=1) if values.ndim == 2 else values
        values = np.where(values == 0, np.nan, values)
    else:
        system = system_of(subject, "coefficient")
        canvas = on_mesh = MeshCanvas(system, plane, resolution)
        values = on_mesh.of_cells(system.operator.conductivity)
    shown = values[np.isfinite(values)]
    if log is None:
        log = bool(shown.size and 0 < 20 * shown.min() < shown.max())
    colours = {"cmap": "cividis"} | ({"norm": "log"} if log and shown.size else {})
    return draw_field(canvas, ax, values, "Coefficient", colorbar, colours, options, log)


def solution(
    u: Solution,
    ax: "Axes | None" = None,
    *,
    plane: Plane = None,
    resolution: int | None = None,
    colorbar: bool = True,
    **options: Any,
) -> "Axes":
    """Draw a solution; of a displacement, the magnitude."""
    canvas = canvas_of(u, "solution", plane, resolution)
    values, title = canvas.of_nodes(u.values), "Displacement" if u.values.ndim > 1 else "Solution"
    return draw_field(canvas, ax, _scalar(values), title, colorbar, {}, options)


def error(
    u: Solution,
    reference: Solution | Function,
    ax: "Axes | None" = None,
    *,
    plane: Plane = None,
    resolution: int | None = None,
    colorbar: bool = True,
    **options: Any,
) -> "Axes":
    """Draw u − `reference`: a solution on any mesh of the domain or a function of points."""
    canvas = canvas_of(u, "error", plane, resolution)
    if not callable(reference):
        raise InputError(
            "plot.error needs a reference: a Solution, such as fine.solve(), or a function of "
            f"points, not a {type(reference).__name__}."
        )
    function = reference.extended if isinstance(reference, Solution) else reference
    exact = evaluate(function, canvas.points[canvas.inside], "The reference", u.values.shape[1:])
    values = _scalar(canvas.of_nodes(u.values) - canvas.spread(exact))
    return draw_field(canvas, ax, values, "Error", colorbar, _diverging(values), options)


def basis_function(
    space: "MultiscaleSpace",
    j: int,
    ax: "Axes | None" = None,
    *,
    log: bool = False,
    plane: Plane = None,
    resolution: int | None = None,
    colorbar: bool = True,
    **options: Any,
) -> "Axes":
    """Draw the corrected basis function `j`; with `log`, its magnitude, to show how it decays.

    In 3D, the slice passes through the function's peak unless `plane` gives a position.
    """
    if not hasattr(space, "basis"):
        raise InputError(
            f"plot.basis_function needs a multiscale space, not a {type(space).__name__}."
        )
    if not is_whole(j, 0, space.dim - 1):
        raise InputError(f"There is no basis function {j!r}. Give one from 0 to {space.dim - 1}.")
    system = system_of(space, "basis_function")
    nodal = space.basis[:, [j]].toarray().ravel()
    canvas = MeshCanvas(
        system, through(plane, system.operator.nodes[abs(nodal).argmax()]), resolution
    )
    values = _scalar(canvas.of_nodes(nodal.reshape(-1, *system.value_shape)))
    title = f"Basis function {j}"
    if not log:
        return draw_field(canvas, ax, values, title, colorbar, _diverging(values), options)
    peak = abs(nodal).max() or 1.0
    colours = {"cmap": "magma_r", "norm": "log", "vmin": peak / 10**_DECADES, "vmax": peak}
    values = np.where(values == 0, np.nan, abs(values))
    return draw_field(canvas, ax, values, f"|{title}|", colorbar, colours, options, log)


def draw_field(
    canvas: Canvas,
    ax: "Axes | None",
    values: Floats,
    title: str,
    colorbar: bool,
    colours: dict[str, Any],
    options: dict[str, Any],
    log: bool = False,
) -> "Axes":
    """Draw with the default `colours`, where the user's `options` do not choose others."""
    if len(canvas.axes) == 1:
        ax = canvas.draw(ax, values, title, colorbar, **options)
        if log:
            ax.set_yscale("log")
        return ax
    if "norm" in options:
        colours = {name: value for name, value in colours.items() if name == "cmap"}
    return canvas.draw(ax, values, title, colorbar, **(colours | options))


def _diverging(values: Floats) -> dict[str, Any]:
    """Colours with grey at zero, which leaves white to mean a hole."""
    peak = np.abs(values[np.isfinite(values)]).max(initial=0.0) or 1.0
    return {"cmap": "coolwarm", "vmin": -peak, "vmax": peak}


def _scalar(values: Floats) -> Floats:
    return values if values.ndim == 1 else np.hypot.reduce(values, axis=1)


def canvas_of(u: Solution, function: str, plane: Plane, resolution: int | None) -> MeshCanvas:
    if not isinstance(u, Solution):
        raise InputError(
            f"plot.{function} needs a Solution, such as space.solve(), not a {type(u).__name__}."
        )
    return MeshCanvas(system_of(u.space, function), plane, resolution)
