"""`check`: what the paper assumes of the partitions and the operator, measured on a fine space."""

from dataclasses import replace

import numpy as np
from scipy.sparse import csr_array, diags_array

from meshfree_pum.arrays import Floats
from meshfree_pum.checks.interpolation import LIMIT, Measured
from meshfree_pum.checks.quotients import Norm
from meshfree_pum.checks.regularity import find_jump, steepest_slopes
from meshfree_pum.checks.report import Report
from meshfree_pum.errors import InputError
from meshfree_pum.fine import FineSpace, MeshCells
from meshfree_pum.geometry import format_point
from meshfree_pum.interpolation import Clement, Interpolation, chosen_pair
from meshfree_pum.interpolation.base import PairingError
from meshfree_pum.interpolation.pairing import require_interpolation, require_pairing
from meshfree_pum.linalg.incidence import cell_incidence, node_sets
from meshfree_pum.linalg.rows import row_sums
from meshfree_pum.linalg.sparse import nonzero, row_of_entry
from meshfree_pum.partitions import PU1, PU2, Sampled, sample
from meshfree_pum.partitions.diameters import largest_diameter, set_diameters
from meshfree_pum.partitions.independence import peak_place
from meshfree_pum.partitions.sampling import require_partitions
from meshfree_pum.partitions.values import changes_sign, raw_values, value_faults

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
    By default the PU2 and I are those that `multiscale_space` would take, and for a partition
    within the paper's assumptions its operator `Clement()` is measured as well.
    """
    if interpolation is not None:
        require_interpolation(interpolation)
    if isinstance(pu1, PU2) and not isinstance(pu1, PU1):
        fault = (
            f"(PU 1) {type(pu1).__name__} is a PU2, whose functions may be discontinuous. Pass it "
            "as pu2, with Shepard or Hats as pu1."
        )
        return Report([fault])
    require_partitions(fine, pu1, pu2)
    cells, report = fine.system.on_mesh("check()"), Report(title=f"Check of {type(pu1).__name__}")
    if fine.system.value_shape:
        raise InputError(
            "check() measures conditions on scalar functions, and this space is elastic. Check the "
            "partition on discretize(Problem(domain, young), h), which has the same mesh."
        )
    first = pu1.is_given_on(cells) or _check_pu1(report, cells, pu1)  # nodal values are continuous
    second = pu2 is None or _check_values(report, "(PU 2)", pu2, cells.centroids) is not None
    if not (first and second):
        return report
    try:
        sampled = sample(fine, pu1, pu2)
    except InputError as error:
        report.failures.append(f"(PU 1) {error}")
        return report
    diameters = _measure_partitions(report, sampled, cells)
    names: list[str] = []
    operators = [interpolation]
    if interpolation is None and not changes_sign(sampled.pu1):
        operators.insert(0, Clement())
    for operator in operators:
        own = Report()
        name = _check_operator(own, sampled, operator, diameters)
        if name not in names:
            suffix = f" of {name}" if names else ""
            report.constants.update({key + suffix: value for key, value in own.constants.items()})
            by = f" This is {name}, which a build would use." if names else ""
            report.failures.extend(failure + by for failure in own.failures)
            names.append(name)
    return replace(report, title=f"{report.title} with {' and '.join(names)}")


def _check_values(report: Report, label: str, partition: PU2, points: Floats) -> csr_array | None:
    """The partition's values, if they are those of a partition of unity."""
    try:
        values = raw_values(partition, points)
    except InputError as error:
        report.failures.append(f"{label} {error}")
        return None
    if np.isfinite(values.data).all():
        report.constants[f"{label} sum error"] = float(abs(row_sums(values) - 1).max())
    faults = value_faults(type(partition).__name__, values, points, label == "(PU 1)")
    report.failures.extend(f"{label} {fault}" for fault in faults)
    return None if faults else values


def _check_pu1(report: Report, cells: MeshCells, pu1: PU1) -> bool:
    """Whether its values are good enough to build on."""
    points, count = np.concatenate([cells.nodes, cells.centroids]), len(cells.nodes)
    values = _check_values(report, "(PU 1)", pu1, points)
    if values is None:
        return False
    if changes_sign(values):
        e = int(np.argmin(values.data))
        report.failures.append(
            f"(PU 1) Function {values.indices[e]} of {type(pu1).__name__} is {values.data[e]:.6g} "
            f"at {format_point(points[row_of_entry(values)[e]])}. That is outside the paper's "
            "assumptions, whose functions are nowhere negative, so its error bounds are not "
            "proved. A build accepts it: check the result with estimate()."
        )
    if jump := find_jump(cells, pu1, values[:count], values[count:]):
        report.failures.append(f"(PU 1) {jump}")
    return True


def _measure_partitions(report: Report, sampled: Sampled, cells: MeshCells) -> Floats:
    """Record sizes, overlap and conditioning. Returns the diameters H_j."""
    operator, values, nodes, cell_nodes = (
        sampled.fine.operator,
        sampled.pu1,
        cells.nodes,
        cells.cell_nodes,
    )

    def supports(on_cells: csr_array) -> csr_array:
        return node_sets(on_cells.T.tocsr(), cell_nodes, len(nodes))

    diameters = set_diameters(
        nodes, supports(cell_incidence(cell_nodes, len(nodes)) @ nonzero(values))
    )
    gram = values.T @ (operator.mass_matrix @ values)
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
            "(PU 1) Lipschitz": float((diameters * steepest_slopes(cells, values)).max()),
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
            f"{peak_place(operator, values, j)}. Reduce the overlap, or remove points that nearly "
            "coincide."
        )
    return diameters


def _check_operator(
    report: Report, sampled: Sampled, interpolation: Interpolation | None, diameters: Floats
) -> str:
    """Record the constants of an operator, or of the default one. Returns its name."""
    fine, name = sampled.fine, type(interpolation or Clement()).__name__
    try:
        interpolation, (basis, constraints) = chosen_pair(sampled, interpolation)
        name = type(interpolation).__name__
        if fine.operator.fixed.any():
            require_pairing(fine.operator, basis, constraints, name, cut=False)
    except InputError as error:
        report.failures.append(f"{'(I2)' if isinstance(error, PairingError) else '(I1)'} {error}")
        return name
    operator = Measured(fine.system, basis, constraints, sampled.pu1.shape[1])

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
    record("(I3) C1", operator.approximation(abs(sampled.pu1) @ diameters))
    record("(I3) C2", operator.stability())
    if fault := operator.far_reach(float(diameters.max())):
        report.failures.append(f"(I3) {fault}")
    # A projection is its own preimage.
    found = None if operator.projects else operator.duals()
    if isinstance(found, int):
        place = peak_place(fine.operator, basis, found)
        report.failures.append(
            f"(I4) No fine function near {place} is mapped by I to function {found} alone. "
            f"{_REMEDIES['(I4)']}"
        )
    else:
        record("(I4) C3", operator.preimages(found[0]) if found else (1.0, ""))
        report.constants["(I4) kappa"] = float(found[1] if found else 0)
    return name
