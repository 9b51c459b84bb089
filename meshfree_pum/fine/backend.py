"""The contract between the package and a finite element library."""

from abc import ABC, abstractmethod
from functools import cache
from importlib.metadata import entry_points
from typing import Any, Literal

import numpy as np

from meshfree_pum.arrays import Floats, Ints, chunks
from meshfree_pum.errors import InputError
from meshfree_pum.geometry import CellMesh, Grid, cell_quadrature, reference_centroid
from meshfree_pum.operators import Scaled
from meshfree_pum.problem import Problem

_GROUP = "meshfree_pum.backends"


class Elements(ABC):
    """Continuous nodal finite elements on one mesh. A subclass sets four attributes:

    `mesh`, as it was handed to the backend;
    `degree`, of the shape functions, which are polynomials (on boxes, the degree in each variable);
    `nodes` (N, d), where the unknowns sit;
    `cell_nodes` (n_cells, k), the nodes of each cell, in the order of the shape functions.

    A cell is the image of the unit simplex, or of [0, 1]^d, under ξ ↦ x₀ + Jξ, where x₀ is its
    first vertex and J is `mesh.jacobians(cells)`.
    """

    mesh: CellMesh
    degree: int
    nodes: Floats
    cell_nodes: Ints

    @abstractmethod
    def shape(self, xi: Floats) -> Floats:
        """The k shape functions, the same for every cell, at reference points (n, d): (n, k)."""

    @abstractmethod
    def stiffness(self, cells: Ints, coefficient: Floats) -> Floats:
        """The matrices ∫ A∇φ_i·∇φ_j of n `cells`: (n, k, k).

        `coefficient` is A at each cell's q `coefficient_points`, as scalars (n, q), diagonal
        tensors (n, q, d) or full ones (n, q, d, d).
        """

    @property
    def coefficient_points(self) -> Floats:
        """The reference points (q, d) where A is sampled; by default the centroid."""
        return reference_centroid(self.mesh)

    def mass(self, cells: Ints) -> Floats:
        """The matrices ∫ φ_i φ_j of n `cells`: (n, k, k). Each is its volume times one matrix."""
        xi, weights = cell_quadrature(self.mesh, 2 * self.degree)
        values = self.shape(xi)
        return self.mesh.volumes[cells, None, None] * (values.T @ (weights[:, None] * values))


class Backend(ABC):  # noqa: B024
    """A kind of discretisation. Register it in the entry-point group "meshfree_pum.backends".

    `cell_shape` says which meshes it is handed: "simplex", or "box" for pixels and voxels. A
    subclass defines `elements`, or makes its operator directly in `fine_space`.
    Set `has_elasticity` to let `Elasticity` use its shape functions for each component.
    """

    cell_shape: Literal["simplex", "box"] = "simplex"
    has_elasticity = False

    def takes_decks(self) -> bool:
        """Internal: whether `fine_space` takes a deck's own cells, and not its raster."""
        return False

    def elements(self, mesh: CellMesh) -> Elements:
        """The finite elements on `mesh`."""
        raise NotImplementedError

    def fine_space(self, problem: Problem, mesh: CellMesh) -> Any:
        """The `FineSpace` of `problem` on `mesh`, for a method that is not one of `Elements`.

        `FineSpace.from_elements` makes one from any matrices. The default, None, uses `elements`.
        """
        return None

    def __repr__(self) -> str:
        return f"{type(self).__name__}()"


def find_backend(backend: Any) -> Backend:
    """The backend that a name, a `Backend` or a subclass of it stands for."""
    found = _registered(backend) if isinstance(backend, str) else backend
    if isinstance(found, type) and issubclass(found, Backend):
        found = found()
    if not isinstance(found, Backend):
        raise InputError(
            f"The backend {backend!r} is not a Backend. Give one, or one of {_names()}."
        )
    if found.cell_shape not in ("simplex", "box"):
        raise InputError(
            f"The cell_shape of {found} is {found.cell_shape!r}. Set it to 'simplex' or 'box'."
        )
    return found


def make_elements(backend: Backend, mesh: CellMesh) -> Elements:
    """The backend's elements on `mesh`, with the checks that compiled code relies on."""
    try:
        elements = backend.elements(mesh)
    except NotImplementedError as error:
        raise InputError(
            f"The backend {backend} does not support this {mesh.dim}D mesh. Use backend='skfem'."
        ) from error

    def refuse(fault: str) -> InputError:
        return InputError(f"The backend {backend} {fault}. See the documentation of Elements.")

    if not isinstance(elements, Elements):
        raise refuse(f"returned {type(elements).__name__} in place of Elements")
    for name in ("mesh", "degree", "nodes", "cell_nodes"):
        if not hasattr(elements, name):
            raise refuse(f"does not set `{name}` on its Elements")
    nodes, cell_nodes = np.asarray(elements.nodes), np.asarray(elements.cell_nodes)
    if elements.mesh is not mesh:
        raise refuse("does not keep the `mesh` that it was handed")
    if not isinstance(elements.degree, int | np.integer) or elements.degree < 1:
        raise refuse(f"has `degree` {elements.degree!r}, which is not a positive integer")
    if nodes.ndim != 2 or nodes.shape[1] != mesh.dim or not np.isfinite(nodes).all():
        raise refuse(f"has `nodes` of shape {nodes.shape}; they must be finite and (N, {mesh.dim})")
    if cell_nodes.ndim != 2 or len(cell_nodes) != len(mesh.cells) or cell_nodes.dtype.kind != "i":
        raise refuse(
            f"has `cell_nodes` of shape {cell_nodes.shape} and type {cell_nodes.dtype}; they must "
            f"be signed integers of shape ({len(mesh.cells)}, k)"
        )
    if cell_nodes.min() < 0 or cell_nodes.max() >= len(nodes):
        raise refuse(f"has `cell_nodes` outside 0 to {len(nodes) - 1}")
    if not np.bincount(cell_nodes.ravel(), minlength=len(nodes)).all():
        raise refuse("has `nodes` that no cell uses")
    return elements


@cache
def _registered(name: str) -> Any:
    for entry in entry_points(group=_GROUP, name=name):
        try:
            return entry.load()
        except (ImportError, AttributeError) as error:
            raise InputError(
                f"The backend {name!r} ({entry.value}) does not load: {error}. Reinstall its "
                "package and what that needs."
            ) from error
    raise InputError(f"The backend {name!r} is unknown. Use one of {_names()}.")


def _names() -> list[str]:
    return sorted(entry_points(group=_GROUP).names)


def element_matrices(elements: Elements, cells: Ints, coefficient: Floats) -> Floats:
    """The backend's stiffness matrices (n, k, k) of `cells`, for their samples (n, q, ...) of A."""
    k = np.shape(elements.cell_nodes)[1]
    matrices = np.empty((len(cells), k, k))
    for part in chunks(len(cells)):
        block = elements.stiffness(cells[part], coefficient[part].copy())
        if np.shape(block) != matrices[part].shape:
            raise InputError(
                f"The backend's stiffness() returned shape {np.shape(block)}. Return one matrix "
                f"for each cell: {matrices[part].shape}."
            )
        if not np.isfinite(block).all():
            raise InputError(
                "The backend's stiffness() is not finite. Rescale the coefficient if it is near "
                "the limits of floating point, and otherwise run check_backend."
            )
        matrices[part] = block
    return matrices


def alike_matrices(elements: Elements, coefficient: Floats) -> Scaled | None:
    """The same matrices as a few numbers for each voxel, if the backend's are linear in those.

    The contract does not promise that, so every cell is compared.
    """
    if not isinstance(elements.mesh, Grid) or coefficient.shape[1] > 1 or coefficient.ndim > 3:
        return None
    weights = coefficient.reshape(len(coefficient), -1)
    count = weights.shape[1]
    units = np.maximum(np.eye(count), 1e-100).reshape(count, *coefficient.shape[1:])
    alike = Scaled(weights, element_matrices(elements, np.zeros(count, np.int64), units))
    for part in chunks(len(weights), 1 << 10):
        cells = np.arange(part.start, part.stop)
        theirs = element_matrices(elements, cells, coefficient[part])
        if (abs(alike(cells) - theirs) > 1e-14 * theirs[:, :1, :1]).any():
            return None
    return alike
