"""The largest ratio of two quadratic forms, which is what every measured constant is."""

from collections.abc import Callable

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.linalg import splu

from meshfree_pum.arrays import Floats

_STEPS = 40


class Norm:
    """‖x‖² = xᵀBx for a sparse, symmetric, positive definite B."""

    def __init__(self, matrix: csr_array) -> None:
        self.matrix = matrix
        self.solve = splu(
            matrix.tocsc(),
            permc_spec="MMD_AT_PLUS_A",
            diag_pivot_thresh=0.0,
            options={"SymmetricMode": True},
        ).solve

    def largest_ratio(self, form: Callable[[Floats], Floats]) -> tuple[float, Floats]:
        """The largest (xᵀAx)^½ / ‖x‖, to about 1% from below, and its x. `form` applies A."""
        x = self.solve(form(np.random.default_rng(0).standard_normal(self.matrix.shape[0])))
        basis, images = np.zeros((2, _STEPS, len(x)))
        size = 0
        # Rayleigh–Ritz on the Krylov space of B⁻¹A, which may be exhausted early.
        while size < min(_STEPS, len(x)):
            before = x @ (self.matrix @ x)
            for _ in range(2):
                x = x - (basis[:size] @ (self.matrix @ x)) @ basis[:size]
            after = x @ (self.matrix @ x)
            if not after > 1e-14 * abs(before):
                break
            basis[size] = x / np.sqrt(after)
            images[size] = form(basis[size])
            x, size = self.solve(images[size]), size + 1
        if size == 0:
            return 0.0, x
        values, vectors = np.linalg.eigh(basis[:size] @ images[:size].T)
        return float(np.sqrt(max(values[-1], 0.0))), vectors[:, -1] @ basis[:size]
