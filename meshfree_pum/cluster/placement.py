"""Cutting the tiles into neighbourhoods, each the work of one task, and giving those a worker."""

import math
from collections.abc import Iterator, Mapping

import numpy as np

from meshfree_pum.arrays import Floats, Ints
from meshfree_pum.operators import Tiling

# A task then takes tenths of a second, and its element matrices stay under the 10 MB at which Dask
# warns.
_NODES, _MATRIX_ENTRIES = 2**14, 700_000
_FOR_EACH_THREAD = 2
# Dask cannot spill the inputs of a running task, so they get only this share of a thread's memory.
_INPUTS = 1 / 6
# Smaller neighbourhoods save no memory, since their patches reach past the next ones.
_FEWEST_TILES = 4


class Placement:
    """Each worker has one compact region, whose size is in proportion to its `threads`.

    `excess` is the basis's size over the memory of one thread.
    """

    def __init__(self, tiling: Tiling, threads: Mapping[str, int], excess: float = 0.0) -> None:
        cells, k = tiling.fine.cell_nodes.shape
        # A task reads 3^dim neighbourhoods, each about as large as its part of the basis.
        to_fit = min(3**tiling.fine.dim * excess / _INPUTS, tiling.count / _FEWEST_TILES)
        wanted = max(len(tiling.owner) / _NODES, cells * k * k / _MATRIX_ENTRIES, to_fit)
        self.rounds = max(_FOR_EACH_THREAD, math.ceil(wanted / sum(threads.values())))
        """Each thread has so many neighbourhoods."""
        self.addresses = sorted(threads)
        shares = np.array([threads[address] for address in self.addresses])
        places, sizes = tiling.places[:, : tiling.fine.dim], np.diff(tiling.cells.indptr)
        self.worker, self.turn = np.zeros((2, tiling.count), np.int64)
        """For each tile: its worker, and the number of its neighbourhood among that worker's."""
        for worker, region in enumerate(_bisected(np.arange(tiling.count), places, sizes, shares)):
            self.worker[region] = worker
            equal = np.ones(self.rounds * shares[worker])
            for turn, tiles in enumerate(_bisected(region, places, sizes, equal)):
                self.turn[tiles] = turn
        self.round = self.turn // shares[self.worker]
        self.neighbourhood = self.turn * len(shares) + self.worker

    def batches(self, numbers: Ints, tiles: Ints) -> Iterator[tuple[Ints, int]]:
        """`numbers`, split by the neighbourhoods of their `tiles`, each part with its worker."""
        for part in grouped(self.neighbourhood[tiles]):
            yield numbers[part], int(self.worker[tiles[part[0]]])


def grouped(labels: Ints) -> list[Ints]:
    """The places of each label that occurs, in the order of the labels."""
    order = np.argsort(labels, kind="stable")
    return np.split(order, np.flatnonzero(np.diff(labels[order])) + 1) if len(order) else []


def _bisected(tiles: Ints, places: Floats, sizes: Ints, shares: Floats) -> list[Ints]:
    """One part of `tiles` for each of `shares`, by cutting across the longest side repeatedly."""
    if len(shares) == 1 or not len(tiles):
        return [tiles] * len(shares)
    along, half = places[tiles, np.argmax(np.ptp(places[tiles], axis=0))], len(shares) // 2
    tiles = tiles[np.argsort(along, kind="stable")]
    middles = np.cumsum(sizes[tiles]) - sizes[tiles] / 2
    cut = middles.searchsorted(sizes[tiles].sum() * shares[:half].sum() / shares.sum())
    first = _bisected(tiles[:cut], places, sizes, shares[:half])
    return first + _bisected(tiles[cut:], places, sizes, shares[half:])
