"""The tiled engine against the plain one, and two workers against one, on the arc problem."""

import sys
from pathlib import Path

from threadpoolctl import threadpool_limits

import meshfree_pum as pum
from harness import header, in_new_process, peak_gib, row, shepard, side_by_side, timed, warm_up

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "tests"))
import plain_engine


def builder(name):
    problem = pum.gallery.arc()
    if name.startswith("Hats"):
        mesh = problem.domain.mesh(16)
        fine, pu1 = pum.discretize(problem, 1 / 256), pum.Hats(mesh)
        options = {"pu2": pum.Indicators(mesh), "patches": pum.Layers(2)}
    else:
        count = int(name.split()[1])
        fine, pu1 = (
            pum.discretize(problem, 1 / round(256 * (count / 289) ** 0.5)),
            shepard(problem, count),
        )
        options = {}
    return lambda workers: pum.multiscale_space(
        fine, pu1, workers=workers, progress=False, **options
    )


def memory(name):
    builder(name)(2).solve()
    return peak_gib()


def main():
    warm_up()
    header("Space", "Plain, s", "1 worker, s", "Ratio", "2 workers, s", "Ratio", "Peak, GiB")
    for name in ("Hats, 1/H = 16, m = 2", "Shepard, 289 points", "Shepard, 1156 points, h = 1/512"):
        build = builder(name)
        one, two = side_by_side([lambda b=build: b(1), lambda b=build: b(2)], 7)
        plain = ratio = "not run"
        if "h =" not in name:
            inputs = plain_engine.inputs_of(build(2))
            with threadpool_limits(1):
                plain = timed(lambda inputs=inputs: plain_engine.build(inputs))[0]
            ratio = plain / one
        row(name, plain, one, ratio, two, one / two, in_new_process(memory, name))


if __name__ == "__main__":
    main()
