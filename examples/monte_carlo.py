"""How uncertain is the flow through a layer of SPE10, if its permeability is known only roughly?

python examples/monte_carlo.py DATA_FILE [--small] [--out monte_carlo.png]

The permeability of layer 85 is multiplied by 40 hats with independent log-normal heights. Thousands
of samples come from one family of spaces. Their flows are all a little too high, so a few are
solved again on the fine mesh: the mean difference is a control variate that removes the bias.
"""

import argparse
import time
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

import meshfree_pum as pum

SIGMA = 0.5


def standard_error(samples: np.ndarray) -> float:
    return samples.std(ddof=1) / np.sqrt(len(samples))


def main(path: str | Path, small: bool = False, out: str | Path = "monte_carlo.png") -> float:
    """Print and draw the distribution; return the mean flow under a unit drop in pressure."""
    problem = pum.gallery.spe10_layer(path, 85)
    space = pum.multiscale_space(pum.discretize(problem, backend="grid"), tol=0.01)
    family = space.parametrized(pum.Hats(problem.domain.mesh((4, 7))))
    print(family)

    many, few = (200, 6) if small else (4000, 30)
    thetas = np.random.default_rng(0).lognormal(0, SIGMA, (many + few, family.size))
    start = time.perf_counter()
    flows = np.array([family(theta).solve().flux("ymin") for theta in thetas])
    middle = time.perf_counter()
    exact = np.array([family(theta).fine.solve().flux("ymin") for theta in thetas[many:]])
    print(f"{len(flows):,} samples in {middle - start:.1f} s; {few} on the fine mesh", end=" ")
    print(f"in {time.perf_counter() - middle:.1f} s")

    # E[fine] = E[coarse] + E[fine − coarse], and the difference hardly varies.
    flows, paired = flows[:many], flows[many:]
    differences = exact - paired
    mean = flows.mean() + differences.mean()
    error = np.hypot(standard_error(flows), standard_error(differences))
    print(f"Bias of the family  {-differences.mean():.4f} ± {standard_error(differences):.4f}")
    print(f"Mean flow           {mean:.3f} ± {error:.3f}")
    print(f"Fine samples alone  {exact.mean():.3f} ± {standard_error(exact):.3f}")
    quantiles = np.percentile(flows, [10, 50, 90]) + differences.mean()
    print("P10, P50, P90       " + ", ".join(f"{q:.1f}" for q in quantiles))

    figure = Figure(figsize=(12, 4.5), layout="compressed")
    rock, spread, check = figure.subplots(1, 3, width_ratios=[0.6, 1, 1])
    pum.plot.coefficient(family(thetas[0]).fine, rock).set_title("One permeability (mD)")
    spread.hist(flows + differences.mean(), bins=20 if small else 60)
    spread.axvline(mean, color="k", label="Mean")
    spread.axvline(space.solve().flux("ymin"), color="k", ls=":", label="With no multiplier")
    spread.set(xlabel="Flow", ylabel="Samples", title=f"{many:,} samples")
    spread.legend()
    check.plot(exact, 100 * (paired / exact - 1), "o")
    check.set(xlabel="Flow on the fine mesh", ylabel="Error of the family (%)", ylim=(0, None))
    check.set_title(f"{few} fine samples")
    figure.savefig(out, dpi=120)
    print(f"Wrote {out}")
    assert abs(paired / exact - 1).mean() < 0.005
    assert error < standard_error(exact) / 2
    return mean


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("path", metavar="DATA_FILE", help="SPE10 model 2, as an .npz file")
    parser.add_argument("--small", action="store_true", help="fewer samples")
    parser.add_argument("--out", default="monte_carlo.png", help="where the picture goes")
    try:
        main(**vars(parser.parse_args()))
    except pum.InputError as error:
        parser.error(str(error))
