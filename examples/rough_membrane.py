"""The lowest modes of a clamped membrane whose stiffness is rough.

python examples/rough_membrane.py [IMAGE_FILE] [--small] [--out rough_membrane.png]

A segmented image's grey levels get stiffnesses from 1 (darkest) to 20. Without one, the stiffness
is a random chequerboard over the same range.
"""

import argparse
import time
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

import meshfree_pum as pum

BOX = pum.Box((0, 0), (1, 1))
COUNT = 7


def stiffness(data: str | Path | None, pixels: int) -> pum.Raster:
    if data is None:
        return pum.Raster(20 ** np.random.default_rng(0).random((32, 32)), BOX)
    greys = pum.read_raster(data).values[:pixels, :pixels]
    levels, phase = np.unique(greys, return_inverse=True)
    return pum.Raster(np.geomspace(1, 20, len(levels))[phase].reshape(greys.shape), BOX)


def main(
    data: str | Path | None = None, small: bool = False, out: str | Path = "rough_membrane.png"
) -> float:
    """Print and draw the modes; return the eigenvalues' largest error against the fine space."""
    pixels = 96 if small else 256
    raster = stiffness(data, pixels)
    fine = pum.discretize(pum.Problem(BOX, raster, 0.0, {"all": pum.Dirichlet(0.0)}), 1 / pixels)
    space = pum.multiscale_space(fine)
    print(space)

    start = time.perf_counter()
    values, modes = pum.eigenpairs(space, COUNT)
    middle = time.perf_counter()
    exact, _ = pum.eigenpairs(fine, COUNT)
    print(f"Multiscale {middle - start:.3f} s, fine {time.perf_counter() - middle:.3f} s")
    errors = values / exact - 1
    print(f"{'multiscale':>12}{'fine':>12}{'error':>9}")
    for row in zip(values, exact, errors, strict=True):
        print("{:12.3f}{:12.3f}{:9.3%}".format(*row))

    figure = Figure(figsize=(13, 6.4), layout="constrained")
    first, *others = figure.subplots(2, 4, sharex=True, sharey=True).flat
    pum.plot.coefficient(raster, first, log=True).set_title("Stiffness")
    for ax, value, mode in zip(others, values, modes, strict=True):
        peak = abs(mode.values).max()
        mode.plot(ax, cmap="RdBu_r", vmin=-peak, vmax=peak, colorbar=False)
        ax.set_title(f"λ = {value:.1f}")
    for ax in figure.axes:
        ax.label_outer()
    figure.savefig(out, dpi=120)
    print(f"Wrote {out}")
    assert 0 < errors.min() <= errors.max() < 0.02
    return errors.max()


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("data", nargs="?", help="a segmented image, of which a corner is used")
    parser.add_argument("--small", action="store_true", help="a coarser, quicker run")
    parser.add_argument("--out", default="rough_membrane.png", help="where the picture goes")
    main(**vars(parser.parse_args()))
