"""multiscale_space(fine, tol=...) on the hard problems."""

import numpy as np

import meshfree_pum as pum
from harness import data_folder, hard_problems, header, row, timed, warm_up


def smooth_sources(box):
    """Five products of cosines, each with mean zero."""
    waves = [(1, 0, 0), (0, 1, 0), (1, 1, 1), (2, 1, 0), (1, 3, 0)]

    def source(wave):
        numbers = np.pi * np.array(wave[: box.dim]) / (box.upper - box.lower)
        return lambda x: np.cos((x - box.lower) * numbers).prod(axis=1)

    return [source(wave) for wave in waves]


def worst_other_source(space, **options):
    """The largest error of the sources' own effect, which boundary data would otherwise hide."""
    fine, sources = space.fine, smooth_sources(space.fine.problem.domain)
    exact, ours = fine.solve_many([0.0, *sources]), space.solve_many([0.0, *sources], **options)

    def energy(values):
        return values @ (fine.stiffness @ values)

    effects = [[u.values - us[0].values for u in us[1:]] for us in (ours, exact)]
    return max(float(np.sqrt(energy(u - v) / energy(v))) for u, v in zip(*effects, strict=True))


def main():
    data = data_folder(__doc__)
    warm_up()
    header(
        "Problem", "tol", "Error", "Estimate", "Functions", "Of fine", "Patch share", "Time, s",
        "Of one build", "Other sources, corrected", "Not corrected",
    )  # fmt: skip
    for name, fine in hard_problems(data):
        reference = fine.solve()
        for tol in (0.1, 0.01):
            space = pum.multiscale_space(fine, tol=tol, progress=False)
            settings = {
                key: getattr(space, key) for key in ("pu1", "pu2", "patches", "interpolation")
            }
            once = timed(lambda f=fine, s=settings: pum.multiscale_space(f, progress=False, **s))[0]
            u = space.solve()
            row(
                name, tol, u.errors(reference).energy, u.estimate(), space.dim,
                f"{space.dim / fine.dim:.1%}", f"{space.patch_share:.0%}", space.build_time,
                space.build_time / once, worst_other_source(space, source_correctors=True),
                worst_other_source(space),
            )  # fmt: skip


if __name__ == "__main__":
    main()
