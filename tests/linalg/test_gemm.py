"""The compiled matrix products against numpy's, on parts of larger arrays."""

import numpy as np
from hypothesis import example, given, settings, strategies as st

from meshfree_pum.linalg.gemm import add_product, add_transposed_product
from meshfree_pum.linalg.native import at, kernel


@kernel
def add_inside(m, n, k, a, b, c, transposed):
    """With a margin of one entry around each matrix."""
    lda, ldb, ldc = a.shape[1], b.shape[1], c.shape[1]
    if transposed:
        add_transposed_product(
            m, n, k, -0.5, at(a, lda + 1), lda, at(b, ldb + 1), ldb, at(c, ldc + 1), ldc
        )
    else:
        add_product(m, n, k, -0.5, at(a, lda + 1), lda, at(b, ldb + 1), ldb, at(c, ldc + 1), ldc)


@settings(max_examples=300, deadline=None, derandomize=True)
@given(st.integers(0, 14), st.integers(0, 40), st.integers(0, 300), st.booleans())
@example(60, 70, 80, True)
@example(60, 70, 80, False)
def test_a_product_touches_only_its_own_entries(m, n, k, transposed):
    rng = np.random.default_rng(0)
    a, b, c = rng.normal(size=(m, k)), rng.normal(size=(k, n)), rng.normal(size=(m + 2, n + 2))
    left, right = (np.pad(x, 1, constant_values=np.nan) for x in (a.T if transposed else a, b))
    expected = c - 0.5 * np.pad(a @ b, 1)
    add_inside(m, n, k, np.ascontiguousarray(left), right, c, transposed)
    np.testing.assert_allclose(c, expected, rtol=0, atol=1e-12)
