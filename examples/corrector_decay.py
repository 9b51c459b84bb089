"""The ideal corrector decays exponentially, and what each kind of corrector makes of that.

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

    figure = Figure(figsize=(16, 7.6), layout="constrained")
    axes = figure.subplot_mosaic("abcd;efgg")
    maps, graph = [axes[key] for key in "abc"], axes["d"]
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
        pum.plot.basis_function(ideal, j, ax, log=True).set_title(f"{name}: ideal |φ + Qφ|")
        graph.semilogy(reaches, tails, "o-", label=name)
    graph.set(
        title="One local corrector", xlabel="Distance in spacings", ylabel="Energy norm beyond"
    )
    graph.legend()

    # With a source corrector the ideal method is exact, so all of this error is the patches'.
    exact, sizes, errors = fine.solve(), [13, 21, 37] if small else [13, 21, 29, 37, 45], {}
    for kind, style, ax in (("classical", "o:", axes["e"]), ("superlocal", "o-", axes["f"])):
        for k, (name, (pu1, pu2, operator)) in enumerate(methods.items()):
            options = {"pu2": pu2, "interpolation": operator, "correctors": kind}
            each = len(mesh.cells) / len(mesh.points) if name.startswith("Hats") else 1
            spaces = [
                pum.multiscale_space(fine, pu1, patches=pum.Nearest(round(each * m)), **options)
                for m in sizes
            ]
            found = [space.solve(source_correctors=True).errors(exact).energy for space in spaces]
            errors[kind, name] = found[-1]
            print(f"{name:20}{kind:12}", *(f"{error:8.1e}" for error in found))
            shares = [100 * space.patch_share for space in spaces]
            axes["g"].semilogy(shares, found, f"C{k}{style}", label=f"{name}, {kind}")
        pum.plot.basis_function(spaces[1], j, ax, log=True)
        ax.set_title(f"{name}: {kind}, {sizes[1]} cells")
    axes["g"].set(title="The solution", xlabel="Patch share (%)", ylabel="Relative energy error")
    axes["g"].legend(loc="lower left")
    figure.savefig(out, dpi=120)
    print(f"Wrote {out}")
    assert min(factors.values()) > 1.5
    assert all(errors["superlocal", name] < errors["classical", name] / 3 for name in methods)
    return factors


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--small", action="store_true", help="a coarser, quicker run")
    parser.add_argument("--out", default="corrector_decay.png", help="where the picture goes")
    main(**vars(parser.parse_args()))
