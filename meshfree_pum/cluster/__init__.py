"""The engine's store and basis once more, with the tiles kept on the workers of a Dask cluster.

This room says which tasks there are and where they had best run. Dask runs them, spills their
results, and computes again what a lost worker held. Start reading at `store.py`.
"""

from meshfree_pum.cluster.site import ClusterSite

__all__ = ["ClusterSite"]
