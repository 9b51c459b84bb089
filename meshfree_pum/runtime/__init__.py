"""Where work runs, and within which limits: threads, executors and memory."""

from meshfree_pum.runtime.blas import single_blas_thread
from meshfree_pum.runtime.compiling import clock
from meshfree_pum.runtime.memory import require_memory
from meshfree_pum.runtime.runner import Runner

__all__ = ["Runner", "clock", "require_memory", "single_blas_thread"]
