"""The voxels that carry the flow along one axis, as both schemes take them."""

import numpy as np
from scipy import ndimage

from meshfree_pum.arrays import Bools, Floats, Ints
from meshfree_pum.errors import InputError
from meshfree_pum.problem import Raster

_WIDEST_CONTRAST = 1e250


def pieces(raster: Raster) -> Ints:
    """For each voxel, the number of its piece of conductor, joined through faces; 0 in holes."""
    return ndimage.label(raster.values.reshape(*raster.shape, -1).any(axis=-1))[0]


def touching(labels: Ints, axis: int) -> tuple[Bools, Bools]:
    """For each piece, whether it meets the first face across `axis`, and whether the last."""
    meets = np.zeros((2, labels.max() + 1), bool)
    meets[0, labels.take(0, axis)] = meets[1, labels.take(-1, axis)] = True
    meets[:, 0] = False
    return meets[0], meets[1]


def carrying_voxels(raster: Raster, axis: int) -> Bools:
    """The voxels that are connected to both faces."""
    labels = pieces(raster)
    return np.logical_and(*touching(labels, axis))[labels]


class Voxels:
    """The `carrying` voxels of a scalar or diagonal raster, in its order, and always in 3D.

    Along axis a, voxel v conducts `values[v, columns[a]] * factors[a]` from face to face. A
    conductance in these units, times `unit`, is an effective conductivity.
    """

    def __init__(self, raster: Raster, carrying: Bools, axis: int) -> None:
        d = raster.box.dim
        self.dim, self.axis = d, axis
        self.carrying = np.ascontiguousarray(carrying).reshape(raster.shape + (1,) * (3 - d))
        values = raster.values[carrying]
        self.count = len(values)
        self.values = np.ascontiguousarray(values.reshape(self.count, -1))
        largest = self.values.max()
        if (smallest := self.values.min()) < largest / _WIDEST_CONTRAST:
            raise InputError(
                f"The conductivities span {smallest:g} to {largest:g}, which is more than floating "
                "point can hold. Make those that hardly conduct 0."
            )
        self.values /= largest
        self.columns = np.minimum(np.arange(3), self.values.shape[1] - 1)
        self.factors = np.zeros(3)
        self.factors[:d] = (raster.spacing[axis] / raster.spacing) ** 2
        self.unit = float(largest * (raster.shape[axis] ** 2 / carrying.size))

    def numbers(self) -> Ints:
        """Each voxel's place among the carrying ones, or −1."""
        number = np.full(self.carrying.shape, -1, np.int32)
        number[self.carrying] = np.arange(self.count, dtype=np.int32)
        return number

    def along(self, axis: int, cells: Ints) -> Floats:
        return self.values[cells, self.columns[axis]] * self.factors[axis]

    def spread(self, profile: Floats, shape: tuple[int, ...]) -> Floats:
        """A view of `shape` that varies as `profile` along the flow."""
        return np.broadcast_to(profile.reshape((-1,) + (1,) * (2 - self.axis)), shape)
