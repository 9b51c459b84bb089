"""fine.solve() on two-phase cubes, beside a factorisation."""

import tracemalloc
from itertools import product

import numpy as np
from scipy import ndimage

import meshfree_pum as pum
from harness import ACROSS, header, row, timed
from meshfree_pum.solvers import direct_solver

LARGEST_FACTORISED = 50


def cube(side, height, backend="grid"):
    field = ndimage.gaussian_filter(np.random.default_rng(0).normal(size=(side,) * 3), 1.5)
    box = pum.Box([0, 0, 0], [1, 1, height])
    problem = pum.Problem(box, pum.Raster(np.where(field > 0.03, 1e4, 1.0), box), 0.0, ACROSS)
    return pum.discretize(problem, backend=backend)


def main():
    cube(44, 0.1).solve()
    header("Voxels", "Height", "Backend", "fine.solve, s", "Factorising, s", "Bytes kept", "Peak")
    for side, (height, backend) in product((48, 100), [(1.0, "grid"), (0.1, "grid"), (1.0, "fv")]):
        fine = cube(side, height, backend)
        tracemalloc.start()
        seconds = timed(fine.solve)[0]
        kept, peak = (size // side**3 for size in tracemalloc.get_traced_memory())
        tracemalloc.stop()
        small = side <= LARGEST_FACTORISED
        direct = timed(lambda f=fine: direct_solver(f.operator))[0] if small else ""
        row(f"{side}³", height, backend, seconds, direct, kept, peak)


if __name__ == "__main__":
    main()
