"""space.solve(tol=1e-6) with plain Shepard functions, beside multigrid and direct solves."""

import numpy as np
from scipy.sparse.linalg import splu

import meshfree_pum as pum
from harness import cg_to_error, data_folder, hard_problems, header, multigrid, row, timed, warm_up
from meshfree_pum.solvers.iteration import iterate
from meshfree_pum.space import defaults

TOL = 1e-6


def main():
    data = data_folder(__doc__)
    warm_up()
    header(
        "Problem", "Plain error", "Estimate / error", "Steps", "Error", "Set-up + solve, s",
        "PyAMG steps", "PyAMG, s", "fine.solve, s", "SuperLU, s",
    )  # fmt: skip
    for name, fine in hard_problems(data):
        system = fine.system
        load = system.balanced_load()
        matrix, free, setups = multigrid(fine)
        first, reference = timed(fine.solve)
        again = timed(fine.solve, 3)[0]

        space = pum.multiscale_space(fine, defaults.partition(fine), progress=False)
        setup, method = timed(lambda s=space: s.galerkin.preconditioner)
        plain = space.solve()
        seconds, u = timed(lambda s=space: s.solve(tol=TOL))
        steps = iterate(method, plain.values, load, TOL)[1]

        exact = (reference.values - (0 if system.operator.fixed.any() else reference.values[0]))[
            free
        ]
        right = (load - fine.stiffness @ system.lift)[free]
        size = np.sqrt(fine.operator.energy(reference.values))
        runs = []
        for make in setups.values():
            made, hierarchy = timed(make)
            count, spent = cg_to_error(
                matrix, hierarchy.aspreconditioner(), right, exact, TOL, size
            )
            runs.append((made + spent, count, f"{made:.2f} + {spent:.2f}"))
        _, amg_steps, amg_time = min(runs, key=lambda run: run[0])
        options = {"permc_spec": "MMD_AT_PLUS_A", "diag_pivot_thresh": 0.0}
        superlu = timed(
            lambda m=matrix, o=options: splu(m.tocsc(), options={"SymmetricMode": True}, **o)
        )[0]

        error = plain.errors(reference).energy
        row(
            name, error, plain.estimate() / error, steps, u.errors(reference).energy,
            f"{space.build_time + setup:.2f} + {seconds:.2f}", amg_steps, amg_time,
            f"{first - again:.2f} + {again:.3f}", superlu,
        )  # fmt: skip


if __name__ == "__main__":
    main()
