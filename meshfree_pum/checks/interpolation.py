"""The constants of (I1)–(I4), measured on the whole fine space, without boundary conditions."""

from collections.abc import Callable

import numpy as np
from scipy.sparse import csr_array, diags_array, eye_array
from scipy.sparse.linalg import splu
from scipy.spatial import KDTree

from meshfree_pum.arrays import Floats, Ints
from meshfree_pum.checks.quotients import Norm
from meshfree_pum.fine import FineSystem
from meshfree_pum.geometry import format_point
from meshfree_pum.linalg.rows import column_peaks
from meshfree_pum.linalg.sparse import nonzero, row
from meshfree_pum.partitions.independence import peak_place

LIMIT = 1e3  # on a fine space every constant is finite; above this, it counts as unbounded
_SHIFT = 1e-6  # this much of the L² norm makes the H¹ seminorm definite, and changes no figure
_WIDE = 12  # the mean overlap from which supports count as wide

Map = Callable[[Floats], Floats]


class Measured:
    """An operator I with the kernel that the constraints C give it.

    It is Φ Cᵀ with C scaled so that I(1) = 1, as in the paper. If there are added functions or a
    constraint is blind to constants, it is the projection Φ (CᵀΦ)⁻¹ Cᵀ.
    """

    def __init__(
        self, system: FineSystem, basis: csr_array, constraints: csr_array, dim: int
    ) -> None:
        self.system, self.dim, self._volumes = system, dim, system.operator.cells.lumped_volumes
        peaks = column_peaks(abs(basis))
        self.basis = basis @ diags_array(np.where(np.arange(len(peaks)) < dim, 1.0, 1 / peaks))
        sums, sizes = constraints.sum(axis=0), abs(constraints).sum(axis=0)
        self.projects = basis.shape[1] > dim or bool((abs(sums) < 1e-9 * sizes).any())
        self.constraints = constraints @ diags_array(1 / (sizes if self.projects else sums))
        self.pairing = (self.constraints.T @ self.basis).tocsc()
        self._inverse = splu(self.pairing).solve
        box = system.operator.cells.bounds
        self._mass = system.operator.mass_matrix / float(np.max(box.upper - box.lower)) ** 2
        self._full = system.laplacian + self._mass
        self._semi = system.laplacian + _SHIFT * self._mass
        self._gradient = Norm(self._semi)

    def apply(self, u: Floats) -> Floats:
        """I(u)."""
        means = self.constraints.T @ u
        return self.basis @ (self._inverse(means) if self.projects else means)

    def transpose(self, f: Floats) -> Floats:
        """The transpose of `apply`."""
        moments = self.basis.T @ f
        return self.constraints @ (self._inverse(moments, "T") if self.projects else moments)

    def norm(self) -> tuple[float, str]:
        """(I1): the largest ‖I(u)‖ / ‖u‖ in H¹, and where."""
        return self._on_fine(Norm(self._full), lambda u: self.transpose(self._full @ self.apply(u)))

    def inverse_norm(self) -> tuple[float, str]:
        """(I2): the largest ‖v‖ / ‖I(v)‖ in H¹ over the coarse space, and where."""
        if self.projects:
            return 1.0, ""
        gram = self.basis.T @ self._full @ self.basis
        return self._on_coarse(gram, lambda c: self._inverse(gram @ self._inverse(c), "T"))

    def approximation(self, sizes: Floats) -> tuple[float, str]:
        """C₁ of (I3): the largest ‖(u − I(u)) / H‖ / ‖∇u‖, with H (N,) given at the nodes."""

        def form(u: Floats) -> Floats:
            f = self.system.operator.mass_matrix @ ((u - self.apply(u)) / sizes) / sizes
            return f - self.transpose(f)

        return self._on_fine(self._gradient, form)

    def stability(self) -> tuple[float, str]:
        """C₂ of (I3): the largest ‖∇I(u)‖ / ‖∇u‖, and where."""
        laplacian = self.system.laplacian
        return self._on_fine(self._gradient, lambda u: self.transpose(laplacian @ self.apply(u)))

    def preimages(self, duals: csr_array) -> tuple[float, str]:
        """C₃ of (I4) for the paper's preimage v = v_c + Σ_j (v_c − I(v_c))_j b_j, and where."""
        v = self.basis + duals @ (eye_array(duals.shape[1]) - self.pairing)
        energies = v.T @ (self.system.laplacian @ v)
        return self._on_coarse(self.basis.T @ self._semi @ self.basis, lambda c: energies @ c)

    def duals(self) -> tuple[csr_array, int] | int:
        """The b_j of least energy with I(b_j) = φ_j, and κ; or the first j that has none nearby.

        b_j lies in the support of φ_j (κ = 1) or, failing that, of its neighbours (κ = 2).
        """
        supports = nonzero(self.basis).T.tocsr()
        neighbours = supports @ supports.T
        rows, data, kappa = [], [], 1
        for j in range(supports.shape[0]):
            nodes = row(supports, j)
            dual = self._dual(j, nodes)
            if dual is None:
                nodes, kappa = (neighbours[[j]] @ supports).indices, 2
                dual = self._dual(j, nodes)
            if dual is None:
                return j
            rows.append(nodes)
            data.append(dual)
        starts = np.cumsum([0, *map(len, rows)])
        columns = (np.concatenate(data), np.concatenate(rows), starts)
        return csr_array(columns, shape=supports.shape).T.tocsr(), kappa

    def _dual(self, j: int, nodes: Ints) -> Floats | None:
        local = self.constraints[nodes]
        seen = np.unique(local.indices)
        if j not in seen:
            return None
        c = local[:, seen].toarray()
        if self.basis.nnz > _WIDE * self.basis.shape[0]:
            # A solve on each of such wide supports would take minutes. Any b_j gives a bound.
            bubble = self.basis[nodes][:, [j]].toarray() + 1e-6
            responses = c * bubble / self._volumes[nodes, None]
        else:
            responses = Norm(self._full[nodes][:, nodes]).solve(c)
        # Constraints that barely enter are tiny and may repeat: scale, then use least squares.
        scale = np.maximum(np.einsum("ij,ij->j", c, responses), np.finfo(float).tiny) ** -0.5
        schur = (c * scale).T @ (responses * scale)
        dual = responses @ (scale * np.linalg.lstsq(schur, scale * (seen == j), rcond=1e-12)[0])
        return dual if abs(c.T @ dual - (seen == j)).max() < 1e-5 else None

    def point_value(self) -> str | None:
        """A sentence on a constraint that is a point value, which H¹ bounds only in 1D."""
        fine, volumes = self.system.operator, self._volumes
        c, k = abs(self.constraints[:, : self.dim]), fine.cell_nodes.shape[1]
        counts = np.bincount(c.indices[c.data > 1e-9], minlength=self.dim)
        wide = volumes @ self.basis[:, : self.dim] > 8 * k * (volumes @ c) / c.sum(axis=0)
        narrow = np.flatnonzero((counts <= k) & wide)
        if fine.cells.dim == 1 or len(narrow) == 0:
            return None
        return (
            f"Constraint {narrow[0]} takes a point value at {peak_place(fine, c, narrow[0])}, so "
            "I is not continuous in H¹ and its norm grows as h falls. Take a mean over a region of "
            "the size of the support, as Clement() does."
        )

    def far_reach(self, diameter: float) -> str | None:
        """A sentence on a constraint that reaches beyond ω_j¹, which (I3) forbids."""
        nodes = self.system.operator.nodes
        basis, constraints = self.basis.tocsc(), abs(self.constraints).tocsc()
        for j in range(basis.shape[1]):
            own = basis.indices[basis.indptr[j] : basis.indptr[j + 1]]
            span = slice(constraints.indptr[j], constraints.indptr[j + 1])
            weights = constraints.data[span]
            spots = nodes[constraints.indices[span][weights > 1e-9 * weights.max()]]
            spots = spots[np.linalg.norm(spots - nodes[own[len(own) // 2]], axis=1) > diameter]
            gaps = KDTree(nodes[own]).query(spots)[0] if len(spots) else np.zeros(1)
            # The support reaches up to a fine cell beyond its last node, and that is under H / 2.
            if gaps.max() > 1.5 * diameter:
                return (
                    f"I is not local: constraint {j} reaches {format_point(spots[gaps.argmax()])}, "
                    f"{gaps.max() / diameter:.3g} H from the support of its function. Keep each "
                    "constraint within H of that support, in the order of the functions."
                )
        return None

    def _on_fine(self, norm: Norm, form: Map) -> tuple[float, str]:
        ratio, u = norm.largest_ratio(form)
        return ratio, self._steepest(u)

    def _on_coarse(self, gram: csr_array, form: Map) -> tuple[float, str]:
        ratio, c = Norm(gram).largest_ratio(form)
        return ratio, self._steepest(self.basis @ c)

    def _steepest(self, u: Floats) -> str:
        return format_point(self.system.operator.nodes[np.argmax(abs(self.system.laplacian @ u))])
