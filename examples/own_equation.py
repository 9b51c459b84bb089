"""A multiscale space for an equation that the package has never heard of.

The form is written in scikit-fem: a membrane that is stiff along wavy fibres, on an elastic bed.
Only its element matrices are handed over.

python examples/own_equation.py [--small] [--out own_equation.png]
"""

import argparse
from pathlib import Path

import numpy as np
import skfem
from matplotlib.figure import Figure
from skfem.helpers import dot, grad

import meshfree_pum as pum


@skfem.BilinearForm
def membrane(u, v, w):
    angle = np.sin(25 * w.x[0]) + 3 * w.x[1]
    fibre = np.array([np.cos(angle), np.sin(angle)])
    return dot(grad(u), grad(v)) + 50 * dot(fibre, grad(u)) * dot(fibre, grad(v)) + 10 * u * v


def main(small: bool = False, out: str | Path = "own_equation.png") -> None:
    """Solve on a coarse mesh and on a point cloud, and draw both solutions."""
    basis = skfem.Basis(skfem.MeshQuad().refined(5 if small else 7), skfem.ElementQuad2())
    fine = pum.FineSpace.from_elements(
        basis.doflocs.T,
        basis.element_dofs.T,
        membrane.elemental(basis).tolocal(),
        skfem.BilinearForm(lambda u, v, w: u * v).elemental(basis).tolocal(),
        load=skfem.LinearForm(lambda v, w: v).assemble(basis),
        fixed=basis.doflocs[0] == 0,
    )
    square = pum.Box([0, 0], [1, 1])
    cloud = pum.Shepard.covering(square, pum.point_cloud(square, 81))
    partitions = {"mesh": pum.Hats(square.mesh(8)), "cloud": cloud}

    figure = Figure(figsize=(9, 3.8), layout="constrained")
    for (name, pu1), ax in zip(partitions.items(), figure.subplots(1, 2), strict=True):
        space = pum.multiscale_space(fine, pu1, tol=0.01)
        error = space.solve().errors(fine.solve()).energy
        print(f"On a {name}: {space.dim} functions for {fine.dim:,} unknowns, error {error:.4f}")
        assert error <= 0.01
        figure.colorbar(ax.tricontourf(*fine.nodes.T, space.solve().values, 20))
        ax.set(title=f"On a {name}: energy error {error:.4f}", aspect="equal")
    figure.savefig(out, dpi=120)
    print(f"Wrote {out}")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--small", action="store_true", help="a coarser, quicker run")
    parser.add_argument("--out", default="own_equation.png", help="where the picture goes")
    arguments = parser.parse_args()
    main(arguments.small, arguments.out)
