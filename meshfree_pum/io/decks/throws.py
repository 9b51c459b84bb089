"""Where the faces on the two sides of a fault overlap.

A wall stands between two pillars, and s runs from 0 on one to 1 on the other. A face on it is
given by its heights [pillar, end], and lies between two lines, which may cross another face's.
"""

import numpy as np

from meshfree_pum.arrays import Floats, Ints, chunks


def overlaps(
    faces: Floats, columns: Floats, walls: Ints, lines: Floats, slack: float
) -> tuple[Ints, Ints, Floats]:
    """Intersect `faces` (n, 2, 2) with the faces across their walls, `columns[walls]`.

    `columns` is (walls, nz, 2, 2), from the bottom up. `lines` (n, 2, 2, 3) holds each face's two
    pillars, as a foot and a slope. For every overlap higher than `slack`, the result has its face,
    the layer across the wall, and its area vector.
    """
    # A face that is under another on both pillars, or over it on both, cannot meet it.
    first = np.minimum(*(_count(columns[..., p, 1], walls, faces[:, p, 0] + slack) for p in (0, 1)))
    stop = np.maximum(*(_count(columns[..., p, 0], walls, faces[:, p, 1] - slack) for p in (0, 1)))
    counts = np.maximum(stop - first, 0)
    which = np.repeat(np.arange(len(faces)), counts)
    layers = np.arange(len(which)) - np.repeat(np.cumsum(counts) - counts - first, counts)
    areas, heights = np.empty((len(which), 3)), np.empty(len(which))
    for part in chunks(len(which), 1 << 11):
        own = which[part]
        across = columns[walls[own], layers[part]]
        areas[part], heights[part] = _shared(faces[own], across, lines[own])
    met = heights > slack
    return which[met], layers[met], areas[met]


def _count(rows: Floats, which: Ints, limits: Floats) -> Ints:
    """How many entries of the ascending `rows[which]` are at most `limits`, by bisection."""
    length = rows.shape[1]
    counts = np.zeros(len(which), dtype=np.intp)
    for power in reversed(range(length.bit_length())):
        trial = np.minimum(counts + (1 << power), length)
        counts = np.where(rows[which, trial - 1] <= limits, trial, counts)
    return counts


def _shared(a: Floats, b: Floats, lines: Floats) -> tuple[Floats, Floats]:
    """The area vectors (n, 3) and the greatest heights (n,) of the overlaps of faces a and b."""
    # With the faces along the last axis, numpy's inner loops are long.
    a, b, lines = (np.ascontiguousarray(np.moveaxis(array, 0, -1)) for array in (a, b, lines))
    left, right = (a[:, :, None] - b[:, None]).reshape(2, 4, -1)
    crosses = np.sign(left) * np.sign(right) < 0
    s = np.divide(left, left - right, out=np.ones_like(left), where=crosses)
    # Between the places where two lines cross, the overlap is a quadrilateral, or empty.
    s = np.sort(s, axis=0)[: crosses.sum(axis=0).max()]
    s = np.vstack([np.zeros_like(left[0]), s, np.ones_like(left[0])])
    on_a, on_b = ((1 - s) * face[0, :, None] + s * face[1, :, None] for face in (a, b))
    bottom = np.maximum(on_a[0], on_b[0])
    top = np.maximum(np.minimum(on_a[1], on_b[1]), bottom)
    foot, slope = lines[0, :, :, None] + s * (lines[1] - lines[0])[:, :, None]
    low, high = foot + bottom * slope, foot + top * slope
    areas = np.cross(high[:, 1:] - low[:, :-1], high[:, :-1] - low[:, 1:], axis=0).sum(axis=1) / 2
    return areas.T, (top - bottom).max(axis=0)
