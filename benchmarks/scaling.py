"""Growth of time and memory with 16 times the fine unknowns and 16 times the points."""

import meshfree_pum as pum
from harness import header, in_new_process, peak_gib, row, shepard, timed, warm_up


def run(cells, points, k):
    """Time and memory above the idle process's, from the problem to a solution."""
    warm_up()
    problem, idle = pum.gallery.arc(), peak_gib()

    def solve():
        fine = pum.discretize(problem, 1 / cells)
        rule = pum.Distance(k)
        return pum.multiscale_space(
            fine, shepard(problem, points), patches=rule, workers=1, progress=False
        ).solve()

    seconds, u = timed(solve)
    peak = peak_gib()
    error, space = u.errors(u.space.fine.solve()).energy, u.space
    tiles = space.patch_share * points
    return seconds, peak, peak - idle, error, tiles


def main():
    header(
        "Mesh",
        "Points",
        "Patches",
        "Tiles in one",
        "Error",
        "Time, s",
        "Growth",
        "Peak, GiB",
        "Growth",
        "Above idle",
    )
    for cells, points, ks in ((256, 289, [1.5]), (1024, 4624, [1.5, 1.0])):
        for k in ks:
            seconds, peak, above, error, tiles = result = in_new_process(run, cells, points, k)
            if cells == 256:
                base = result
            row(
                f"{cells}²", points, f"Distance({k})", tiles, error, seconds, seconds / base[0],
                peak, peak / base[1], above / base[2],
            )  # fmt: skip


if __name__ == "__main__":
    main()
