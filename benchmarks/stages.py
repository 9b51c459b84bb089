"""Where a build's time goes on one thread, and how near its patch solves come to dgemm."""

import time
from contextlib import ExitStack
from unittest.mock import patch

import numpy as np
from threadpoolctl import threadpool_limits

import meshfree_pum as pum
from harness import data_folder, header, row, spe10, timed, warm_up
from meshfree_pum.linalg import Elimination
from meshfree_pum.linalg.symbolic import PIVOTS, RESTS


def patch_work(build):
    """The operations of all patches' factorisations and sweeps, and the factorisations' rate."""
    factorised, swept, seconds, patches = [], [], [], {}
    of_tiles = Elimination.of_tiles

    def factorise(*arguments):
        start = time.perf_counter()
        factor = of_tiles(*arguments)
        seconds.append(time.perf_counter() - start)
        p, m = factor.table[:, PIVOTS] * 1.0, factor.table[:, RESTS] * 1.0
        factorised.append((p**3 / 3 + p * p * m + p * m * m).sum())
        patches["latest"] = factor, (p * p + 2 * p * m).sum()
        return factor

    def counted(sweep):
        def run(factor, x):
            if patches and factor is patches["latest"][0]:
                swept.append(patches["latest"][1] * x.shape[1])
            sweep(factor, x)

        return run

    with ExitStack() as stack:
        stack.enter_context(patch.object(Elimination, "of_tiles", factorise))
        for name in ("forward", "backward"):
            stack.enter_context(
                patch.object(Elimination, name, counted(getattr(Elimination, name)))
            )
        build()
    return sum(factorised) + sum(swept), sum(factorised) / sum(seconds)


def main():
    data = data_folder(__doc__)
    warm_up()
    square = np.ones((1500, 1500))
    rate = 2 * 1500**3 / timed(lambda: square @ square, 5)[0]
    print(f"dgemm {rate / 1e9:.0f} GFLOP/s")
    stages = "condense", "solve", "extend", "assemble"
    header("Case", "Set-up, s", *stages, "Patch solves, of dgemm", "Their factorisations")
    block = spe10(data, slice(20, 52), slice(48), slice(32))
    for name, fine, repeats in (
        ("Arc", pum.discretize(pum.gallery.arc(), 1 / 256), 7),
        ("SPE10, 32 × 48 × 32", pum.discretize(block, backend="grid"), 1),
    ):

        def build(fine=fine):
            return pum.multiscale_space(fine, workers=1, progress=False)

        space = min((build() for _ in range(repeats)), key=lambda built: built.build_time)
        seconds, (flops, factorising) = space.galerkin.store.seconds, patch_work(build)
        row(
            name, space.build_time - sum(seconds.values()), *(seconds[stage] for stage in stages),
            f"{flops / seconds['solve'] / rate:.0%}", f"{factorising / rate:.0%}",
        )  # fmt: skip


if __name__ == "__main__":
    with threadpool_limits(1):
        main()
