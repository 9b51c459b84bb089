"""Flow through one layer of the SPE10 reservoir, and the layer's effective permeability.

python examples/spe10.py DATA_FILE [--layer 85] [--small] [--out spe10.png]

DATA_FILE is an .npz file of SPE10 model 2, with the permeability `kx` of shape (85, 220, 60).
"""

import argparse
from pathlib import Path

from matplotlib.figure import Figure

import meshfree_pum as pum


def main(
    path: str | Path, layer: int = 85, small: bool = False, out: str | Path = "spe10.png"
) -> float:
    """Print and draw the flow; return the effective permeability in mD."""
    problem = pum.gallery.spe10_layer(path, layer)
    fine = pum.discretize(problem)
    points = pum.point_cloud(problem.domain, 150 if small else 289)
    space = pum.multiscale_space(fine, pum.Shepard.covering(problem.domain, points))
    u, reference = space.solve(), fine.solve()

    # The pressure drops by 1, so Darcy's law gives k = inflow × length / width.
    width, length = problem.domain.upper - problem.domain.lower
    ours, exact = (v.flux("ymin") * length / width for v in (u, reference))
    error = u.errors(reference).energy
    print(space)
    print(f"Energy error {error:.4f}")
    print(f"Effective permeability {ours:.6g} mD; on the fine mesh {exact:.6g} mD")

    figure = Figure(figsize=(13, 5), layout="compressed")
    axes = figure.subplots(1, 4, sharey=True)
    pum.plot.coefficient(fine, axes[0]).set_title(f"Layer {layer}: permeability (mD)")
    pum.plot.partition(space, axes[1]).set_title(f"{space.dim} Shepard functions")
    u.plot(axes[2]).set_title("Multiscale pressure")
    pum.plot.error(u, reference, axes[3]).set_title("Its error")
    figure.savefig(out, dpi=120)
    print(f"Wrote {out}")
    assert abs(ours / exact - 1) < 0.005
    return ours


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("path", metavar="DATA_FILE", help="SPE10 model 2, as an .npz file")
    parser.add_argument("--layer", type=int, default=85, help="1 to 85; from 36 on, channels")
    parser.add_argument("--small", action="store_true", help="fewer points")
    parser.add_argument("--out", default="spe10.png", help="where the picture goes")
    try:
        main(**vars(parser.parse_args()))
    except pum.InputError as error:
        parser.error(str(error))
