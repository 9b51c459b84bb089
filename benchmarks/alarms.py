"""How well `eigenpairs`, `heat` and `wave` judge themselves, over random problems and spaces.

    python benchmarks/alarms.py [FIRST_SEED] [COUNT]

A miss is an error over 10% with no warning; a false alarm is a warning under 2%.
"""

import math
import sys
import warnings
from collections import defaultdict

import numpy as np
from scipy.ndimage import gaussian_filter

import meshfree_pum as pum
from harness import header, row

BOX = pum.Box((0, 0), (1, 1))
PIXELS = 40


def pick(random, *options):
    return options[random.integers(len(options))]


def field(random, decades):
    """Log-normal, two phases, a few inclusions or a thin barrier, or uniform."""
    noise = gaussian_filter(random.normal(size=(PIXELS, PIXELS)), pick(random, 0.5, 2))
    contrast, spots = 10 ** random.uniform(-decades, decades), np.ones((PIXELS, PIXELS))
    for x, y in random.integers(PIXELS - 3, size=(pick(random, 1, 3, 30), 2)):
        spots[x : x + pick(random, 2, 4, 25), y : y + pick(random, 1, 3)] = contrast
    phases = np.where(noise > 0.5 * noise.std(), contrast, 1.0)
    return pick(random, np.exp(noise / noise.std()), phases, spots, spots, np.ones_like(noise))


def spaces(random):
    values = field(random, 5)
    if random.random() < 0.15:
        values[17] = 0  # two pieces
    boundary = pick(
        random,
        None,
        {"all": pum.Dirichlet(0.0)},
        {"xmin": pum.Dirichlet(1.0), "xmax": pum.Dirichlet(0.0)},
        {"all": pum.Robin(10 ** random.uniform(-1, 2), 1.0)},
        {"ymin": pum.Dirichlet(0.0), "ymax": pum.Flux(1.0)},
    )
    problem = pum.Problem(
        BOX,
        pum.Raster(values, BOX),
        0.0 if boundary is None else 1.0,
        boundary,
        reaction=pick(random, 0.0, 0.0, 30.0),
        capacity=pick(random, 1.0, 1.0, pum.Raster(field(random, 2), BOX)),
    )
    fine = pum.discretize(problem, backend=pick(random, "grid", "skfem"))
    cloud = pum.Shepard.covering(BOX, pum.point_cloud(BOX, pick(random, 25, 100)))
    options = pick(
        random,
        {},
        {"tol": 0.01},
        {"pu1": cloud},
        {"pu1": pum.Hats(BOX.mesh(pick(random, 5, 10))), "patches": pum.Layers(pick(random, 1, 3))},
    )
    return fine, pum.multiscale_space(fine, progress=False, **options)


def run_arguments(random, run, slowest):
    centre, width = random.uniform(0.2, 0.8, 2), pick(random, 0.05, 0.15, 0.4)

    def bump(x):
        return np.exp(-((x - centre) ** 2).sum(axis=1) / width**2)

    span = 10 ** random.uniform(-2, 1) / slowest
    if run is pum.wave:
        span = 10 ** random.uniform(-1, 1.3) / math.sqrt(slowest)
    omega, well = random.uniform(1, 30) / span, pum.Wells([centre], [1.0])
    signal = pick(random, lambda t: math.sin(omega * t), lambda t: 0.2 < t / span < 0.4)
    shape = pick(random, 1.0, bump, well)
    arguments = {
        "times": np.linspace(0, span, pick(random, 2, 6, 60)),
        "initial": pick(random, 0.0, 0.0, bump, bump, lambda x: 1.0 * (x[:, 0] < centre[0])),
        "source": pick(random, 0.0, None, shape, [(shape, signal)]),
        "dt": pick(random, None, None, span / 100),
    }
    if run is pum.wave:
        arguments["velocity"] = pick(random, 0.0, 0.0, bump)
    return arguments


def warned(function, *arguments, **options):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        result = function(*arguments, **options)
    return result, any("cannot carry" in str(warning.message) for warning in caught)


def cases(seed):
    """The kind of each analysis, its true error, and whether it warned."""
    random = np.random.default_rng(seed)
    fine, space = spaces(random)
    exact = pum.eigenpairs(fine, min(space.dim, 40))[0]
    for k in random.integers(1, [4, 12, len(exact)]):
        (values, _), alarm = warned(pum.eigenpairs, space, k)
        error = max((v / e - 1 for v, e in zip(values, exact, strict=False) if e), default=0)
        yield "eigenpairs", error, alarm
    for run in (pum.heat, pum.wave) * 3:
        arguments = run_arguments(random, run, pum.eigenpairs(fine, 3)[0][2])
        states, alarm = warned(run, space, **arguments)
        ours, theirs = np.array(states), np.array(run(fine, **arguments, tol=0.02))
        errors, sizes = ((u @ fine.mass * u).sum(axis=1) for u in (ours - theirs, theirs))
        yield run.__name__, math.sqrt(errors.max() / (sizes.max() or 1)), alarm


def main(first=0, count=40):
    warnings.simplefilter("ignore")
    results = defaultdict(list)
    for seed in range(first, first + count):
        for kind, error, alarm in cases(seed):
            results[kind].append((error, alarm))
            if error < 0.02 if alarm else error > 0.1:
                print(f"Seed {seed}: {kind}, error {error:.3f}, warned: {alarm}")
    header("Analysis", "Cases", "Over 10%", "Missed", "Under 2%", "False alarms")
    for kind, pairs in results.items():
        errors, alarms = map(np.array, zip(*pairs, strict=True))
        large, small = errors > 0.1, errors < 0.02
        counts = large, large & ~alarms, small, small & alarms
        row(kind, len(errors), *(int(each.sum()) for each in counts))


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
