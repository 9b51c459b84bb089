"""Ruppert's Delaunay refinement of a triangulated polygon.

The triangulation covers the polygon and nothing else, so the two banks of a slit never see each
other, and a slit costs no more cells for being thin.

No library will do. Triangle, Gmsh and CGAL are not permissively licensed, GEOS adds no vertices,
and Qhull has no constraints. CDT (`pythoncdt` 2.0, MPL) is as fast on plain shapes, but at h = 0.02
it cuts the unit square with a slit 1e-6 wide into 1.6 million cells in 24 s, not 7,100 in 0.04 s.

Triangle t is counter-clockwise, with the half-edges 3t, 3t + 1 and 3t + 2. Half-edge e starts at
vertex `tail[e]`, and `twin[e]` runs the other way, or is -1 on the boundary. A row of `points` is
x, y and a floor: the length below which nothing near that vertex is cut for the sake of its shape.
Every test is relative and leans to one side of a tie, so that units do not change the mesh.
"""

import math

from meshfree_pum.arrays import Floats, Ints
from meshfree_pum.linalg.native import compiled

MAX_RADIUS = 0.7071  # of a circumcircle, over h: the mean edge is then about h, and none over √2 h
MIN_SINE = math.sin(math.radians(25))
MAX_APEX = math.radians(119)  # the widest angle that may face a boundary edge
FLOOR_CAP = 0.06  # over h
FLOOR_GROWTH = 0.1  # with the distance from a short edge of the polygon
TIE = 1e-6


@compiled
def _next(e: int) -> int:
    return e - 2 if e % 3 == 2 else e + 1


@compiled
def _length(points: Floats, a: int, b: int) -> float:
    return math.sqrt((points[a, 0] - points[b, 0]) ** 2 + (points[a, 1] - points[b, 1]) ** 2)


@compiled
def _corner(points: Floats, a: int, b: int, apex: int) -> tuple[float, float]:
    """The sine and cosine of the angle under which `apex` sees a → b; the sine is positive from
    the left."""
    ux, uy = points[a, 0] - points[apex, 0], points[a, 1] - points[apex, 1]
    vx, vy = points[b, 0] - points[apex, 0], points[b, 1] - points[apex, 1]
    scale = max(math.sqrt((ux * ux + uy * uy) * (vx * vx + vy * vy)), 1e-300)
    return (ux * vy - uy * vx) / scale, (ux * vx + uy * vy) / scale


@compiled
def _in_circle(points: Floats, a: int, b: int, c: int, d: int) -> bool:
    """Whether d, right of a → b, lies in the circumcircle of (a, b, c). Numbers settle a tie."""
    sin_c, cos_c = _corner(points, a, b, c)
    sin_d, cos_d = _corner(points, b, a, d)
    if cos_c + cos_d < -1:
        return True  # two wide angles, whose sines may be only rounding error
    sine = sin_c * cos_d + cos_c * sin_d
    if abs(sine) < TIE * min(sin_c, sin_d):
        return min(c, d) < min(a, b)
    return sine < 0 and cos_c + cos_d < 1


@compiled
def _link(twin: Ints, e: int, other: int) -> None:
    twin[e] = other
    if other >= 0:
        twin[other] = e


@compiled
def flip(points: Floats, tail: Ints, twin: Ints, stack: Ints, top: int) -> int:
    """Flip the half-edges `stack[:top]`, and those they upset, until all are locally Delaunay."""
    flips = 0
    # Near ties could go round in a circle. Stopping early leaves a valid triangulation.
    while top > 0 and top + 4 < len(stack) and flips < 64 * len(stack):
        top -= 1
        e = stack[top]
        f = twin[e]
        if f < 0:
            continue
        e1, f1 = _next(e), _next(f)
        e2, f2 = _next(e1), _next(f1)
        a, b, c, d = tail[e], tail[f], tail[e2], tail[f2]
        if not _in_circle(points, a, b, c, d):
            continue
        # Four vertices on one line make two flat triangles either way, and only the shorter
        # diagonal lets the next flips remove them.
        wide = _corner(points, a, b, c)[1] + _corner(points, b, a, d)[1] < -1
        if not wide and min(_corner(points, d, c, a)[0], _corner(points, c, d, b)[0]) <= 0:
            continue
        tail[e], tail[f] = d, c
        _link(twin, e, twin[f2])
        _link(twin, f, twin[e2])
        _link(twin, e2, f2)
        stack[top], stack[top + 1], stack[top + 2], stack[top + 3] = e, e1, f, f1
        top, flips = top + 4, flips + 1
    return flips


@compiled
def _insert(
    points: Floats, tail: Ints, twin: Ints, stack: Ints, new: int, end: int, e: int, on_edge: bool
) -> int:
    """Join vertex `new` to the triangle of half-edge e; it lies inside, or on the boundary edge e.

    `end` is the number of half-edges in use, and the new number is returned.
    """
    e1 = _next(e)
    e2 = _next(e1)
    a, b, c = tail[e], tail[e1], tail[e2]
    for vertex in (a, b, c):
        floor = points[vertex, 2] + FLOOR_GROWTH * _length(points, vertex, new)
        points[new, 2] = min(points[new, 2], floor)
    tail[e] = new
    tail[end], tail[end + 1], tail[end + 2] = c, a, new
    _link(twin, end, twin[e2])
    _link(twin, end + 2, e2)
    twin[end + 1] = -1
    stack[0], stack[1], top = e1, end, 2
    if not on_edge:
        tail[end + 3], tail[end + 4], tail[end + 5] = a, b, new
        _link(twin, end + 3, twin[e])
        _link(twin, end + 4, e)
        _link(twin, end + 5, end + 1)
        stack[2], top = end + 3, 3
    flip(points, tail, twin, stack, top)
    return end + 3 * (top - 1)


@compiled
def _find(points: Floats, tail: Ints, twin: Ints, stack: Ints, new: int, first: int) -> tuple:
    """Search the triangles whose circumcircles hold vertex `new`, from that of half-edge `first`.

    Returns a boundary half-edge that hides the vertex or is too near to it, and True; or else a
    half-edge of the triangle that holds it (-1 if there is none), and False.
    """
    stack[0], stack[1], stack[2], top = first, first + 1, first + 2, 3
    holder, depth, least = -1, -1e-9, 1.0
    for e in range(first, first + 3):
        least = min(least, _corner(points, tail[e], tail[_next(e)], new)[0])
    if least > depth:
        holder, depth = first, least
    for _ in range(len(stack) - 4):
        if top == 0:
            return holder, False
        top -= 1
        e = stack[top]
        a, b, f = tail[e], tail[_next(e)], twin[e]
        sine, cosine = _corner(points, a, b, new)
        if f < 0:
            if sine <= 0 or cosine < -TIE:
                return e, True
            continue
        f1 = _next(f)
        f2 = _next(f1)
        if sine <= 0 or _in_circle(points, b, a, tail[f2], new):
            least = min(_corner(points, a, tail[f2], new)[0], _corner(points, tail[f2], b, new)[0])
            if min(least, -sine) > depth + TIE * (holder >= 0):
                holder, depth = f, min(least, -sine)
            stack[top], stack[top + 1] = f1, f2
            top += 2
    return -1, False


@compiled
def _circumcentre(points: Floats, a: int, b: int, c: int, new: int, h: float) -> bool:
    """Put vertex `new` at the circumcentre of (a, b, c), if that is too large or too skinny."""
    ux, uy = points[b, 0] - points[a, 0], points[b, 1] - points[a, 1]
    vx, vy = points[c, 0] - points[a, 0], points[c, 1] - points[a, 1]
    uu, vv, cross = ux * ux + uy * uy, vx * vx + vy * vy, 2 * (ux * vy - uy * vx)
    if cross <= 0:
        return False
    x, y = (vy * uu - uy * vv) / cross, (ux * vv - vx * uu) / cross
    radius = math.sqrt(x * x + y * y)
    shortest = math.sqrt(min(uu, vv, (ux - vx) ** 2 + (uy - vy) ** 2))
    floor = min(points[a, 2], points[b, 2], points[c, 2])
    points[new, 0], points[new, 1] = points[a, 0] + x, points[a, 1] + y
    return radius > MAX_RADIUS * h or (radius > floor and shortest < 2 * MIN_SINE * radius)


@compiled
def sweep(
    points: Floats, tail: Ints, twin: Ints, stack: Ints, new: int, end: int, h: float, noise: float
) -> tuple:
    """Give each triangle that needs it one new vertex, as long as the arrays have room.

    `new` and `end` count the vertices and half-edges in use, and are returned. Lengths under
    `noise` are rounding error.
    """
    for first in range(0, end, 3):
        if new == len(points) or end + 6 > len(tail):
            break
        # A boundary edge that is long is cut evenly. One under a wide angle is cut at the foot of
        # the apex: in a neck too thin for good triangles, that at least leaves right angles.
        edge, share = -1, 0.5
        for e in range(first, first + 3):
            if twin[e] < 0:
                a, b, c = tail[e], tail[_next(e)], tail[_next(_next(e))]
                length = _length(points, a, b)
                if length > h * (1 + TIE):
                    edge = e
                elif _corner(points, a, b, c)[1] < math.cos(MAX_APEX):
                    sine, cosine = _corner(points, b, c, a)
                    if sine * _length(points, a, c) > noise:
                        edge, share = e, cosine * _length(points, a, c) / length
        on_edge = required = edge >= 0
        if not required:
            if not _circumcentre(points, tail[first], tail[first + 1], tail[first + 2], new, h):
                continue
            edge, on_edge = _find(points, tail, twin, stack, new, first)
            if edge < 0:
                continue
        if on_edge:
            a, b, c = tail[edge], tail[_next(edge)], tail[_next(_next(edge))]
            length = _length(points, a, b)
            parts = math.ceil(length / h - TIE)
            if parts > 1:
                share = (parts // 2) / parts
            elif not required and length < 2 * min(points[a, 2], points[b, 2]):
                continue
            for axis in range(2):
                points[new, axis] = points[a, axis] + share * (points[b, axis] - points[a, axis])
            if _corner(points, b, c, new)[0] <= 0 or _corner(points, c, a, new)[0] <= 0:
                continue
        points[new, 2] = FLOOR_CAP * h
        end = _insert(points, tail, twin, stack, new, end, edge, on_edge)
        new += 1
    return new, end
