"""This checkout beside another installation, such as the last release, in one run.

    python benchmarks/versus.py OTHER_PYTHON [WORD ...]

OTHER_PYTHON is the interpreter of an environment with that installation. The two take turns, and
each one's least time counts. Only cases whose names hold one of the WORDs are run.
"""

import json
import os
import subprocess
import sys
import tempfile
from functools import cache
from inspect import signature
from pathlib import Path

import numpy as np
import tifffile

import meshfree_pum as pum
from harness import ACROSS, header, row, shepard, spe10, timed, warm_up

ARC = pum.gallery.arc()
DATA = Path(__file__).resolve().parents[2] / "shared" / "data"


@cache
def arc_space():
    return pum.multiscale_space(pum.discretize(ARC, 1 / 256), shepard(ARC, 289), progress=False)


def build(problem, h, backend="skfem", **options):
    """From the problem to the Galerkin matrix."""
    return lambda: pum.multiscale_space(
        pum.discretize(problem, h, backend), progress=False, **options
    )


def hats(workers):
    mesh = ARC.domain.mesh(16)
    options = {"pu2": pum.Indicators(mesh), "patches": pum.Layers(2), "workers": workers}
    return build(ARC, 1 / 256, pu1=pum.Hats(mesh), interpolation=pum.Clement(), **options)


def cloud(workers):
    return build(ARC, 1 / 256, pu1=shepard(ARC, 289), patches=pum.Nearest(40), workers=workers)


def fewer_points():
    """12² points and small superlocal patches. An older installation takes its defaults."""
    if "correctors" not in signature(pum.multiscale_space).parameters:
        return build(ARC, 1 / 256, workers=1)
    points = (np.indices((12, 12)).reshape(2, -1).T + 0.5001) / 12
    options = {"patches": pum.Nearest(21), "correctors": "superlocal", "workers": 1}
    return lambda: build(
        ARC, 1 / 256, "grid", pu1=pum.Shepard.covering(ARC.domain, points), **options
    )()


def cube():
    box = pum.Box([0] * 3, [1] * 3)
    rock = pum.Raster(np.random.default_rng(0).lognormal(0, 1, (32,) * 3), box)
    problem = pum.Problem(box, rock, 1.0, {"all": pum.Dirichlet(0)})
    pu1 = pum.Shepard.covering(box, (np.indices((4,) * 3).reshape(3, -1).T + 0.5001) / 4)
    return build(problem, None, "grid", pu1=pu1, patches=pum.Layers(1), workers=1)


def electrode(side):
    pores = 1.0 * (tifffile.imread(DATA / "volumes" / "electrode.tiff")[:side, :side, :side].T == 0)
    box = pum.Box([0] * 3, [side] * 3)
    return pum.Problem(box, pum.Raster(pores, box), 0.0, ACROSS)


def iron():
    grey = np.fromfile(DATA / "volumes" / "ggg40_100.raw", np.uint8).reshape(100, 100, 100).T
    box = pum.Box([0] * 3, [1] * 3)
    return pum.Problem(box, pum.Raster(np.where(grey == 87, 129.0, 80.4), box), 0.0, ACROSS)


def block():
    return spe10(DATA, slice(20, 52), slice(48), slice(32))


def wells():
    space, places = arc_space(), np.random.default_rng(0).random((2000, 12, 2))
    return lambda: [space.solve(pum.Wells(x[:2], [1, -1]))(x[2:]) for x in places][-1]


def updated():
    def changed(x):
        return np.where(np.linalg.norm(x - 0.5, axis=1) < 0.02, 5.0, ARC.coefficient(x))

    return lambda: arc_space().updated(changed)


def loaded():
    folder = tempfile.TemporaryDirectory()
    arc_space().save(Path(folder.name, "arc.pum"))
    return lambda: pum.load(Path(folder.name, "arc.pum"))


CASES = {
    "Build, hats, one thread": lambda: hats(1),
    "Build, hats, two threads": lambda: hats(2),
    "Build, cloud, one thread": lambda: cloud(1),
    "Build, cloud, two threads": lambda: cloud(2),
    "Build, 32³, one thread": cube,
    "Default, arc, one thread": lambda: build(ARC, 1 / 256, workers=1),
    "Default, arc, two threads": lambda: build(ARC, 1 / 256, workers=2),
    "Fewer points, arc, one thread": fewer_points,
    "Tolerance 0.01, arc": lambda: build(ARC, 1 / 256, tol=0.01),
    "Tolerance 1e-4, arc": lambda: build(ARC, 1 / 256, tol=1e-4),
    "Tolerance 0.01, SPE10 block": lambda: build(block(), None, "grid", tol=0.01),
    "Tolerance 0.01, electrode 64³": lambda: build(electrode(64), None, "grid", tol=0.01),
    "Tolerance 0.05, cast iron 100³": lambda: build(iron(), None, "grid", tol=0.05),
    "Query, the first fine solve": lambda: lambda: pum.discretize(ARC, 1 / 256).solve(),
    "Query, 2,000 pairs of wells": wells,
    "Query, a source function": lambda: lambda: arc_space().solve(lambda x: x[:, 0] - 0.5).values,
    "Query, 5,000 heat steps": lambda: lambda: pum.heat(arc_space(), [0, 5], dt=1e-3),
    "Query, ten eigenvalues": lambda: lambda: pum.eigenpairs(arc_space(), 11),
    "Query, estimate": lambda: lambda: arc_space().solve().estimate(),
    "Query, updated": updated,
    "Query, load": loaded,
}


def serve():
    """Time each case that is named on standard input, and describe a space that it builds."""
    work, described = cache(lambda name: CASES[name]() if name in CASES else warm_up), set()
    for name in map(str.strip, sys.stdin):
        seconds, result = timed(work(name))
        text = ""
        if name not in described and hasattr(result, "patch_share"):
            described.add(name)
            text = description(result)
        del result
        print(json.dumps([seconds, text]), flush=True)


def description(space):
    error, size = space.solve().estimate(), repr(space).split("basis of ")[1].split(",")[0]
    return f"{error:.2g}, {space.dim:,}, {space.patch_share:.1%}, {size}"


def main(other, *words):
    clean = {name: value for name, value in os.environ.items() if name != "PYTHONPATH"}
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True, "bufsize": 1}
    with (
        subprocess.Popen([other, __file__], env=clean, **pipes) as theirs,
        subprocess.Popen([sys.executable, __file__], **pipes) as ours,
    ):

        def ask(side, name):
            print(name, file=side.stdin)
            return json.loads(side.stdout.readline())

        for side in (theirs, ours):  # so that no case pays for loading the compiled loops
            ask(side, "Warm up")
        facts = "error, dim, share, basis"
        header("Work", "Other, s", "This, s", "Speed-up", f"Other: {facts}", f"This: {facts}")
        for name in CASES:
            if words and not any(word in name for word in words):
                continue
            first = [ask(side, name) for side in (theirs, ours)]
            rounds = int(min(20 / max(first)[0], 9))  # a long case is not repeated
            times = [[ask(side, name)[0] for side in (theirs, ours)] for _ in range(rounds)]
            slow, fast = np.min([*times, [seconds for seconds, _ in first]], axis=0)
            row(name, slow, fast, slow / fast, *(text for _, text in first))


if __name__ == "__main__":
    main(*sys.argv[1:]) if sys.argv[1:] else serve()
