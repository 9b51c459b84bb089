"""Partitions of unity: the two abstract kinds, the built-ins, and their values on a fine space."""

from meshfree_pum.partitions.base import PU1, PU2
from meshfree_pum.partitions.cloud import point_cloud, weighted_cloud
from meshfree_pum.partitions.clusters import split_clusters
from meshfree_pum.partitions.discrete import CellPartition, NodalPartition
from meshfree_pum.partitions.meshed import Hats, Indicators
from meshfree_pum.partitions.sampling import Sampled, Split, sample
from meshfree_pum.partitions.shepard import Shepard
from meshfree_pum.partitions.voronoi import Voronoi

__all__ = [
    "PU1",
    "PU2",
    "CellPartition",
    "Hats",
    "Indicators",
    "NodalPartition",
    "Sampled",
    "Shepard",
    "Split",
    "Voronoi",
    "point_cloud",
    "sample",
    "split_clusters",
    "weighted_cloud",
]
