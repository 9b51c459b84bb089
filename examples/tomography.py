"""Recover a smooth multiplier of an aquifer's conductivity from pumping tests.

python examples/tomography.py [--small] [--out tomography.png]

The fine-scale pattern of the rock is known, and a smooth factor on it is not. Each well is pumped
in turn, and the drawdown is read at probes between the wells. The readings come from the fine mesh,
with 1% of noise, and from a multiplier that the hats of the fit cannot hold exactly. The fit itself
never visits the fine mesh.
"""

import argparse
import time
from pathlib import Path

import numpy as np
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure
from scipy.ndimage import gaussian_filter
from scipy.optimize import least_squares

import meshfree_pum as pum

BOX = pum.Box([0, 0], [1, 1])
NOISE, PRIOR = 0.01, 0.5  # standard deviations: of a reading's logarithm, and of log θ


def lattice(count: int, margin: float) -> np.ndarray:
    along = np.linspace(margin, 1 - margin, count)
    return np.stack(np.meshgrid(along, along, indexing="ij"), axis=-1).reshape(-1, 2)


def true_multiplier(x: np.ndarray) -> np.ndarray:
    def bump(centre: list[float]) -> np.ndarray:
        return np.exp(-((x - centre) ** 2).sum(axis=1) / 0.25**2)

    return np.exp(1.1 * bump([0.3, 0.65]) - 0.9 * bump([0.7, 0.3]))


def aquifer(conductivity: np.ndarray) -> pum.FineSpace:
    problem = pum.Problem(BOX, pum.Raster(conductivity, BOX), 0.0, {"all": pum.Dirichlet(0.0)})
    return pum.discretize(problem, backend="grid")


def main(small: bool = False, out: str | Path = "tomography.png") -> float:
    """Print and draw the fit; return the root mean square error of the multiplier's logarithm."""
    n, random = 72 if small else 256, np.random.default_rng(0)
    pattern = gaussian_filter(random.normal(size=(n, n)), n / 100)
    rock, pixels = np.exp(pattern / pattern.std()), lattice(n, 0.5 / n)
    truth = true_multiplier(pixels).reshape(n, n)

    wells, probes = lattice(4, 0.2), lattice(5, 0.1)
    tests = [pum.Wells([well], [1.0]) for well in wells]

    def readings(space: pum.FineSpace | pum.MultiscaleSpace) -> np.ndarray:
        return np.array([u(probes) for u in space.solve_many(tests)])

    measured = readings(aquifer(rock * truth))
    measured *= random.lognormal(0, NOISE, measured.shape)

    hats = pum.Hats(BOX.mesh(6))
    family = pum.multiscale_space(aquifer(rock)).parametrized(hats)
    print(family)

    # The unknowns are log θ, which keeps θ positive. The last rows pull them towards 0.
    def misfit(logs: np.ndarray) -> np.ndarray:
        relative = readings(family(np.exp(logs))) / measured - 1
        return np.append(relative / NOISE, logs / PRIOR)

    def slopes(logs: np.ndarray) -> np.ndarray:
        theta = np.exp(logs)
        relative = family.jacobian(theta, tests, probes) * theta / measured[..., None]
        return np.vstack([relative.reshape(-1, len(logs)) / NOISE, np.eye(len(logs)) / PRIOR])

    start = time.perf_counter()
    fit = least_squares(misfit, np.zeros(family.size), slopes, bounds=(-5, 5))
    seconds, theta = time.perf_counter() - start, np.exp(fit.x)
    found = (hats.evaluate(pixels) @ theta).reshape(n, n)
    before, after = (readings(family(t).fine) for t in (np.ones(family.size), theta))
    misfits = [np.sqrt(np.mean((r / measured - 1) ** 2)) for r in (before, after)]
    errors = [np.sqrt(np.mean(np.log(m / truth) ** 2)) for m in (1.0, found)]
    print(f"Fitted {measured.size} readings in {fit.nfev} evaluations and {seconds:.2f} s")
    print(f"Misfit on the fine mesh: {misfits[0]:.1%} before, {misfits[1]:.1%} after")
    print(f"Error of the log multiplier: {errors[0]:.3f} before, {errors[1]:.3f} after")

    figure = Figure(figsize=(12.5, 4), layout="compressed")
    axes = figure.subplots(1, 3, sharey=True)
    pum.plot.coefficient(pum.Raster(rock, BOX), axes[0]).set_title("Known rock")
    style = {"origin": "lower", "extent": (0, 1, 0, 1), "cmap": "RdBu_r", "norm": LogNorm(1 / 3, 3)}
    for ax, values, name in zip(axes[1:], [truth, found], ["True", "Recovered"], strict=True):
        image = ax.imshow(values.T, **style)
        ax.plot(*wells.T, "k^", *probes.T, "k.")
        ax.set(title=f"{name} multiplier; wells ▲, probes •", xlabel="x")
    figure.colorbar(image, ax=axes[2], ticks=[0.5, 1, 2], format="%g").minorticks_off()
    figure.savefig(out, dpi=120)
    print(f"Wrote {out}")
    assert errors[1] < errors[0] / 3
    return errors[1]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--small", action="store_true", help="a coarser mesh, for a quicker run")
    parser.add_argument("--out", default="tomography.png", help="where the picture goes")
    main(**vars(parser.parse_args()))
