"""`check` measures the right constants, and each condition can fail."""

import numpy as np
import pytest
from scipy import linalg, sparse

import meshfree_pum as pum
from meshfree_pum.partitions import sample

SQUARE = pum.Box([0, 0], [1, 1])
HATS = pum.Hats(SQUARE.mesh(4))
CONSTANTS = ["(PU 1) Lipschitz", "(PU 1) condition", "(I1) norm", "(I2) inverse"]
CONSTANTS += ["(I3) C1", "(I3) C2", "(I4) C3"]


def space(n=32, box=SQUARE, backend="skfem"):
    return pum.discretize(pum.Problem(box, 1.0), (box.upper - box.lower).max() / n, backend)


def shepard(n, box=SQUARE):
    return pum.Shepard.covering(box, pum.point_cloud(box, n))


class Own(pum.PU1):
    def __init__(self, change, parent=HATS):
        self.change, self.parent = change, parent

    def evaluate(self, points):
        return self.change(self.parent.evaluate(points).toarray())


class Altered(pum.Interpolation):
    def __init__(self, change):
        self.change = change

    def constraints(self, sampled):
        return self.change(pum.Clement().constraints(sampled).toarray())


def test_for_hats_the_constants_stay_bounded_as_h_halves():
    fine = space(64)
    reports = [
        pum.check(fine, pum.Hats(SQUARE.mesh(n)), pum.Indicators(SQUARE.mesh(n)))
        for n in (4, 8, 16)
    ]
    for report in reports:
        assert report.ok and report.constants["(I4) kappa"] == 1
        # The scaled mass matrix of linear elements has eigenvalues from 1/2 to (d + 2)/2.
        assert report.constants["(PU 1) condition"] == pytest.approx(4, rel=0.01)
        assert report.constants["(PU 1) Lipschitz"] == pytest.approx(2 * np.sqrt(2))
        for name in CONSTANTS:
            assert report.constants[name] < 1.15 * reports[0].constants[name]


def test_the_constants_match_dense_eigenvalues():
    fine, partition = space(14), shepard(7)
    constants = pum.check(fine, partition).constants
    phi, mass = sample(fine, partition).pu1.toarray(), fine.mass.toarray()
    laplacian = fine.stiffness.toarray()
    operator = phi @ (mass @ phi / (mass @ phi).sum(axis=0)).T
    full, semi = laplacian + mass, laplacian + 1e-7 * mass

    def largest(a, b):
        return pytest.approx(np.sqrt(linalg.eigvalsh(a, b)[-1]), rel=0.01)

    assert constants["(I1) norm"] == largest(operator.T @ full @ operator, full)
    assert constants["(I3) C2"] == largest(operator.T @ laplacian @ operator, semi)
    image = operator @ phi
    assert constants["(I2) inverse"] == largest(phi.T @ full @ phi, image.T @ full @ image)
    cells = phi[fine.cell_nodes].any(axis=1).T
    spots = [fine.nodes[np.unique(fine.cell_nodes[own])] for own in cells]
    sizes = phi @ [np.linalg.norm(x[:, None] - x, axis=2).max() for x in spots]
    error = (np.eye(fine.dim) - operator) / sizes[:, None]
    assert constants["(I3) C1"] == largest(error.T @ mass @ error, semi)
    # No preimage, local or not, has less energy than the one of least energy.
    c = mass @ phi / (mass @ phi).sum(axis=0)
    least = linalg.eigvalsh(np.linalg.inv(c.T @ np.linalg.solve(semi, c)), phi.T @ semi @ phi)[-1]
    assert 0.99 * np.sqrt(least) < constants["(I4) C3"] < 3 * np.sqrt(least)


@pytest.mark.parametrize("backend", ["skfem", "skfem-p2", "grid"])
@pytest.mark.parametrize("dim", [1, 2, 3])
def test_the_builtins_pass(dim, backend):
    box = pum.Box([0] * dim, [1] * dim)
    fine, partition = space((0, 80, 16, 6)[dim], box, backend), shepard(8, box)
    for operator in (pum.Clement(), pum.Clement(lumped=True), pum.CellMeans()):
        assert pum.check(fine, partition, pum.Voronoi(partition.points), operator).failures == []


def test_one_function_wide_supports_and_split_clusters_pass():
    assert pum.check(space(8), shepard(1)).failures == []
    assert pum.check(space(), pum.Shepard(shepard(49).points, 0.33)).failures == []
    pixels = np.ones((32, 32))
    pixels[2:30, 11], pixels[16, 20:] = 1e6, 0
    fine = pum.discretize(
        pum.Problem(SQUARE, pum.Raster(pixels, SQUARE), 1, {"all": pum.Dirichlet(0)})
    )
    assert (
        pum.check(fine, pum.split_clusters(fine, shepard(16)), None, pum.Clement(True)).failures
        == []
    )


def test_the_constants_have_no_units():
    here = pum.check(space(16), shepard(9)).constants
    for box in (pum.Box([0, 0], [1e-6, 1e-6]), pum.Box([6e6, 6e6], [6.001e6, 6.001e6])):
        there = pum.check(space(16, box), shepard(9, box))
        assert there.ok
        for name in CONSTANTS:
            assert there.constants[name] == pytest.approx(here[name], rel=1e-3)


def peaks(c):
    return sparse.coo_array((np.ones(25), (c.argmax(axis=0), np.arange(25))), shape=c.shape)


def blend(c):
    return np.column_stack([c[:, 1] + 1e-5 * c[:, 0], c[:, 1:]])


VORONOI = pum.Voronoi(shepard(9).points)
TRUNCATED = pum.Shepard(VORONOI.points, 0.4, lambda q: np.exp(-5 * q**2))


@pytest.mark.parametrize(
    ("arguments", "label", "words"),
    [
        ((Own(lambda v: 1.1 * v),), "(PU 1)", "sum to 1.1 at ("),
        ((Own(lambda v: 2 * v - 1 / 25),), "(PU 1)", "nowhere negative"),
        ((Own(lambda v: v[:, 0]),), "(PU 1)", "two-dimensional"),
        ((Own(lambda v: np.hstack([v, v]) / 2),), "(PU 1)", "linearly dependent"),
        ((pum.Shepard(shepard(49).points, 3.0),), "(PU 1)", "nearly linearly dependent"),
        ((pum.Shepard(VORONOI.points, 0.1),), "(PU 1)", "uncovered"),
        ((pum.Hats(SQUARE.mesh(64)),), "(PU 1)", "too coarse"),
        ((Own(lambda v: v, VORONOI),), "(PU 1)", "jumps by 1 at ("),
        ((TRUNCATED,), "(PU 1)", "not Lipschitz"),
        ((VORONOI,), "(PU 1)", "discontinuous"),
        ((HATS, Own(lambda v: v / 2, VORONOI)), "(PU 2)", "sum to 0.5 at ("),
        ((HATS, Own(lambda v: 2 * v - 1 / 9, VORONOI)), "(PU 2)", "nowhere negative"),
        ((HATS, None, Altered(peaks)), "(I1)", "point value at ("),
        ((HATS, None, Altered(lambda c: c * np.nan)), "(I1)", "finite"),
        ((HATS, None, Altered(lambda c: c[:, [1, *range(1, 25)]])), "(I2)", "singular"),
        ((HATS, None, Altered(blend)), "(I2)", "over the limit"),
        ((HATS, pum.Indicators(HATS.mesh), pum.CellMeans()), "(I2)", "32 cells"),
        ((pum.Hats(SQUARE.mesh(8)), None, Altered(lambda c: c + 1e-4)), "(I3)", "not local"),
        ((pum.Hats(SQUARE.mesh(32)),), "(I4)", "No fine function near ("),
        ((pum.Shepard(shepard(49).points, 0.5),), "(I4)", "over the limit"),
    ],
)
def test_each_condition_can_fail(arguments, label, words):
    report = pum.check(space(), *arguments)
    assert not report.ok
    assert any(f.startswith(label) and words in f for f in report.failures), report
    assert words in str(report)


def test_arguments_of_the_wrong_kind_raise():
    for arguments in [(SQUARE, HATS), (space(), "hats"), (space(), HATS, None, "clement")]:
        with pytest.raises(pum.InputError, match="Pass"):
            pum.check(*arguments)
