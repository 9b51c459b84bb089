"""Which points of a cloud lie near each of many query points.

The queries' bounding box is halved again and again into a grid of buckets. Each half inherits those
of its parent's candidates that can still matter in it, so a clustered cloud costs no more than the
lists that it really needs, and a query looks only at its own bucket's list.

For 131,000 queries and 289 points, scipy's KDTree took ten times as long, both for the nearest
point and for the balls. It also breaks ties differently in different units.
"""

import numpy as np
from scipy.sparse import csr_array

from meshfree_pum.arrays import Floats, Ints
from meshfree_pum.linalg.native import uniform_kernel
from meshfree_pum.scalars import TIE

_QUERIES_PER_BUCKET = 24
_NO_RADII = np.empty(0)


def nearest(cloud: Floats, queries: Floats) -> Ints:
    """The index of the cloud's nearest point for each query; the lowest index in a tie."""
    return _nearest(queries, cloud, *_bucket_lists(cloud, _NO_RADII, queries))


def ball_distances(cloud: Floats, radii: Floats, queries: Floats) -> csr_array:
    """q = |x − x_j| / r_j wherever it is under 1, zeros included: (n_queries × n_points)."""
    lists = _bucket_lists(cloud, radii, queries)
    indptr, indices, q = _ball_distances(queries, cloud, radii, *lists)
    size = indptr[-1]
    return csr_array((q[:size], indices[:size], indptr), shape=(len(queries), len(cloud)))


class Boxes:
    """Equal boxes, each with the cloud points that matter in it: `items[indptr[b]:indptr[b + 1]]`.

    With radii, those whose balls reach the box; without, those that may be nearest somewhere in it.
    """

    def __init__(self, cloud: Floats, lower: Floats, upper: Floats, radii: Floats = _NO_RADII):
        self.cloud, self.radii = cloud, radii
        self.half = (upper - lower) / 2
        self.centers = (lower + self.half)[None, :]
        self.indptr, self.items = np.array([0, len(cloud)]), np.arange(len(cloud))

    def halve(self, parents: Ints, long_list: int = 32) -> int:
        """Replace the boxes by the two halves of each of `parents`. Returns the axis of the cut.

        Lists of more than `long_list` points are pruned harder.
        """
        axis = int(np.argmax(self.half >= self.half.max() * (1 - TIE)))
        self.half[axis] /= 2
        self.centers = np.repeat(self.centers[parents], 2, axis=0)
        self.centers[0::2, axis] -= self.half[axis]
        self.centers[1::2, axis] += self.half[axis]
        self.indptr, items = _inherit(
            self.centers,
            self.half,
            parents,
            self.indptr,
            self.items,
            self.cloud,
            self.radii,
            long_list,
        )
        self.items = items[: self.indptr[-1]]
        return axis


def _bucket_lists(cloud: Floats, radii: Floats, queries: Floats) -> tuple[Ints, Ints, Ints]:
    """Each query's bucket, and the buckets' lists."""
    if len(queries) < 2 * _QUERIES_PER_BUCKET:
        return np.zeros(len(queries), np.int64), np.array([0, len(cloud)]), np.arange(len(cloud))
    lower, upper = _bounds(queries)
    boxes = Boxes(cloud, lower, upper, radii)
    axes: list[int] = []
    while 2 * _QUERIES_PER_BUCKET * len(boxes.centers) <= len(queries):
        axes.append(boxes.halve(np.arange(len(boxes.centers))))
    # A box's number has one bit for each cut; sorting the bits by axis gives its place in the grid.
    numbers = np.arange(len(boxes.centers)).reshape((2,) * len(axes))
    table = numbers.transpose(np.argsort(axes, kind="stable")).ravel()
    shape = 2 ** np.bincount(axes, minlength=cloud.shape[1])
    scale = np.divide(shape, upper - lower, out=np.zeros(len(shape)), where=upper > lower)
    return _buckets(queries, lower, scale, shape, table), boxes.indptr, boxes.items


def _bounds(points: Floats) -> tuple[Floats, Floats]:
    # Column by column is several times faster than a reduction over the long axis.
    return np.array([x.min() for x in points.T]), np.array([x.max() for x in points.T])


@uniform_kernel
def _inherit(
    centers: Floats,
    half: Floats,
    parents: Ints,
    indptr: Ints,
    items: Ints,
    cloud: Floats,
    radii: Floats,
    long_list: int,
) -> tuple[Ints, Ints]:
    size = 0
    for b in range(len(parents)):
        size += 2 * (indptr[parents[b] + 1] - indptr[parents[b]])
    starts, kept = np.zeros(len(centers) + 1, np.int64), np.empty(size, np.int64)
    size = 0
    for b in range(len(centers)):
        for e in range(indptr[parents[b // 2]], indptr[parents[b // 2] + 1]):
            j, square = items[e], 0.0
            if len(radii):
                for a in range(len(half)):
                    square += max(abs(centers[b, a] - cloud[j, a]) - half[a], 0.0) ** 2
            if len(radii) == 0 or square <= radii[j] ** 2:
                kept[size] = j
                size += 1
        # A candidate goes if a rival is nearer in the whole box. The first rival is the point
        # nearest to the centre. On the edge of a cluster's territory that may be a stranger, who
        # beats none of the cluster, so a long list also meets the nearest to each corner.
        for corner in range(-1, 1 << len(half)):
            if len(radii) or (corner >= 0 and size - starts[b] <= long_list):
                break
            rival, least = 0, np.inf
            for e in range(starts[b], size):
                square = 0.0
                for a in range(len(half)):
                    side = 0 if corner < 0 else 2 * (corner >> a & 1) - 1
                    square += (centers[b, a] + side * half[a] - cloud[kept[e], a]) ** 2
                if square < least:
                    rival, least = kept[e], square
            last, size = size, starts[b]
            for e in range(starts[b], last):
                # The least value in the box of |x − x_j|² − |x − x_rival|², which is linear in x.
                j, excess = kept[e], 0.0
                for a in range(len(half)):
                    excess += (1 - 2 * TIE) * (centers[b, a] - cloud[j, a]) ** 2
                    excess -= (centers[b, a] - cloud[rival, a]) ** 2
                    excess -= 2 * half[a] * (abs(cloud[j, a] - cloud[rival, a]) + TIE * half[a])
                if excess <= 0:
                    kept[size] = j
                    size += 1
        starts[b + 1] = size
    return starts, kept


@uniform_kernel
def _buckets(queries: Floats, lower: Floats, scale: Floats, shape: Ints, table: Ints) -> Ints:
    buckets = np.empty(len(queries), np.int64)
    for i in range(len(queries)):
        index = 0
        for a in range(len(lower)):
            index = index * shape[a] + min(int((queries[i, a] - lower[a]) * scale[a]), shape[a] - 1)
        buckets[i] = table[index]
    return buckets


@uniform_kernel
def _nearest(queries: Floats, cloud: Floats, buckets: Ints, indptr: Ints, items: Ints) -> Ints:
    owner = np.empty(len(queries), np.int64)
    for i in range(len(queries)):
        best, least = 0, np.inf
        for e in range(indptr[buckets[i]], indptr[buckets[i] + 1]):
            square = 0.0
            for a in range(queries.shape[1]):
                square += (queries[i, a] - cloud[items[e], a]) ** 2
            if square < least * (1 - TIE):
                best, least = items[e], square
        owner[i] = best
    return owner


@uniform_kernel
def _ball_distances(
    queries: Floats, cloud: Floats, radii: Floats, buckets: Ints, indptr: Ints, items: Ints
) -> tuple[Ints, Ints, Floats]:
    size = 0
    for i in range(len(queries)):
        size += indptr[buckets[i] + 1] - indptr[buckets[i]]
    starts = np.zeros(len(queries) + 1, np.int64)
    columns, q = np.empty(size, np.int64), np.empty(size)
    size = 0
    for i in range(len(queries)):
        for e in range(indptr[buckets[i]], indptr[buckets[i] + 1]):
            j, square = items[e], 0.0
            for a in range(queries.shape[1]):
                square += (queries[i, a] - cloud[j, a]) ** 2
            if square < radii[j] ** 2 * (1 - TIE):
                columns[size], q[size] = j, np.sqrt(square) / radii[j]
                size += 1
        starts[i + 1] = size
    return starts, columns, q
