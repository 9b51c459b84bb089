"""Where work runs, and within which limits: threads, executors and memory."""

from meshfree_pum.runtime.memory import require_memory
from meshfree_pum.runtime.runner import Runner, single_blas_thread

__all__ = ["Runner", "require_memory", "single_blas_thread"]
