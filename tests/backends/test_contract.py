"""check_backend, on the built-ins, on a stranger's backend and on broken ones."""

import subprocess
import sys

import numpy as np
import pytest
import shapely
import skfem
from skfem.models import laplace, mass

import meshfree_pum as pum
from meshfree_pum_grid import Q1
from meshfree_pum_skfem import P1, P2

SQUARE = pum.Box([0, 0], [1, 1])
OUTSIDE = """
import numpy as np
import meshfree_pum as pum

class Rod(pum.Elements):
    degree = 1
    def __init__(self, mesh):
        self.mesh, self.nodes, self.cell_nodes = mesh, mesh.points, mesh.cells
    def shape(self, xi):
        return np.hstack([1 - xi, xi])
    def stiffness(self, cells, coefficient):
        return np.multiply.outer(coefficient.ravel() / self.mesh.volumes[cells], [[1, -1], [-1, 1]])

class Rods(pum.Backend):
    def elements(self, mesh):
        if mesh.dim > 1:
            raise NotImplementedError
        return Rod(mesh)
"""


@pytest.mark.parametrize(("backend", "degree"), [("skfem", 1), (P2(), 2), (Q1, 1)])
def test_built_ins_pass(backend, degree):
    report = pum.check_backend(backend)
    assert report.ok and report.failures == []
    orders = [report.constants[f"order in {d}D"] for d in (1, 2, 3)]
    assert orders == pytest.approx([degree] * 3, abs=0.1)
    assert "ok" in str(report) and "order in 3D" in str(report)


@pytest.mark.parametrize(
    ("backend", "kind", "element"),
    [
        (P1(), skfem.MeshTri, skfem.ElementTriP1()),
        (P2(), skfem.MeshTri, skfem.ElementTriP2()),
        (P2(), skfem.MeshTet, skfem.ElementTetP2()),
    ],
)
def test_matrices_equal_scikit_fems_own(backend, kind, element):
    mesh = pum.Box([0] * element.dim, [1, 2, 3][: element.dim]).mesh(3)
    fine = pum.discretize(pum.Problem(mesh, 1), backend=backend)
    basis = skfem.Basis(kind(mesh.points.T.copy(), mesh.cells.T.copy()), element)
    np.testing.assert_allclose(fine.nodes, basis.doflocs.T, atol=1e-14)
    assert abs(fine.stiffness - laplace.assemble(basis)).max() < 1e-13
    assert abs(fine.mass - mass.assemble(basis)).max() < 1e-13


def test_outside_backend_is_found_by_name(tmp_path, monkeypatch):
    (tmp_path / "outside_rods.py").write_text(OUTSIDE)
    info = tmp_path / "outside_rods-1.0.dist-info"
    info.mkdir()
    (info / "METADATA").write_text("Metadata-Version: 2.1\nName: outside-rods\nVersion: 1.0\n")
    entries = "[meshfree_pum.backends]\nrods = outside_rods:Rods\nlost = outside_rods:Absent\n"
    (info / "entry_points.txt").write_text(entries)
    monkeypatch.syspath_prepend(tmp_path)

    report = pum.check_backend("rods")
    assert report.ok and "order in 1D" in report.constants and "order in 2D" not in report.constants
    problem = pum.Problem(pum.Box([0], [1]), 1, 2, {"all": pum.Dirichlet(0)})
    assert pum.discretize(problem, 0.25, "rods").solve()([[0.5]]) == pytest.approx(0.25)
    with pytest.raises(pum.InputError, match=r"'fenics' is unknown.*grid.*rods.*skfem-p2"):
        pum.discretize(problem, 0.25, "fenics")
    with pytest.raises(pum.InputError, match="does not load"):
        pum.discretize(problem, 0.25, "lost")
    with pytest.raises(pum.InputError, match="not a Backend"):
        pum.discretize(problem, 0.25, np)
    with pytest.raises(pum.InputError, match="2D"):
        pum.discretize(pum.Problem(SQUARE, 1), 0.25, "rods")


class Broken(pum.Backend):
    """P2 in 2D, with some of its attributes replaced by `faults[name](good elements)`."""

    def __init__(self, **faults):
        self.faults = faults

    def elements(self, mesh):
        if mesh.dim != 2:
            raise NotImplementedError
        good = P2().elements(mesh)
        names = "mesh degree nodes cell_nodes coefficient_points shape stiffness mass"
        parts = {name: getattr(good, name) for name in names.split()}
        parts |= {name: fault(good) for name, fault in self.faults.items()}
        return type("Faulty", (pum.Elements,), parts)()


def unshared(good):
    return np.arange(good.cell_nodes.size).reshape(-1, 6)


def extrapolating(good):
    return lambda cells, a: good.stiffness(cells, 3 * a - 2 * a.mean(axis=1, keepdims=True))


@pytest.mark.parametrize(
    ("condition", "faults"),
    [
        ("`nodes` of shape", {"nodes": lambda e: e.nodes.T}),
        ("`cell_nodes` of shape", {"cell_nodes": lambda e: e.cell_nodes.T}),
        ("`cell_nodes` outside", {"cell_nodes": lambda e: e.cell_nodes + 1}),
        ("no cell uses", {"nodes": lambda e: np.vstack([e.nodes, [9, 9]])}),
        ("positive integer", {"degree": lambda e: 0}),
        ("keep the `mesh`", {"mesh": lambda e: SQUARE.mesh(1)}),
        ("not polynomials of degree 1", {"degree": lambda e: 1}),
        ("shape() returned", {"shape": lambda e: staticmethod(lambda xi: e.shape(xi).T)}),
        ("ZeroDivisionError", {"stiffness": lambda e: lambda *_: 1 / 0}),
        ("partition of unity", {"shape": lambda e: staticmethod(lambda xi: 1.1 * e.shape(xi))}),
        ("nodal basis", {"cell_nodes": lambda e: np.sort(e.cell_nodes, axis=1)}),
        ("continuity", {"cell_nodes": unshared, "nodes": lambda e: e.nodes[e.cell_nodes.ravel()]}),
        ("coefficient points", {"coefficient_points": lambda e: 2 * e.coefficient_points - 1}),
        ("scalar stiffness", {"stiffness": lambda e: lambda _, c, a: e.stiffness(np.sort(c), a)}),
        (
            "diagonal stiffness",
            {
                "stiffness": lambda e: (
                    lambda _, c, a: e.stiffness(c, a[..., 0] if a.ndim == 3 else a)
                )
            },
        ),
        (
            "tensor stiffness",
            {
                "stiffness": lambda e: (
                    lambda _, c, a: e.stiffness(c, a * np.eye(2) if a.ndim == 4 else a)
                )
            },
        ),
        ("ellipticity", {"stiffness": lambda e: staticmethod(extrapolating(e))}),
        ("mass", {"mass": lambda e: lambda _, cells: e.mass(cells) * np.eye(6)}),
        ("convergence", {"coefficient_points": lambda e: e.coefficient_points[::-1]}),
    ],
)
def test_broken_backend_fails(condition, faults):
    report = pum.check_backend(Broken(**faults))
    assert not report.ok
    assert condition in report.failures[0] and report.failures[0].startswith("2D")
    assert report.failures[0] in str(report)


def test_the_model_for_broken_backends_is_sound():
    assert pum.check_backend(Broken()).ok


def test_a_backend_for_no_dimension_fails():
    class Nowhere(pum.Backend):
        def elements(self, mesh):
            raise NotImplementedError

    assert "every dimension" in pum.check_backend(Nowhere()).failures[0]


def test_grid_refuses_other_domains():
    for domain in (shapely.Point(0, 0).buffer(1), SQUARE.mesh(2)):
        with pytest.raises(pum.InputError, match="backend='skfem'"):
            pum.discretize(pum.Problem(domain, 1), 0.1, "grid")


def test_grid_needs_no_scikit_fem():
    script = (
        "import sys; sys.modules['skfem'] = None; import meshfree_pum as pum;"
        "print(pum.discretize(pum.gallery.arc(), 1 / 4, 'grid').stiffness.shape)"
    )
    result = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert result.stdout.strip() == "(25, 25)", result.stderr
