"""Initial values as coordinates."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from meshfree_pum.analyses.drive import Drive
from meshfree_pum.analyses.pencil import Pencil
from meshfree_pum.arrays import Floats
from meshfree_pum.errors import InputError
from meshfree_pum.fine import FineSystem, Solution
from meshfree_pum.problem import Raster, evaluate
from meshfree_pum.problem.raster import require_cover
from meshfree_pum.problem.values import number_or_function


@dataclass(frozen=True, eq=False)
class Initial:
    """An initial state or velocity. The coordinates that are not free are those of `lift`."""

    pencil: Pencil
    lift: Floats
    coordinates: Floats
    """(n,): the free ones."""
    given: Floats | None = None
    """(N,): the fine values, if the space may not hold them."""
    moments: Floats | None = None
    """(N,): the capacity matrix times `given`."""

    @property
    def values(self) -> Floats:
        """(N,) on the fine mesh."""
        if self.given is not None:
            return self.given
        return self.pencil.galerkin.expand(self.lift + self.pencil.embed(self.coordinates))


def initial_state(
    pencil: Pencil, value: Any, name: str, drive: Drive, time: float | None
) -> Initial:
    """A user's `value` in a space: a state with the Dirichlet data of `time`, or else a velocity.

    A multiscale space takes the ρ-weighted L² projection of the fine space's state: it keeps the
    amplitudes of the slow modes and the total heat, and unlike the projection in energy it needs no
    smoothness.
    """
    galerkin, system = pencil.galerkin, pencil.galerkin.system
    lifted, lifts = drive.own and time is not None, bool(drive.values)
    lift, cells = galerkin.lift * lifted, system.operator.cells
    if isinstance(value, Solution) and value.galerkin is galerkin and value.in_span and not lifts:
        beyond = np.delete(value.coordinates - lift, pencil.free)
        if not beyond.any():
            return Initial(pencil, lift, value.coordinates[pencil.free])
    alike = isinstance(value, Solution) and value.galerkin.operator.cells.has_nodes_of(cells)
    values = value.unknowns if alike else system.as_state(value, name)
    if values is None:
        value = number_or_function(value, name)
        if value == 0 and not (lift.any() or lifts):
            return Initial(pencil, lift, np.zeros(pencil.size))
        values = _nodal_values(system, value, name)
    fixed = galerkin.operator.fixed
    values = np.where(fixed, system.lift, values) if lifted else drive.held(values, fixed, time)
    if pencil.nodal:
        return Initial(pencil, lift, values[pencil.free], values)
    moments = galerkin.operator.capacity_matrix @ values
    load = galerkin.restrict(moments) - galerkin.capacity @ lift
    return Initial(pencil, lift, pencil.solve_mass(load[pencil.free]), values, moments)


def _nodal_values(system: FineSystem, value: Any, name: str) -> Floats:
    if isinstance(value, Raster):
        return _local_means(system, value, name)
    if not isinstance(value, Solution):
        return evaluate(value, system.operator.nodes, name)
    try:
        return evaluate(value, system.operator.nodes, name)
    except InputError as error:
        raise InputError(f"{name} is a Solution on another domain. {error}") from None


def _local_means(system: FineSystem, raster: Raster, name: str) -> Floats:
    """Nodes lie between pixels, so each takes a mean. That keeps the total and the bounds."""
    fine = system.on_mesh("A Raster as a state")
    mesh = fine.mesh
    require_cover(raster, mesh.bounds, name)
    if raster.values.ndim != mesh.dim:
        raise InputError(f"{name} is a Raster of tensors. Give one number for each pixel.")
    if fine.degree == 1:
        return system.source_load(raster) / fine.node_volumes
    # Shape functions of a higher degree change sign, and some have no volume.
    weights = np.outer(mesh.volumes, fine.lumped_shape)
    return fine.scatter(weights * raster(mesh.centroids)[:, None]) / fine.lumped_volumes
