"""Spaces as named arrays, free of the backend's class and of the user's functions."""

from meshfree_pum.storage.arrays import Streamed
from meshfree_pum.storage.multiscale import VERSION, space_from_arrays, space_to_arrays

__all__ = ["VERSION", "Streamed", "space_from_arrays", "space_to_arrays"]
