"""What the benchmarks share: timing, tables and the hard problems."""

import argparse
import resource
import sys
import time
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path

import numpy as np

import meshfree_pum as pum

UNIT_SQUARE = pum.Box([0, 0], [1, 1])
ACROSS = {"ymin": pum.Dirichlet(1.0), "ymax": pum.Dirichlet(0.0)}


def data_folder(description):
    """The folder of real inputs, from the command line."""
    parser = argparse.ArgumentParser(description=description)
    beside = Path(__file__).resolve().parents[2] / "shared" / "data"
    parser.add_argument("data", nargs="?", type=Path, default=beside, help="holds spe10/, images/")
    return parser.parse_args().data


def timed(function, repeats=1):
    """The least of `repeats` times in seconds, and the last result."""
    best, result = np.inf, None
    for _ in range(repeats):
        result = None  # freed first, so that two results never share the memory
        start = time.perf_counter()
        result = function()
        best = min(best, time.perf_counter() - start)
    return best, result


def side_by_side(functions, repeats):
    """Each function's least time, taking them in turn so that all meet the same noise."""
    rounds = [[timed(function)[0] for function in functions] for _ in range(repeats)]
    return np.min(rounds, axis=0)


def peak_gib():
    """This process's largest resident memory so far."""
    status = Path("/proc/self/status")
    if status.exists():  # on Linux a child inherits its parent's ru_maxrss
        return int(status.read_text().split("VmHWM:")[1].split()[0]) / 2**20
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**30


def in_new_process(function, *arguments):
    with ProcessPoolExecutor(1, mp_context=get_context("spawn")) as pool:
        return pool.submit(function, *arguments).result()


def warm_up():
    """Compile or load every kernel, so that no timing includes that."""
    for backend in ("skfem", "grid"):
        fine = pum.discretize(pum.gallery.arc(), 1 / 32, backend)
        for options in ({}, {"tol": 0.1}, {"interpolation": pum.Clement()}):
            pum.multiscale_space(fine, progress=False, **options).solve().errors(fine.solve())


def header(*names):
    print("\n| " + " | ".join(names) + " |\n|" + "---|" * len(names))


def row(*cells):
    print("| " + " | ".join(f"{c:.3g}" if isinstance(c, float) else str(c) for c in cells) + " |")
    sys.stdout.flush()


def shepard(problem, count):
    return pum.Shepard.covering(problem.domain, pum.point_cloud(problem.domain, count))


def spe10(data, layers=slice(None), rows=slice(None), columns=slice(None)):
    """Flow along y through a block of SPE10 model 2, with kx = ky and kz."""
    with np.load(data / "spe10" / "model2.npz") as arrays:
        kx, kz = (arrays[name][layers, rows, columns].T.astype(float) for name in ("kx", "kz"))
    box = pum.Box([0, 0, 0], np.multiply(kx.shape, [20, 10, 2]))
    return pum.Problem(box, pum.Raster(np.stack([kx, kx, kz], axis=-1), box), 0.0, ACROSS)


def hard_problems(data):
    """Pairs of a name and a fine space."""
    yield "Arc", pum.discretize(pum.gallery.arc(), 1 / 256)
    for layer in (1, 85):
        flow = pum.gallery.spe10_layer(data / "spe10" / "model2.npz", layer)
        yield f"Layer {layer}, flow", pum.discretize(flow)
    wells = pum.Wells([[210, 305], [990, 1905]], [1, -1])
    yield "Layer 85, wells", pum.discretize(pum.Problem(flow.domain, flow.coefficient, wells))
    for exponent in (2, 6):
        phases = {85: 1.0, 170: 10.0**exponent, 255: 1.0}
        image = pum.read_raster(data / "images" / "three_phase_518.tiff", phases=phases)
        crop = pum.Raster(image.values[:256, -256:], UNIT_SQUARE)
        problem = pum.Problem(UNIT_SQUARE, crop, 1.0, {"all": pum.Dirichlet(0.0)})
        yield f"Image, 1e{exponent}", pum.discretize(problem)
    yield "Channels, 1e7", pum.discretize(pum.gallery.channels(1e7), 1 / 256)
    block = spe10(data, slice(20, 52), slice(48), slice(32))
    yield "SPE10, 32 × 48 × 32", pum.discretize(block, backend="grid")


def multigrid(fine):
    """PyAMG's smoothed aggregation and classical hierarchies on the free nodes, by name."""
    import pyamg
    from scipy import sparse

    system = fine.system
    free = ~system.operator.fixed
    free[0] &= system.operator.fixed.any()  # an insulated problem is pinned at one node
    matrix = sparse.csr_matrix(fine.stiffness[free][:, free])
    matrix.indptr, matrix.indices = matrix.indptr.astype(np.int32), matrix.indices.astype(np.int32)
    setups = {
        "aggregation": lambda: pyamg.smoothed_aggregation_solver(matrix),
        "aggregation, evolution strength": lambda: pyamg.smoothed_aggregation_solver(
            matrix, strength=("evolution", {"epsilon": 4.0})
        ),
        "classical": lambda: pyamg.ruge_stuben_solver(matrix),
    }
    return matrix, free, setups


def cg_to_error(matrix, preconditioner, load, exact, tol, size, most=300):
    """Steps and seconds until CG's true energy error is tol × size."""

    def close(x):
        return (x - exact) @ (matrix @ (x - exact)) <= (tol * size) ** 2

    return cg_until(matrix, preconditioner, load, close, most)


def cg_until(matrix, preconditioner, load, close, most=300):
    """Steps and seconds until CG's iterate is `close`. Asking that is not timed."""
    x, residual, direction, old, seconds = np.zeros(len(load)), load.copy(), 0.0, np.inf, 0.0
    for step in range(1, most + 1):
        start = time.perf_counter()
        z = preconditioner @ residual
        new = residual @ z
        if not new > 0:
            return "broke down", np.inf
        direction, old = z + new / old * direction, new
        image = matrix @ direction
        length = new / (direction @ image)
        x, residual = x + length * direction, residual - length * image
        seconds += time.perf_counter() - start
        if close(x):
            return step, seconds
    return f"over {most}", np.inf
