"""Ready-made problems."""

import zipfile
from os import PathLike

import numpy as np

from meshfree_pum.arrays import Floats
from meshfree_pum.errors import InputError
from meshfree_pum.geometry import Box
from meshfree_pum.problem import Dirichlet, Problem, Raster
from meshfree_pum.scalars import is_positive, is_whole

__all__ = ["arc", "channels", "spe10_layer"]

_EPSILON = 0.05


def arc() -> Problem:
    """The paper's problem: a rough coefficient on the unit square, cut by an insulating arc.

    The source is x − ½ and the whole boundary is insulated. The paper solves it at h = 1/256.
    """
    return Problem(Box((0, 0), (1, 1)), _arc_coefficient, _arc_source)


def channels(contrast: float = 1e7) -> Problem:
    """Long thin channels of conductivity `contrast` in a unit square of conductivity 1.

    The source is 1, and u = 0 on the boundary, which no channel reaches. The channels are 1/64
    wide, and the mesh follows them exactly when 1/h is a multiple of 64.
    """
    if not is_positive(contrast):
        raise InputError(f"The contrast is {contrast!r}. Give a positive number, such as 1e7.")
    values = np.ones((64, 64))
    for row, start, stop in [(8, 4, 52), (19, 10, 60), (31, 5, 47), (42, 14, 59), (55, 6, 56)]:
        values[start:stop, row] = contrast
    # Two cross links and a spur, so that the clusters differ in shape and size.
    for column, start, stop in [(22, 8, 20), (50, 42, 56), (9, 31, 49)]:
        values[column, start:stop] = contrast
    box = Box((0, 0), (1, 1))
    return Problem(box, Raster(values, box), 1.0, {"all": Dirichlet(0.0)})


def spe10_layer(path: str | PathLike[str], layer: int) -> Problem:
    """Flow along one layer (1 to 85) of SPE10 model 2: u = 1 at y = 0, and 0 at y = 2200 ft.

    `path` is an .npz file whose array `kx` holds the permeability in mD, with axes (layer, y, x)
    and shape (85, 220, 60). The domain is 1200 × 2200 ft.
    """
    if not is_whole(layer, 1, 85):
        raise InputError(f"The layer is {layer!r}. SPE10 model 2 has the layers 1 to 85.")
    remedy = "Give an .npz file with an array 'kx' of shape (85, 220, 60)."
    try:
        with open(path, "rb") as file:
            kx = np.load(file)["kx"]
    except (OSError, EOFError, ValueError, LookupError, zipfile.BadZipFile) as error:
        raise InputError(f"Cannot read SPE10 from {path}: {error}. {remedy}") from error
    if kx.shape != (85, 220, 60):
        raise InputError(f"'kx' in {path} has shape {kx.shape}. {remedy}")
    box = Box((0, 0), (1200, 2200))
    boundary = {"ymin": Dirichlet(1.0), "ymax": Dirichlet(0.0)}
    return Problem(box, Raster(kx[layer - 1].T, box), 0.0, boundary)


def _arc_coefficient(points: Floats) -> Floats:
    """The paper's a_ε."""
    x, y = points.T
    rows = np.floor(y / _EPSILON)
    c = np.ones(len(points))
    for i in range(5):
        # The paper sums over j ≥ i too, but the cosine does not depend on j.
        weight = sum(2 / (j + 1) for j in range(i, 5)) / 10
        c += weight * np.cos(np.floor(i * y - x / (1 + i)) + np.floor(i * x / _EPSILON) + rows)
    a = np.select([(c > 0.5) & (c < 1), (c > 1) & (c < 1.5)], [c**4, c * np.sqrt(abs(c))], c)
    on_circle = abs(np.hypot(x - (1 - _EPSILON), y - _EPSILON) - 0.9) < _EPSILON / 2
    return np.where(on_circle & (y > _EPSILON) & (x < 1 - _EPSILON), 1e-3, a)


def _arc_source(points: Floats) -> Floats:
    return points[:, 0] - 0.5
