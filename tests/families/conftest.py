"""One small problem of each kind. `make(values, m)` has those boundary values and multiplier."""

from functools import cache
from typing import NamedTuple

import numpy as np
import pytest

import meshfree_pum as pum
from meshfree_pum import Dirichlet, Flux, Robin

SQUARE = pum.Box([0, 0], [1, 1])
ROCK = np.random.default_rng(0).lognormal(0, 1, (12, 12))
SCALAR = {"xmin": 1.0, "xmax": 0.5, "ymin": -0.3, "ymax": 0.0}
VECTOR = {"xmin": (0.1, 0.0), "xmax": (1.0, 0.5), "ymin": (None, 0.0), "ymax": (0.0, 0.0)}


def slope(x):
    return 1 + x[:, 0] - 2 * x[:, 1]


class Columns(pum.PU1):
    """Hats in x and y, for a deck of one layer."""

    def evaluate(self, points):
        return pum.Hats(SQUARE.mesh(4)).evaluate(points[:, :2].clip(0, 1))


class Case(NamedTuple):
    name: str
    folder: object

    @property
    def elastic(self):
        return self.name == "elastic"

    @property
    def numbers(self):
        """New values on every part."""
        if self.elastic:
            return {"xmin": (0, 0.2), "xmax": (-1, 0), "ymin": (None, 0.1), "ymax": (0.3, 0.2)}
        return {"xmin": -2.0, "xmax": 3.0, "ymin": 1.0, "ymax": 0.7}

    @property
    def functions(self):
        if self.elastic:
            return {"xmin": (slope, 0), "xmax": lambda x: x, "ymin": (None, slope)}
        return dict.fromkeys(["xmin", "xmax", "ymin"], slope)

    @property
    def wells(self):
        return pum.Wells([[0.6, 0.4]], [[1.0, 2.0]] if self.elastic else [1.0])

    def make(self, values=(), m=1.0):
        """The fine space. `m` is a number, or has one for each pixel."""
        v = (VECTOR if self.elastic else SCALAR) | dict(values)
        sides = {"xmin": Dirichlet(v["xmin"]), "ymax": Flux(v["ymax"])}
        if self.elastic:
            sides |= {"xmax": Flux(v["xmax"]), "ymin": Dirichlet(v["ymin"])}
            body = pum.Elasticity(SQUARE, ROCK * m, 0.3, (0, -1), sides, density=2.0)
            return pum.discretize(body, backend="grid")
        sides |= {"xmax": Robin(2.0, v["xmax"]), "ymin": Flux(v["ymin"])}
        terms = {"reaction": 0.5, "capacity": 2.0}
        if self.name != "deck":
            problem = pum.Problem(SQUARE, pum.Raster(ROCK * m, SQUARE), 1.0, sides, **terms)
            return pum.discretize(problem, backend=self.name)
        sizes = "".join(f"D{axis}V\n12*{1 / 12!r} /\n" for axis in "XY")
        rock = "\n".join(map(str, (ROCK * m).T.ravel()))
        path = self.folder / "MODEL.DATA"
        path.write_text(f"DIMENS\n12 12 1 /\n{sizes}DZV\n1 /\nPERMX\n{rock} /\n")
        deck = pum.read_deck(path)
        return pum.discretize(pum.Problem(deck.box, deck, 1.0, sides, **terms))

    def points(self, count=5):
        box = self.space().fine.mesh.bounds
        shares = np.random.default_rng(1).random((count, box.dim))
        return box.lower + shares * (box.upper - box.lower)

    def space(self, correctors="superlocal"):
        return _space(self, correctors)


@cache
def _space(case, correctors):
    fine = case.make()
    pu1 = Columns() if case.name == "deck" else pum.Hats(SQUARE.mesh(4))
    return pum.multiscale_space(fine, pu1, correctors=correctors, tol=0.05, workers=1)


@pytest.fixture(scope="session")
def case_named(tmp_path_factory):
    folder = tmp_path_factory.mktemp("families")
    return lambda name: Case(name, folder)


@pytest.fixture(scope="session", params=["skfem", "skfem-p2", "grid", "fv", "deck", "elastic"])
def case(request, case_named):
    return case_named(request.param)


@pytest.fixture
def stays_coarse(monkeypatch):
    """Call it to forbid, from then on, whatever passes over the fine mesh."""

    def forbid():
        def refuse(*_, **__):
            raise AssertionError("This passes over the fine mesh.")

        for name in [
            "correctors.Basis.expand",
            "correctors.Basis.restrict",
            "operators.Operator.__init__",
            "operators.Operator.apply",
            "fine.sides.BoundaryValues.__init__",
            "fine.FineSystem.source_load",
        ]:
            monkeypatch.setattr(f"meshfree_pum.{name}", refuse)

    return forbid
