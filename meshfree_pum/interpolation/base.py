"""The quasi-interpolation operator I, known by its kernel."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any, TypeVar

from meshfree_pum.errors import InputError
from meshfree_pum.partitions import Sampled


class PairingError(InputError):
    """The constraints do not pair with the coarse basis: a breach of (I2)."""


_Method = TypeVar("_Method", bound=Callable[..., Any])


def ignores_coefficient(method: _Method) -> _Method:
    """Mark a method whose result is valid, and holds for any coefficient. An override loses it."""
    method.ignores_coefficient = True  # type: ignore[attr-defined]
    return method


class Interpolation(ABC):
    """The operator I, whose kernel is the fine scales. A subclass needs `constraints` alone."""

    @abstractmethod
    def constraints(self, sampled: Sampled) -> Any:
        """A matrix C, best sparse, such that ker I = {w : Cᵀw = 0}.

        It has a row for each fine node, and a column for each column of `sampled.pu1` and then of
        `functions`. The scale of a column does not matter. In a vector problem, the columns of
        `sampled.pu1` and their constraints are then multiplied by each motion of the near-kernel.
        """

    @ignores_coefficient
    def functions(self, sampled: Sampled) -> Any:
        """Nodal values (N × n_added) of further coarse functions, or None for none."""
        return None

    def is_geometric(self) -> bool:
        """Internal: whether Φ and C are known to stay as they are when the coefficient changes."""
        return all(hasattr(m, "ignores_coefficient") for m in (self.constraints, self.functions))

    def pairs_by_design(self, sampled: Sampled) -> bool:
        """Internal: whether CᵀΦ is known to be invertible, so that it needs no check."""
        return False
