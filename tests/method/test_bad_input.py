"""Bad input is refused, with its place and a remedy, before any corrector is computed."""

import numpy as np
import pytest

import meshfree_pum as pum
from meshfree_pum.runtime import Runner

BOX = pum.Box([0, 0], [1, 1])
POINTS = np.array([[0.25, 0.25], [0.75, 0.25], [0.25, 0.75], [0.75, 0.75]])


def build(coefficient=1.0, source=0.0, boundary=None, pu1=None, **options):
    fine = pum.discretize(pum.Problem(BOX, coefficient, source, boundary), 1 / 12)
    return pum.multiscale_space(fine, pu1 or pum.Shepard(POINTS, 0.6), **options)


def partition(base, *functions):
    class Own(base):
        def evaluate(self, points):
            return np.column_stack([f(points[:, 0]) for f in functions])

    return Own()


def operator(make):
    class Own(pum.Interpolation):
        def constraints(self, sampled):
            return make(sampled.pu1.toarray())

    return Own()


def rule(make):
    class Own(pum.PatchRule):
        def extend(self, tiles, supports):
            return make(tiles.count)

    return Own()


def on_the_right(value):
    return lambda x: np.where(x[:, 0] > 0.5, value, 1.0)


PLACE = r"\(\d"
CASES = {
    "nan": (lambda: build(on_the_right(np.nan)), "finite", PLACE),
    "infinite": (lambda: build(on_the_right(np.inf)), "finite", PLACE),
    "negative": (lambda: build(on_the_right(-1.0)), "positive", PLACE),
    "zero": (lambda: build(on_the_right(0.0)), "positive", PLACE),
    "not symmetric": (lambda: build(np.array([[1, 0.5], [0, 1]])), "symmetric"),
    "indefinite": (lambda: build(np.array([[1, 2], [2, 1]])), "positive definite"),
    "tensor's shape": (lambda: build(np.eye(3)), "shape"),
    "function's shape": (lambda: build(lambda x: np.ones((len(x), 5))), "shape"),
    "unbalanced": (lambda: build(source=1.0), "balance"),
    "unbalanced flux": (lambda: build(boundary={"xmin": pum.Flux(1.0)}), "balance"),
    "boundary name": (lambda: build(boundary={"left": pum.Dirichlet(0.0)}), "left", "xmin"),
    "uncovered": (lambda: build(pu1=pum.Shepard(POINTS, 0.3)), "uncovered", PLACE, "radii"),
    "duplicates": (lambda: build(pu1=pum.Shepard(POINTS[[0, 1, 2, 1]], 1)), "1 and 3", "Remove"),
    "cloud in 3D": (lambda: build(pu1=pum.Shepard(np.eye(3), 3)), "3D"),
    "negative function": (
        lambda: build(pu2=partition(pum.PU2, lambda x: 2 * x, lambda x: 1 - 2 * x)),
        "negative",
        PLACE,
    ),
    "sum": (lambda: build(pu1=partition(pum.PU1, np.sin, np.cos)), "sum", PLACE),
    "sum of pu2": (lambda: build(pu2=partition(pum.PU2, np.sin, np.cos)), "sum", PLACE),
    "dependent": (
        lambda: build(pu1=partition(pum.PU1, lambda x: x / 2, lambda x: x / 2, lambda x: 1 - x)),
        "dependent",
    ),
    "a pu2 as pu1": (lambda: build(pu1=pum.Voronoi(POINTS)), "Pass a PU1"),
    "cell means": (
        lambda: build(pu2=pum.Indicators(BOX.mesh(2)), interpolation=pum.CellMeans()),
        "8 cells for 4 functions",
        "Clement",
    ),
    "too few constraints": (lambda: build(interpolation=operator(lambda c: c[:, 1:])), "pair"),
    "equal constraints": (
        lambda: build(interpolation=operator(lambda c: c[:, [0, 1, 2, 2]])),
        "pair",
    ),
    "too coarse for hats": (lambda: build(pu1=pum.Hats(BOX.mesh(20))), "too coarse", "smaller h"),
    "too coarse for a cloud": (
        lambda: build(pu1=pum.Shepard.covering(BOX, pum.point_cloud(BOX, 400))),
        "too coarse",
        "smaller h",
    ),
    "patches as a number": (lambda: build(patches=2), "Layers|Distance"),
    "rule's shape": (lambda: build(patches=rule(lambda n: np.ones((n + 1, n), bool))), "shape"),
    "no fine space": (lambda: pum.multiscale_space(pum.gallery.arc()), "discretize"),
}


@pytest.mark.parametrize("case", CASES)
def test_refusals(case, monkeypatch):
    monkeypatch.setattr(Runner, "map", lambda *_: pytest.fail("the costly work was started"))
    attempt, *patterns = CASES[case]
    with pytest.raises(pum.InputError) as caught:
        attempt()
    for pattern in patterns:
        caught.match(pattern)


def test_an_imbalance_that_is_only_quadrature_error_is_removed():
    space = build(source=lambda x: np.exp(5 * x[:, 0]) - np.expm1(5) / 5)
    u = space.solve()
    assert u.errors(space.fine.solve()).energy < 0.5
    assert (space.fine.mass @ u.values).sum() == pytest.approx(0, abs=1e-12)


@pytest.mark.parametrize("source_correctors", [False, True])
def test_a_later_source_that_does_not_balance_is_refused(source_correctors):
    space = build()
    for source in (1.0, lambda x: x[:, 0], pum.Wells([[0.5, 0.5]], [1.0])):
        with pytest.raises(pum.InputError, match="balance"):
            space.solve(source, source_correctors=source_correctors)
