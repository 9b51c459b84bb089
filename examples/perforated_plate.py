"""Heat flow through a plate with holes, a slit and a re-entrant corner, with no coarse mesh.

python examples/perforated_plate.py [--small] [--out perforated_plate.png]
"""

import argparse
from pathlib import Path

import numpy as np
import shapely
from matplotlib.figure import Figure

import meshfree_pum as pum


def plate() -> shapely.Polygon:
    outline = shapely.box(0, 0, 2, 1) - shapely.box(1.5, 0.6, 2, 1)
    slit = shapely.box(0.995, 0, 1.005, 0.65)
    centres = [(x, y) for x in (0.25, 0.5, 0.75) for y in (0.2, 0.5, 0.8)]
    centres += [(1.27, 0.25), (1.27, 0.7), (1.7, 0.3)]
    holes = shapely.buffer(shapely.points(centres), 0.08, quad_segs=6)
    return outline - shapely.union_all([slit, *holes])


def conductivity(points: np.ndarray) -> np.ndarray:
    """Wavy laminae, with a contrast of 20."""
    x, y = points.T
    return 20 ** (np.sin(60 * y + 4 * np.sin(9 * x)) / 2)


def main(small: bool = False, out: str | Path = "perforated_plate.png") -> float:
    """Print and draw the solution; return its energy error."""
    domain, (h, count) = plate(), (1 / 40, 100) if small else (1 / 150, 300)
    boundary = {"xmin": pum.Dirichlet(1.0), "xmax": pum.Dirichlet(0.0)}
    fine = pum.discretize(pum.Problem(domain, conductivity, boundary=boundary), h)
    space = pum.multiscale_space(fine, pum.Shepard.covering(domain, pum.point_cloud(domain, count)))
    u, reference = space.solve(), fine.solve()
    error = u.errors(reference).energy
    print(space)
    print(f"Energy error {error:.4f}")
    print(f"Heat flow {u.flux('xmin'):.6f}; on the fine mesh {reference.flux('xmin'):.6f}")

    figure = Figure(figsize=(12, 6), layout="compressed")
    axes = figure.subplots(2, 2).ravel()
    pum.plot.coefficient(fine, axes[0]).set_title("Conductivity")
    pum.plot.partition(space, axes[1]).set_title(f"{count} points, {space.dim} functions")
    beside_the_slit = space.pu2.evaluate(np.array([[0.93, 0.1]])).argmax()
    pum.plot.patch(space, beside_the_slit, axes[2]).set_title("No patch reaches across the slit")
    u.plot(axes[3]).set_title(f"Temperature: energy error {error:.3f}")
    figure.savefig(out, dpi=120)
    print(f"Wrote {out}")
    assert error < 0.05
    return error


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--small", action="store_true", help="a coarser, quicker run")
    parser.add_argument("--out", default="perforated_plate.png", help="where the picture goes")
    main(**vars(parser.parse_args()))
