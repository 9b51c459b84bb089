"""One multilinear element for each voxel, as on the "grid" backend, with no matrix stored.

Integrating at the corners turns the element into a network along its edges, which is between 1 and
3^(d−1) times as stiff for every diagonal tensor. That network preconditions and bounds the error.
"""

from functools import cache

import numpy as np
from scipy import ndimage

from meshfree_pum.analyses.effective.conductance import Bracket, Watcher, conductance
from meshfree_pum.analyses.effective.voxels import Voxels
from meshfree_pum.arrays import Floats, Ints
from meshfree_pum.linalg.native import compiled
from meshfree_pum.multigrid import Network

BYTES_PER_CELL = 450
# The held nodes are the two last entries of a vector.
_INLET, _OUTLET = -2, -1


class _Multilinear:
    """A `Scheme`. Bit a of a corner's number is its place along axis a."""

    def __init__(self, voxels: Voxels) -> None:
        self.excess = 3.0 ** (voxels.dim - 1)
        self._corners = np.empty((voxels.count, 2**voxels.dim), np.int32)
        self._coefficient = voxels.values, voxels.columns, voxels.factors
        length = voxels.carrying.shape[voxels.axis]
        place = np.empty(self._corners.size, np.int32)
        n = _number(
            voxels.numbers(), voxels.dim, voxels.axis, _local_pieces(), self._corners, place
        )
        self.linear = 1 - place[:n] / length
        del place

        # Voxels around one edge share its later node, and have at most two different earlier ones.
        earlier = np.zeros((n, 2 * voxels.dim), np.uint32)
        weights, ground = np.zeros(earlier.shape), np.zeros(n)
        _lump(self._corners, voxels.dim, *self._coefficient, earlier, weights, ground)
        used, starts = weights > 0, np.zeros(n + 1, np.int64)
        np.cumsum(used.sum(axis=1), out=starts[1:])
        self.network = Network(starts, earlier[used], weights[used], ground)

    def product(self, x: Floats) -> Floats:
        return self._forces(x, 0.0)[0]

    def imbalance(self, u: Floats) -> tuple[Floats, float]:
        forces, energy = self._forces(u, 1.0)
        return np.negative(forces, out=forces), energy

    def _forces(self, x: Floats, inlet: float) -> tuple[Floats, float]:
        forces = np.zeros(len(x) + 2)
        energy = _add_forces(self._corners, *self._coefficient, np.append(x, [inlet, 0.0]), forces)
        return forces[:_INLET], energy


def through_voxels(voxels: Voxels, goal: float, watch: Watcher) -> Bracket:
    """The conductance of voxels."""
    scheme = _Multilinear(voxels)
    return conductance(scheme, scheme.linear, goal, watch)


@cache
def _local_pieces() -> Ints:
    """(256, 8): for each pattern of the voxels around a point, their pieces, counted from 1."""
    patterns = (np.arange(256)[:, None] >> np.arange(8) & 1).reshape(256, 2, 2, 2)
    return np.array([ndimage.label(pattern)[0].ravel() for pattern in patterns], np.int64)


@compiled
def _number(number: Ints, dim: int, axis: int, pieces: Ints, corners: Ints, place: Ints) -> int:
    """One node for each piece around a point: nothing flows through an edge or a corner."""
    nx, ny, nz = number.shape
    count, around = 0, np.empty(8, np.int64)
    for i in range(nx + 1):
        for j in range(ny + (dim > 1)):
            for k in range(nz + (dim > 2)):
                pattern = 0
                for corner in range(corners.shape[1]):
                    a, b, c = i - (corner & 1), j - (corner >> 1 & 1), k - (corner >> 2)
                    if 0 <= a < nx and 0 <= b < ny and 0 <= c < nz and number[a, b, c] >= 0:
                        around[corner] = number[a, b, c]
                        pattern |= 1 << corner
                along, first = (i, j, k)[axis], count
                for corner in range(corners.shape[1]):
                    if pattern >> corner & 1:
                        if along == 0:
                            node = _INLET
                        elif along == number.shape[axis]:
                            node = _OUTLET
                        else:
                            node = first + pieces[pattern, corner] - 1
                            place[node], count = along, max(count, node + 1)
                        corners[around[corner], corner] = node
    return count


@compiled
def _lump(
    corners: Ints, dim: int, values: Floats, columns: Ints, factors: Floats,
    earlier: Ints, weights: Floats, ground: Floats,
) -> None:  # fmt: skip
    for cell in range(len(corners)):
        for axis in range(dim):
            weight = values[cell, columns[axis]] * factors[axis] * 2 / corners.shape[1]
            for corner in range(corners.shape[1]):
                if corner >> axis & 1:
                    i, j = corners[cell, corner], corners[cell, corner - (1 << axis)]
                    if min(i, j) >= 0:
                        slot = 2 * (dim - 1 - axis)
                        slot += weights[i, slot] > 0 and earlier[i, slot] != j
                        earlier[i, slot] = j
                        weights[i, slot] += weight
                    elif max(i, j) >= 0:
                        ground[max(i, j)] += weight


@compiled
def _add_forces(
    corners: Ints, values: Floats, columns: Ints, factors: Floats, u: Floats, out: Floats
) -> float:
    """Add Ku to `out`, and return uᵀKu, from the differences along each element's edges.

    Under 3D the corners repeat, which is an element on which u is constant along the other axes.
    """
    energy, mask = 0.0, corners.shape[1] - 1
    for cell in range(len(corners)):
        for axis in range(3):
            k = values[cell, columns[axis]] * factors[axis] / 36
            if k == 0:
                continue
            a, b, c = 1 << axis, 1 << (axis + 1) % 3 & mask, 1 << (axis + 2) % 3 & mask
            i0, i1 = corners[cell, 0], corners[cell, b]
            i2, i3 = corners[cell, c], corners[cell, b + c]
            j0, j1 = corners[cell, a], corners[cell, a + b]
            j2, j3 = corners[cell, a + c], corners[cell, a + b + c]
            g0, g1, g2, g3 = u[j0] - u[i0], u[j1] - u[i1], u[j2] - u[i2], u[j3] - u[i3]
            # The mass matrix of the cross section is [[2, 1], [1, 2]] / 6 along each of its axes.
            h0, h1, h2, h3 = 2 * g0 + g1, g0 + 2 * g1, 2 * g2 + g3, g2 + 2 * g3
            f0, f1 = k * (2 * h0 + h2), k * (2 * h1 + h3)
            f2, f3 = k * (h0 + 2 * h2), k * (h1 + 2 * h3)
            energy += f0 * g0 + f1 * g1 + f2 * g2 + f3 * g3
            for i, j, f in ((i0, j0, f0), (i1, j1, f1), (i2, j2, f2), (i3, j3, f3)):
                out[i] -= f
                out[j] += f
    return energy
