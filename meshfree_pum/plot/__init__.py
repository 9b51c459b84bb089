"""Pictures in 1D, in 2D, and of slices in 3D. Each function takes and returns matplotlib axes.

With no `ax`, a new pyplot figure is made. Holes stay blank. The shared options are:

- `plane`: the slice of a 3D domain, as "x", "y" or "z" (the default), or a pair like ("z", 0.5).
- `resolution`: the number of samples along the longer side.
- `colorbar`: whether a field gets one.

Further options go to matplotlib's `imshow`, or in 1D to `plot`.
"""

from meshfree_pum.plot.fields import basis_function, coefficient, error, solution
from meshfree_pum.plot.layout import partition, patch
from meshfree_pum.plot.vectors import deformed, flux

__all__ = [
    "basis_function",
    "coefficient",
    "deformed",
    "error",
    "flux",
    "partition",
    "patch",
    "solution",
]
