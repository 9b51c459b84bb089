"""The quasi-interpolation operator I, known by its kernel."""

from abc import ABC, abstractmethod
from typing import Any

from meshfree_pum.errors import InputError
from meshfree_pum.partitions import Sampled


class PairingError(InputError):
    """The constraints do not pair with the coarse basis: a breach of (I2)."""


class Interpolation(ABC):
    """The operator I, whose kernel is the fine scales. A subclass needs `constraints` alone."""

    @abstractmethod
    def constraints(self, sampled: Sampled) -> Any:
        """A matrix C, best sparse, such that ker I = {w : Cᵀw = 0}.

        It has a row for each fine node, and a column for each column of `sampled.pu1` and then of
        `functions`. The scale of a column does not matter.
        """

    def functions(self, sampled: Sampled) -> Any:
        """Nodal values (N × n_added) of further coarse functions, or None for none."""
        return None
