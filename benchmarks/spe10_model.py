"""Flow across all of SPE10 model 2, beside algebraic multigrid on the fine system."""

import numpy as np

import meshfree_pum as pum
from harness import (
    cg_to_error,
    data_folder,
    header,
    multigrid,
    peak_gib,
    row,
    spe10,
    timed,
    warm_up,
)


def main():
    problem = spe10(data_folder(__doc__))
    warm_up()
    seconds, fine = timed(lambda: pum.discretize(problem, backend="grid"))
    print(f"{fine}, made in {seconds:.1f} s", flush=True)
    space = pum.multiscale_space(fine, tol=0.1, progress=True)
    u = space.solve()
    print(f"{space}\nPeak memory {peak_gib():.1f} GiB", flush=True)

    wells = pum.Wells([[300, 500, 90], [900, 1700, 90]], [1e3, -1e3])
    probes = np.random.default_rng(0).random((10, 3)) * problem.domain.upper
    query = timed(lambda: space.solve(wells)(probes), 3)[0]
    whole = timed(lambda: space.solve(wells).values, 3)[0]
    print(f"One more query: {query:.3g} s at ten probes, {whole:.3g} s with all nodal values")
    estimate, values = u.estimate(), u.values
    u = space = None  # make room for the reference

    seconds, reference = timed(fine.solve)
    size = np.sqrt(fine.operator.energy(reference.values))
    error = np.sqrt(fine.operator.energy(values - reference.values)) / size
    print(f"Energy error {error:.3g}, estimated as {estimate:.3g}")
    print(f"The reference, by fine.solve(), took {seconds:.0f} s", flush=True)

    matrix, free, setups = multigrid(fine)
    right = -(fine.stiffness @ fine.system.lift)[free]
    header("PyAMG", "Set-up, s", "Steps to an error of 0.1", "Solve, s")
    for name, make in setups.items():
        made, hierarchy = timed(make)
        method = hierarchy.aspreconditioner()
        row(name, made, *cg_to_error(matrix, method, right, reference.values[free], 0.1, size))


if __name__ == "__main__":
    main()
