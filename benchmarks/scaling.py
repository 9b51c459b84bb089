"""Growth of time and memory with 16 times the fine unknowns and 16 times the points."""

import meshfree_pum as pum
from harness import header, in_new_process, peak_gib, row, shepard, timed, warm_up


def run(cells, points, rule, repeats):
    """One worker's build, and the peak memory from the problem to a solution."""
    warm_up()
    problem, idle = pum.gallery.arc(), peak_gib()
    fine, pu1 = pum.discretize(problem, 1 / cells), shepard(problem, points)

    def build():
        return pum.multiscale_space(fine, pu1, patches=rule, workers=1, progress=False)

    seconds, space = timed(build)
    u, peak = space.solve(), peak_gib()
    error, tiles = u.errors(fine.solve()).energy, space.patch_share * points
    u = space = None
    return min(seconds, timed(build, repeats)[0]), peak, peak - idle, error, tiles


def main():
    header(
        "Mesh", "Points", "Patches", "Cells in one", "Error", "Time, s", "Growth", "Peak, GiB",
        "Growth", "Growth above idle",
    )  # fmt: skip
    # After the same rule on both meshes comes a smaller one, for the growth at equal error.
    for rule, smaller in ((pum.Nearest(40), None), (pum.Distance(1.5), pum.Distance(1.0))):
        runs = [(256, 289, rule, 2), (1024, 4624, rule, 1), (1024, 4624, smaller, 1)]
        results = [(case, in_new_process(run, *case)) for case in runs if case[2]]
        base = results[0][1]
        for (cells, points, patches, _), (seconds, peak, above, error, tiles) in results:
            row(
                f"{cells}²", points, patches, tiles, error, seconds, seconds / base[0],
                peak, peak / base[1], above / base[2],
            )  # fmt: skip


if __name__ == "__main__":
    main()
