"""The multiscale space, its defaults, and the control of its accuracy."""

from meshfree_pum.space.build import multiscale_space, solve
from meshfree_pum.space.family import Family
from meshfree_pum.space.multiscale import MultiscaleSpace, Patch

__all__ = ["Family", "MultiscaleSpace", "Patch", "multiscale_space", "solve"]
