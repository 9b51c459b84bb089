"""One problem and one point cloud on three backends: only the `backend` argument changes.

python examples/swap_backends.py [--small] [--out swap_backends.png]
"""

import argparse
from pathlib import Path

from matplotlib.figure import Figure

import meshfree_pum as pum

BACKENDS = ["skfem", "skfem-p2", "grid"]


def main(small: bool = False, out: str | Path = "swap_backends.png") -> dict[str, float]:
    """Print and draw the three solutions; return their energy errors."""
    problem = pum.gallery.arc()
    h, count = (1 / 48, 64) if small else (1 / 128, 200)
    shepard = pum.Shepard.covering(problem.domain, pum.point_cloud(problem.domain, count))

    figure = Figure(figsize=(13, 3.8), layout="constrained")
    errors, solutions = {}, {}
    print(
        f"{'backend':<10}{'fine dim':>10}{'coarse dim':>12}{'patch share':>13}{'energy error':>14}"
    )
    for backend, ax in zip(BACKENDS, figure.subplots(1, len(BACKENDS)), strict=True):
        fine = pum.discretize(problem, h, backend=backend)
        space = pum.multiscale_space(fine, shepard)
        solutions[backend] = u = space.solve()
        errors[backend] = error = u.errors(fine.solve()).energy
        print(f"{backend:<10}{fine.dim:>10}{space.dim:>12}{space.patch_share:>13.0%}{error:>14.4f}")
        u.plot(ax).set_title(f"{backend}: energy error {error:.3f}")
    figure.savefig(out, dpi=120)

    # Each error above is against that backend's own fine solution, and those differ too.
    for backend in ("skfem", "grid"):
        gap = solutions[backend].errors(solutions["skfem-p2"]).l2
        print(f"{backend} differs from skfem-p2 by {gap:.3f} in L²")
    print(f"Wrote {out}")
    assert max(errors.values()) < (0.15 if small else 0.05)
    return errors


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--small", action="store_true", help="a coarser, quicker run")
    parser.add_argument("--out", default="swap_backends.png", help="where the picture goes")
    main(**vars(parser.parse_args()))
