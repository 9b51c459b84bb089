"""`check`: what the paper assumes of the partitions and the operator, measured on a fine space."""

import numpy as np
from scipy.sparse import csr_array, diags_array

from meshfree_pum.arrays import Floats, Ints
from meshfree_pum.checks.operator import LIMIT, Operator
from meshfree_pum.checks.quotients import Norm
from meshfree_pum.checks.regularity import find_jump, steepest_slopes
from meshfree_pum.checks.report import Report
from meshfree_pum.errors import InputError
from meshfree_pum.fine import FineSpace, FineSystem
from meshfree_pum.interpolation import Clement, Interpolation
from meshfree_pum.interpolation.base import PairingError
from meshfree_pum.interpolation.pairing import (
    require_interpolation,
    require_pairing,
    unchecked_pair,
)
from meshfree_pum.partitions import PU1, PU2, NodalPartition, Sampled
from meshfree_pum.partitions.extent import largest_diameter, set_diameters
from meshfree_pum.partitions.incidence import cell_incidence, node_sets
from meshfree_pum.partitions.independence import peak_place
from meshfree_pum.partitions.matrices import nonzero, row_sums
from meshfree_pum.partitions.sampling import (
    require_partitions,
    sample_pu1,
    with_pu2,
)
from meshfree_pum.partitions.values import raw_values, value_faults

_REMEDIES = {
    "(I1)": "Let each constraint be a mean with positive weights, as Clement() is.",
    "(I2)": "Reduce the overlap, spread the points, or centre each constraint on its function.",
    "(I3)": "Let each constraint be a mean with positive weights near its own function.",
    "(I4)": "Reduce the overlap, make neighbouring constraints differ more, or use a smaller h.",
}


def check(
    fine: FineSpace,
    pu1: PU1,
    pu2: PU2 | None = None,
    interpolation: Interpolation | None = None,
) -> Report:
    """Measure (PU 1), (PU 2) and (I1)–(I4), the overlap and the conditioning.

    The report has `ok`, `failures` and `constants`; a broken condition is reported, not raised.
    By default the PU2 gives each fine cell to its largest function, and I is `Clement()`.
    """
    interpolation = Clement() if interpolation is None else interpolation
    require_interpolation(interpolation)
    if isinstance(pu1, PU2) and not isinstance(pu1, PU1):
        fault = (
            f"(PU 1) {type(pu1).__name__} is a PU2, whose functions may be discontinuous. Pass it "
            "as pu2, with Shepard or Hats as pu1."
        )
        return Report([fault])
    require_partitions(fine, pu1, pu2)
    report = Report(title=f"Check of {type(pu1).__name__} with {type(interpolation).__name__}")
    system = fine._system
    first = _check_pu1(report, system, pu1)
    second = pu2 is None or _check_values(report, "(PU 2)", pu2, system.mesh.centroids) is not None
    if first is not None and second:
        sampled = with_pu2(fine, pu1, first, pu2)
        diameters = _measure_partitions(report, sampled)
        _check_operator(report, sampled, interpolation, diameters)
    return report


def _check_values(report: Report, label: str, partition: PU2, points: Floats) -> csr_array | None:
    """The partition's values, if they are those of a partition of unity."""
    try:
        values = raw_values(partition, points)
    except InputError as error:
        report.failures.append(f"{label} {error}")
        return None
    if np.isfinite(values.data).all():
        report.constants[f"{label} sum error"] = float(abs(row_sums(values) - 1).max())
    faults = value_faults(type(partition).__name__, values, points)
    report.failures.extend(f"{label} {fault}" for fault in faults)
    return None if faults else values


def _check_pu1(report: Report, system: FineSystem, pu1: PU1) -> tuple[csr_array, Ints, int] | None:
    """What `sample_pu1` gives, unless it refuses."""
    try:
        if not isinstance(pu1, NodalPartition):  # which is continuous by construction
            points = np.concatenate([system.nodes, system.mesh.centroids])
            values = _check_values(report, "(PU 1)", pu1, points)
            if values is None:
                return None
            jump = find_jump(system, pu1, values[: len(system.nodes)], values[len(system.nodes) :])
            if jump:
                report.failures.append(f"(PU 1) {jump}")
        return sample_pu1(system, pu1)
    except InputError as error:
        report.failures.append(f"(PU 1) {error}")
        return None


def _measure_partitions(report: Report, sampled: Sampled) -> Floats:
    """Record sizes, overlap and conditioning. Returns the diameters H_j."""
    system, values = sampled.fine._system, sampled.pu1
    nodes, cell_nodes = system.nodes, system.cell_nodes

    def supports(on_cells: csr_array) -> csr_array:
        return node_sets(on_cells.T.tocsr(), cell_nodes, len(nodes))

    diameters = set_diameters(
        nodes, supports(cell_incidence(cell_nodes, len(nodes)) @ nonzero(values))
    )
    gram = values.T @ (system.mass @ values)
    scale = diags_array(gram.diagonal() ** -0.5)
    gram, identity = scale @ gram @ scale, diags_array(np.ones(len(diameters))).tocsr()
    largest = Norm(identity).largest_ratio(lambda c: gram @ c)[0]
    inverse, weakest = Norm(gram).largest_ratio(lambda c: c)
    condition = (largest * inverse) ** 2
    report.constants.update(
        {
            "functions": float(values.shape[1]),
            "H": float(diameters.max()),
            "overlap": float(np.diff(values.indptr).max()),
            "(PU 1) Lipschitz": float((diameters * steepest_slopes(system, values)).max()),
            "(PU 1) condition": condition,
            "(PU 2) diameter": largest_diameter(nodes, supports(sampled.pu2)),
            "(PU 2) overlap": float(np.diff(sampled.pu2.indptr).max()),
        }
    )
    if condition > LIMIT**2:
        j = int(np.argmax(abs(weakest)))
        report.failures.append(
            f"(PU 1) The functions are nearly linearly dependent: their mass matrix has condition "
            f"{condition:.3g}, most of all through function {sampled.pu1_origin[j]}, near "
            f"{peak_place(system, values, j)}. Reduce the overlap, or remove points that nearly "
            "coincide."
        )
    return diameters


def _check_operator(
    report: Report, sampled: Sampled, interpolation: Interpolation, diameters: Floats
) -> None:
    system, name = sampled.fine._system, type(interpolation).__name__
    try:
        basis, constraints = unchecked_pair(sampled, interpolation)
        require_pairing(system, basis, constraints, name)
        if system.fixed.any():
            require_pairing(system, basis, constraints, name, cut=False)
    except InputError as error:
        report.failures.append(f"{'(I2)' if isinstance(error, PairingError) else '(I1)'} {error}")
        return
    operator = Operator(system, basis, constraints, sampled.pu1.shape[1])

    def record(name: str, measured: tuple[float, str]) -> None:
        report.constants[name], (label, constant) = measured[0], name.split()
        if not measured[0] <= LIMIT:
            report.failures.append(
                f"{label} Its {constant} is {measured[0]:.3g}, over the limit of {LIMIT:g}, and "
                f"worst near {measured[1]}. {_REMEDIES[label]}"
            )

    record("(I1) norm", operator.norm())
    if fault := operator.point_value():
        report.failures.append(f"(I1) {fault}")
    record("(I2) inverse", operator.inverse_norm())
    record("(I3) C1", operator.approximation(sampled.pu1 @ diameters))
    record("(I3) C2", operator.stability())
    if fault := operator.far_reach(float(diameters.max())):
        report.failures.append(f"(I3) {fault}")
    # A projection is its own preimage.
    found = None if operator.projects else operator.duals()
    if isinstance(found, int):
        report.failures.append(
            f"(I4) No fine function near {peak_place(system, basis, found)} is mapped by I to "
            f"function {found} alone. {_REMEDIES['(I4)']}"
        )
    else:
        record("(I4) C3", operator.preimages(found[0]) if found else (1.0, ""))
        report.constants["(I4) kappa"] = float(found[1] if found else 0)
