"""Growth of time and memory with 16 times the fine unknowns and 16 times the points."""

import meshfree_pum as pum
from harness import header, in_new_process, peak_gib, row, shepard, timed, warm_up


def run(cells, points, repeats):
    """One worker's build, and the peak memory from the problem to a solution."""
    warm_up()
    problem, idle = pum.gallery.arc(), peak_gib()
    fine, pu1 = pum.discretize(problem, 1 / cells), shepard(problem, points)

    def build():
        return pum.multiscale_space(fine, pu1, workers=1, progress=False)

    seconds, space = timed(build)
    u, peak = space.solve(), peak_gib()
    error, tiles = u.errors(fine.solve()).energy, space.patch_share * points
    u = space = None
    return min(seconds, timed(build, repeats)[0]), peak, peak - idle, error, tiles


def main():
    header("Mesh", "Points", "Cells in a patch", "Error", "Time, s", "Peak, GiB", "Above idle")
    for cells, points, repeats in ((256, 289, 4), (1024, 4624, 1)):
        seconds, peak, above, error, tiles = in_new_process(run, cells, points, repeats)
        row(f"{cells}²", points, tiles, error, seconds, peak, above)


if __name__ == "__main__":
    main()
