"""Each stage of the engine on one thread, against this machine's BLAS rate and memory bandwidth."""

import numpy as np
from numba import njit
from threadpoolctl import threadpool_limits

import meshfree_pum as pum
from harness import header, row, timed, warm_up
from meshfree_pum.correctors.patch import plan_patch
from meshfree_pum.linalg.symbolic import PIVOTS, RESTS
from time_to_error import arc_3d, lattice

analysed = njit(plan_patch)


def front_counts(table):
    """Floating-point operations of a factorisation and of one sweep."""
    p, m = table[:, PIVOTS] * 1.0, table[:, RESTS] * 1.0
    return (p**3 / 3 + p * p * m + p * m * m).sum(), (p * p + 2 * p * m).sum()


def counts(space):
    """Each stage's operations, and the bytes that it must read and write at least once."""
    work = space.galerkin.store
    plan, cells = work.plan, space.fine.system.terms.conduction
    flops = dict.fromkeys(["condense", "solve", "extend", "assemble"], 0.0)
    moved = dict(flops, condense=cells.nbytes, extend=cells.nbytes)
    for tile, factor in work.factors.items():
        (n, r), own = work.basis.blocks[tile].values.array.shape, plan.tile_columns[[tile]].nnz
        factorise, sweep = front_counts(factor.table)
        flops["condense"] += factorise + sweep * (own + factor.border.shape[1])
        flops["extend"] += (sweep + n * r + 1.5 * cells[0].size * len(factor.cell_nodes)) * r
        flops["assemble"] += r * r
        moved["condense"] += factor.values.nbytes + factor.schur.array.nbytes
        moved["extend"] += factor.values.nbytes + 8 * (n + r) * r
        moved["assemble"] += 8 * r * r
    for group in range(len(plan.keys)):
        (patch,) = work.make_tasks().patch(group)
        factorise, sweep = front_counts(analysed(*patch[:5])[4])
        flops["solve"] += factorise + 2 * sweep * len(patch.columns)
        moved["solve"] += sum(schur.array.nbytes for schur in patch.schur)
        moved["extend"] += work._solutions[group].values.array.nbytes
    return flops, moved


def main():
    warm_up()
    square, long = np.ones((1500, 1500)), np.ones((2, 2**25))
    rate = 2 * 1500**3 / timed(lambda: square @ square, 5)[0]
    bandwidth = long.nbytes / timed(lambda: np.copyto(long[0], long[1]), 5)[0]
    print(f"dgemm {rate / 1e9:.0f} GFLOP/s, copy {bandwidth / 1e9:.1f} GB/s")
    header("Case", "Stage", "Time, s", "GFLOP/s", "Of dgemm", "GB/s", "Of copy")
    solid = arc_3d()
    cases = {
        "256², default": (pum.discretize(pum.gallery.arc(), 1 / 256), None, None),
        "32³, 4³ lattice": (
            pum.discretize(solid, 1 / 32, "grid"),
            lattice(solid, 4),
            pum.Layers(1),
        ),
    }
    for name, (fine, pu1, rule) in cases.items():
        builds = [
            pum.multiscale_space(fine, pu1, patches=rule, workers=1, progress=False)
            for _ in range(9)
        ]
        space = min(builds, key=lambda built: built.build_time)
        flops, moved = counts(space)
        seconds = space.galerkin.store.seconds
        for stage, spent in seconds.items():
            speed, flow = flops[stage] / spent, moved[stage] / spent
            row(
                name,
                stage,
                spent,
                speed / 1e9,
                f"{speed / rate:.0%}",
                flow / 1e9,
                f"{flow / bandwidth:.0%}",
            )
        row(name, "sampling and indexing", space.build_time - sum(seconds.values()), "", "", "", "")


if __name__ == "__main__":
    with threadpool_limits(1):
        main()
