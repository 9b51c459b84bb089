"""Where should an injector go, for the weakest of four drains to take the most of its flow?

python examples/well_placement.py [SPE10_FILE] [--small] [--out well_placement.png]

Thousands of places are tried in the multiscale space, and the fine space checks the best. With
SPE10 model 2 as an .npz file the rock is its layer 10, and otherwise a random field.
"""

import argparse
import time
from collections.abc import Callable
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from scipy.ndimage import gaussian_filter

import meshfree_pum as pum

CORNERS = np.array([[0.0, 0], [1200, 0], [0, 2200], [1200, 2200]])
REACH = 300.0


def near(corner: np.ndarray) -> Callable[[np.ndarray], np.ndarray]:
    return lambda x: abs(x - corner).sum(axis=1) < REACH


DRAINS = [near(corner) for corner in CORNERS]


def rock(data: str | Path | None) -> pum.Raster:
    if data is not None:
        return pum.gallery.spe10_layer(data, 10).coefficient
    noise = gaussian_filter(np.random.default_rng(3).normal(size=(60, 220)), (2, 5))
    return pum.Raster(50 * np.exp(1.5 * noise / noise.std()), pum.Box((0, 0), (1200, 2200)))


def shares(u: pum.Solution) -> np.ndarray:
    return np.array([-u.flux(drain) for drain in DRAINS])


def main(
    data: str | Path | None = None, small: bool = False, out: str | Path = "well_placement.png"
) -> float:
    """Print and draw the search; return the largest error of a share at the best place."""
    permeability = rock(data)
    boundary = dict.fromkeys(DRAINS, pum.Dirichlet(0.0))
    fine = pum.discretize(pum.Problem(permeability.box, permeability, 0.0, boundary))
    space = pum.multiscale_space(fine)
    print(space)

    count = 12 if small else 40
    x = (np.arange(count) + 0.5) * 1200 / count
    y = (np.arange(2 * count) + 0.5) * 1100 / count
    wells = [pum.Wells([[a, b]], [1.0]) for b in y for a in x]
    start = time.perf_counter()
    flows = np.array([shares(u) for u in space.solve_many(wells)])
    print(f"Tried {len(wells):,} places in {time.perf_counter() - start:.2f} s")
    least = flows.min(axis=1)
    best = wells[least.argmax()]
    u = fine.solve(best)
    error = abs(flows[least.argmax()] - shares(u)).max()
    print(f"Best at {best.points[0].round()} ft, with shares {flows[least.argmax()].round(4)}")
    print(f"The fine space gives {shares(u).round(4)}")

    figure = Figure(figsize=(10.5, 5), layout="compressed")
    axes = figure.subplots(1, 3, sharex=True, sharey=True)
    pum.plot.coefficient(permeability, axes[0]).set_title("Permeability (mD)")
    image = axes[1].pcolormesh(x, y, least.reshape(len(y), len(x)), cmap="magma")
    axes[1].set(aspect="equal", xlabel="x", title="Least share, by injector's place")
    figure.colorbar(image, cax=axes[1].inset_axes((1.055, 0, 0.073, 1)))
    u.plot(axes[2], vmax=np.percentile(u.values, 99.5)).set_title("Pressure for the best place")
    drained = fine.nodes[u.values == 0]
    for ax in axes:
        ax.plot(*drained.T, "c.", markersize=5, clip_on=False)
        ax.plot(*best.points[0], "r*", markersize=14, markeredgecolor="k")
        ax.label_outer()
    figure.savefig(out, dpi=120)
    print(f"Wrote {out}")
    assert error < 0.01
    return error


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("data", nargs="?", help="SPE10 model 2, as an .npz file with 'kx'")
    parser.add_argument("--small", action="store_true", help="fewer places, for a quicker run")
    parser.add_argument("--out", default="well_placement.png", help="where the picture goes")
    main(**vars(parser.parse_args()))
