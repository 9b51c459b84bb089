"""What a space is used for beyond steady sources: time, eigenpairs, and effective conductivity."""

from meshfree_pum.analyses.effective import effective_bounds, effective_conductivity
from meshfree_pum.analyses.eigen import eigenpairs
from meshfree_pum.analyses.evolution import heat, wave
from meshfree_pum.analyses.series import Series

__all__ = ["Series", "effective_bounds", "effective_conductivity", "eigenpairs", "heat", "wave"]
