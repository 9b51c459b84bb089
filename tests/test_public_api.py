"""A program written against a release keeps working.

released_api.txt lists every released name, signature and flag. Add lines to it, and lengthen them
with optional parameters; never remove or change what is there.
"""

import inspect
import runpy
from importlib import resources
from pathlib import Path

import numpy as np
import pytest

import meshfree_pum as pum
from meshfree_pum.cli.parser import build_parser

ROOT = Path(__file__).resolve().parents[1]


@pytest.fixture(scope="module")
def reference():
    return runpy.run_path(str(ROOT / "docs" / "make_api.py"))


def current_api(reference):
    for _, things in reference["sections"]():
        for name, thing in things.items():
            yield reference["call"](name, thing)
            members = reference["members"](thing, inherited=True) if inspect.isclass(thing) else {}
            for key, member in members.items():
                yield reference["call"](f"{name}.{key}", member)
    for command, parser in build_parser()._subparsers._group_actions[0].choices.items():
        for flag in parser._option_string_actions:
            yield f"meshfree-pum {command} {flag}"


def test_names_signatures_and_flags_are_the_released_ones(reference):
    released = (ROOT / "tests" / "released_api.txt").read_text(encoding="utf-8").splitlines()
    assert sorted(current_api(reference)) == released


def test_released_attributes_of_instances():
    box = pum.Box([0, 0], [1, 1])
    mesh, points = box.mesh(2), np.array([[0.2, 0.2], [0.8, 0.8]])
    problem = pum.Problem(box, 1.0, 1.0, {"all": pum.Dirichlet(0.0)})
    u = pum.discretize(problem, 0.25).solve()
    attributes = [
        (box, "lower upper dim"),
        (mesh, "points cells regions boundaries"),
        (problem, "domain coefficient source boundary"),
        (pum.Raster(np.ones((2, 2)), box), "values box"),
        (pum.Wells(points, [1, -1]), "points rates radius"),
        (pum.Dirichlet(0.0), "value"),
        (pum.Flux(0.0), "value"),
        (pum.Shepard(points, 1.0), "points radii"),
        (pum.Voronoi(points), "points"),
        (pum.Hats(mesh), "mesh"),
        (pum.Indicators(mesh), "mesh"),
        (pum.Distance(1), "k"),
        (pum.Layers(1), "m"),
        (pum.Clement(), "lumped"),
        (pum.Spectral(), "threshold"),
        (u, "space"),
        (pum.heat(u.space, [0, 1]), "times write"),
    ]
    lost = [
        (thing, n) for thing, names in attributes for n in names.split() if not hasattr(thing, n)
    ]
    assert lost == []


def test_the_api_reference_is_current(reference):
    assert (ROOT / "docs" / "api.md").read_text(encoding="utf-8") == reference["page"]()


def test_the_package_is_typed():
    assert resources.files("meshfree_pum").joinpath("py.typed").is_file()
