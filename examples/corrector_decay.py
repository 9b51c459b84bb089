"""The ideal corrector decays exponentially, which is why small patches suffice.

python examples/corrector_decay.py [--small] [--out corrector_decay.png]
"""

import argparse
import math
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

import meshfree_pum as pum


def main(small: bool = False, out: str | Path = "corrector_decay.png") -> dict[str, float]:
    """Print and draw the decay; return the factor by which it falls in each spacing."""
    problem = pum.gallery.arc()
    h, n = (1 / 48, 10) if small else (1 / 128, 16)
    fine, mesh = pum.discretize(problem, h), problem.domain.mesh(n)
    shepard = pum.Shepard.covering(problem.domain, pum.point_cloud(problem.domain, n * n))
    methods = {
        "Hats, Clement": (pum.Hats(mesh), pum.Indicators(mesh), pum.Clement()),
        "Shepard, Clement": (shepard, pum.Voronoi(shepard.points), pum.Clement()),
        "Shepard, CellMeans": (shepard, pum.Voronoi(shepard.points), pum.CellMeans()),
    }
    spot = np.array([[0.64, 0.39]])
    # The energy of a function is a sum over the mesh's edges.
    edges = fine.stiffness.tocoo()
    distances = n * np.linalg.norm(fine.nodes[edges.row] - spot, axis=1)
    reaches = np.arange(n // 2 + 2)

    figure = Figure(figsize=(16, 3.8), layout="constrained")
    *maps, graph = figure.subplots(1, len(methods) + 1)
    factors = {}
    for ax, (name, (pu1, pu2, operator)) in zip(maps, methods.items(), strict=True):
        ideal = pum.multiscale_space(
            fine, pu1, pu2=pu2, patches=pum.Distance(math.inf), interpolation=operator
        )
        i, j = pu2.evaluate(spot).argmax(), pu1.evaluate(spot).argmax()
        q = ideal.corrector(i, j).values
        energies = -edges.data * (q[edges.row] - q[edges.col]) ** 2
        tails = np.sqrt([energies[distances >= r].sum() / energies.sum() for r in reaches])
        factors[name] = math.exp(-np.polyfit(reaches, np.log(tails), 1)[0])
        print(f"{name:20} falls by a factor of {factors[name]:.1f} in each spacing")
        pum.plot.basis_function(ideal, j, ax, log=True).set_title(f"{name}: |φ + Qφ|")
        graph.semilogy(reaches, tails, "o-", label=name)
    graph.set(
        title="One local corrector", xlabel="Distance in spacings", ylabel="Energy norm beyond"
    )
    graph.legend()
    figure.savefig(out, dpi=120)
    print(f"Wrote {out}")
    assert min(factors.values()) > 1.5
    return factors


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--small", action="store_true", help="a coarser, quicker run")
    parser.add_argument("--out", default="corrector_decay.png", help="where the picture goes")
    main(**vars(parser.parse_args()))
