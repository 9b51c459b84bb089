"""Hats on a coarse mesh against Shepard functions on clouds, corrected and not, on the arc problem.

python examples/mesh_vs_shepard.py [--small] [--out mesh_vs_shepard.png]

The operator is CellMeans wherever a name does not say Clement.
"""

import argparse
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from matplotlib.figure import Figure
from scipy.spatial import Delaunay

import meshfree_pum as pum

BOX = pum.Box([0, 0], [1, 1])
KINDS = {"superlocal": "o-", "classical": "x--"}


class Result(NamedTuple):
    dim: int
    share: float
    seconds: float
    error: float


def methods(n: int) -> dict[str, dict[str, Any]]:
    """Arguments of `multiscale_space`, each for n² functions. The first is the paper's method."""
    mesh = BOX.mesh(n - 1)
    centres = (np.indices((n, n)).reshape(2, -1).T + 0.5) / n
    scattered = np.random.default_rng(0).random((n * n, 2))
    shaken = mesh.points.copy()
    inner = ((shaken > 0) & (shaken < 1)).all(axis=1)
    shaken[inner] = 0.02 + 0.96 * scattered[inner]
    irregular = pum.Mesh(shaken, Delaunay(shaken).simplices)
    hats, relaxed = pum.Hats(mesh), pum.Shepard.covering(BOX, pum.point_cloud(BOX, n * n))
    means, clement = {"interpolation": pum.CellMeans()}, {"interpolation": pum.Clement()}
    return {
        "hats, regular, Clement": {"pu1": hats, "pu2": pum.Indicators(mesh), **clement},
        "hats, regular": {"pu1": hats, **means},
        "hats, random": {"pu1": pum.Hats(irregular), **means},
        "Shepard, relaxed, Clement": {"pu1": relaxed, **clement},
        "Shepard, relaxed": {"pu1": relaxed, **means},
        "Shepard, regular": {"pu1": pum.Shepard.covering(BOX, centres), **means},
        "Shepard, random": {"pu1": pum.Shepard.covering(BOX, scattered), **means},
    }


def corrected(reference: pum.Solution, **options: Any) -> Result:
    space = pum.multiscale_space(reference.space.fine, **options)
    error = space.solve(source).errors(reference).energy
    return Result(space.dim, space.patch_share, space.build_time, error)


def uncorrected(reference: pum.Solution, pu1: pum.PU1) -> float:
    """The Galerkin solution in the partition's own span is the best fit there in energy."""
    fine, u = reference.space.fine, reference.values
    phi = pu1.evaluate(fine.nodes)[:, 1:]  # without one function, the span holds no constant
    forces = fine.stiffness @ phi
    gap = u - phi @ np.linalg.solve((phi.T @ forces).toarray(), forces.T @ u)
    return float(np.sqrt(gap @ fine.stiffness @ gap / (u @ fine.stiffness @ u)))


def main(small: bool = False, out: str | Path = "mesh_vs_shepard.png") -> dict[str, list[Result]]:
    """Print and draw the errors; return those with the default patches, by growing dimension."""
    h, sizes, layers = (1 / 48, [5, 8], [1, 2]) if small else (1 / 256, [5, 9, 17], range(1, 5))
    fine = pum.discretize(pum.gallery.arc(), h)
    # The arc's own source lies in the span of the hats, which would favour them.
    reference = fine.solve(source)
    # A first, tiny build loads the compiled kernels, which no timing should include.
    pum.multiscale_space(pum.discretize(fine.problem, 1 / 16))

    figure = Figure(figsize=(14, 5), layout="constrained")
    by_dim, by_share, by_time = figure.subplots(1, 3, sharey=True)
    print(f"{'':27}{'dim':>5}{'patches':>22}{'share':>7}{'seconds':>9}{'error':>8}  uncorrected")
    results, plain = {}, {}
    for k, (name, largest) in enumerate(methods(sizes[-1]).items()):
        choices = [methods(n)[name] for n in sizes]
        results[name] = [corrected(reference, **options) for options in choices]
        plain[name] = [uncorrected(reference, options["pu1"]) for options in choices]
        for result, error in zip(results[name], plain[name], strict=True):
            print(f"{row(name, 'default', result)}{error:13.3f}")
        for kind, style in KINDS.items():
            grown = [
                corrected(reference, patches=pum.Layers(m), correctors=kind, **largest)
                for m in layers
            ]
            for m, result in zip(layers, grown, strict=True):
                print(row(name, f"{kind} Layers({m})", result))
            _, shares, seconds, errors = np.transpose(grown)
            by_share.semilogy(100 * shares, errors, f"C{k}{style}")
            by_time.semilogy(seconds, errors, f"C{k}{style}")
        print(row(name, "ideal", corrected(reference, patches=pum.Distance(np.inf), **largest)))

        dims, _, _, errors = np.transpose(results[name])
        by_dim.semilogy(dims, errors, f"C{k}o-", label=name)
        by_dim.semilogy(dims, plain[name], f"C{k}:")

    growing = f"{sizes[-1] ** 2} functions (dashed: classical correctors)"
    by_dim.set(title="Default patches, superlocal (dotted: uncorrected)", xlabel="Functions")
    by_dim.set_ylabel("Relative energy error")
    by_share.set(title=growing, xlabel="Patch share (%)")
    by_time.set(title=growing, xlabel="Build time (s)")
    figure.legend(loc="outside lower center", ncols=4, title="CellMeans, unless Clement is named")
    figure.savefig(out, dpi=120)
    print(f"Wrote {out}")
    assert all(results[name][-1].error < plain[name][-1] / 2 for name in results)
    return results


def source(points: np.ndarray) -> np.ndarray:
    return np.cos(np.pi * points[:, 0])


def row(name: str, rule: str, result: Result) -> str:
    dim, share, seconds, error = result
    return f"{name:27}{dim:5}{rule:>22}{share:7.0%}{seconds:9.2f}{error:8.4f}"


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--small", action="store_true", help="a coarser, quicker run")
    parser.add_argument("--out", default="mesh_vs_shepard.png", help="where the picture goes")
    main(**vars(parser.parse_args()))
