"""Heat enters a cold composite from its left face, and leaves at the right.

python examples/heat_composite.py [IMAGE_FILE] [--small] [--out heat_composite.png]

A segmented image's grey levels get conductivities from 1 (darkest) to 100. Without one, the
composite is a matrix of conductivity 1 with round particles of 100.
"""

import argparse
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

import meshfree_pum as pum

BOX = pum.Box((0, 0), (1, 1))


def composite(data: str | Path | None, pixels: int) -> pum.Raster:
    if data is not None:
        greys = pum.read_raster(data).values[:pixels, :pixels]
        levels, phase = np.unique(greys, return_inverse=True)
        return pum.Raster(np.geomspace(1, 100, len(levels))[phase].reshape(greys.shape), BOX)
    random = np.random.default_rng(0)
    centres = (np.moveaxis(np.indices((pixels, pixels)), 0, -1) + 0.5) / pixels
    values = np.ones((pixels, pixels))
    for centre, radius in zip(
        random.random((120, 2)), random.uniform(0.015, 0.04, 120), strict=True
    ):
        values[np.linalg.norm(centres - centre, axis=-1) < radius] = 100
    return pum.Raster(values, BOX)


def main(
    data: str | Path | None = None, small: bool = False, out: str | Path = "heat_composite.png"
) -> float:
    """Print and draw the run; return the last state's L² error against the fine space."""
    raster = composite(data, 96 if small else 256)
    boundary = {"xmin": pum.Dirichlet(1.0), "xmax": pum.Dirichlet(0.0)}
    fine = pum.discretize(pum.Problem(BOX, raster, 0.0, boundary), backend="grid")
    space = pum.multiscale_space(fine)
    print(space)

    conductivity = pum.effective_conductivity(raster)[0]
    times = np.linspace(0, 0.8 / conductivity, 201)
    states = pum.heat(space, times)
    entering = np.array([u.flux("xmin") for u in states[1:]])
    leaving = np.array([-u.flux("xmax") for u in states[1:]])
    error = states[20].errors(pum.heat(fine, times[[0, 20]])[-1]).l2
    print(f"At t = {times[20]:.3g} the L² error against the fine space is {error:.2%}")
    print(f"The flux reaches {leaving[-1]:.4g}; the effective conductivity is {conductivity:.4g}")

    figure = Figure(figsize=(15, 3.5), layout="constrained")
    axes = figure.subplots(1, 4)
    pum.plot.coefficient(raster, axes[0]).set_title("Conductivity")
    for ax, i in zip(axes[1:3], (4, 20), strict=True):
        states[i].plot(ax, cmap="inferno", vmin=0, vmax=1).set_title(f"t = {times[i]:.2g}")
    axes[3].plot(times[1:], entering, label="in at the left")
    axes[3].plot(times[1:], leaving, label="out at the right")
    axes[3].axhline(conductivity, color="k", linestyle=":", label="effective conductivity")
    axes[3].set(xlabel="t", title="Heat flux", ylim=(0, 3 * conductivity))
    axes[3].legend()
    figure.savefig(out, dpi=120)
    print(f"Wrote {out}")
    assert error < 0.02
    assert abs(leaving[-1] / conductivity - 1) < 0.02
    return error


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("data", nargs="?", help="a segmented image, of which a corner is used")
    parser.add_argument("--small", action="store_true", help="a coarser, quicker run")
    parser.add_argument("--out", default="heat_composite.png", help="where the picture goes")
    main(**vars(parser.parse_args()))
