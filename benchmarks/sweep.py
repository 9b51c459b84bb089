"""Does `tol` hold on random problems, and how close is `estimate()`?

    python benchmarks/sweep.py [COUNT]

The problems are those of the tests: 1D to 3D, with holes, anisotropy and contrasts up to 1e9.
"""

import sys
import warnings
from pathlib import Path

import numpy as np

import meshfree_pum as pum
from harness import header, row

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "tests" / "space"))
from test_accuracy import random_problem

ROUNDING = 1e-6  # smaller errors are not measured well at these contrasts


def trial(seed):
    """The error over `tol`, the estimate over the error, and whether there was a warning."""
    rng = np.random.default_rng(seed)
    problem, backend = random_problem(rng), rng.choice(["skfem", "grid", "fv"]).item()
    tol = 10 ** rng.uniform(-3, -0.7)
    with warnings.catch_warnings(record=True, action="always") as caught:
        fine = pum.discretize(problem, backend=backend)
        u = pum.multiscale_space(fine, tol=tol, progress=False).solve()
        error, estimate = u.errors(fine.solve()).energy, u.estimate()
    return error / tol, estimate / error if error > ROUNDING else np.nan, bool(caught)


def main(count="300"):
    used, ratios, warned = np.transpose([trial(seed) for seed in range(int(count))])
    header("Problems", "Missed", "Warned", "Largest error over tol", "Estimate over error")
    spread = f"{np.nanmin(ratios):.3f} to {np.nanmax(ratios):.3f}"
    row(count, int(np.sum(used > 1)), int(warned.sum()), used.max(), spread)


if __name__ == "__main__":
    main(*sys.argv[1:])
