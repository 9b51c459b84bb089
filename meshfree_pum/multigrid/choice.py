"""The multigrid that suits a matrix."""

import numpy as np
from scipy import sparse

from meshfree_pum.arrays import Floats
from meshfree_pum.errors import InputError
from meshfree_pum.multigrid.cg import Operator
from meshfree_pum.multigrid.cycle import NetworkMultigrid
from meshfree_pum.multigrid.network import MOST_RAISED, Network

_COARSEST = 300


def preconditioner(matrix: sparse.csr_array, near_kernel: Floats | None = None) -> Operator:
    """Set up a fixed, symmetric and positive stand-in for the inverse of a definite `matrix`.

    `near_kernel` (n, r) holds the vectors of little energy, and is the constant by default. With
    the constant, contrast and anisotropy hardly change the number of steps. With others, such as
    rigid motions, they do: stiff parts that are hinged to each other have further such vectors.
    """
    matrix = sparse.csr_array(matrix)
    if near_kernel is not None and (near_kernel == near_kernel[:1]).all():
        near_kernel = None
    if near_kernel is None:
        network = Network.from_matrix(matrix)
        if (network.diagonal <= MOST_RAISED * matrix.diagonal()).all():
            return NetworkMultigrid(network)
        del network
    return _by_pyamg(matrix, near_kernel)


def _by_pyamg(matrix: sparse.csr_array, near_kernel: Floats | None) -> Operator:
    import pyamg

    if matrix.nnz >= 2**31:
        raise InputError(
            f"The matrix has {matrix.nnz:,} entries, more than PyAMG can index. Use a coarser mesh."
        )
    # PyAMG drops entries below a fixed size, and sorts the arrays that it is given.
    unit = matrix.diagonal().min()
    arrays = (matrix.data / unit, matrix.indices.astype(np.int32), matrix.indptr.astype(np.int32))
    scaled = sparse.csr_array(arrays, shape=matrix.shape)
    coarsest = {"max_coarse": _COARSEST, "coarse_solver": "splu"}
    if near_kernel is None:
        # With the defaults, quadratic or stretched elements at high contrast take hundreds of
        # steps. Only negative couplings may count as strong, and not those across a stretched
        # element's diagonal, which reach half of the strongest.
        hierarchy = pyamg.ruge_stuben_solver(
            scaled,
            strength=("classical", {"theta": 0.6, "norm": "min"}),
            CF=("RS", {"second_pass": True}),
            **coarsest,
        )
    else:
        sweeps = ("gauss_seidel", {"sweep": "symmetric"})
        hierarchy = pyamg.smoothed_aggregation_solver(
            scaled,
            B=np.array(near_kernel, float),
            strength=("symmetric", {"theta": 0.02}),
            smooth=("jacobi", {"weighting": "local"}),  # the default draws random numbers
            improve_candidates=None,
            presmoother=sweeps,
            postsmoother=sweeps,
            **coarsest,
        )
    cycle = hierarchy.aspreconditioner()
    return lambda residual: cycle @ residual / unit
