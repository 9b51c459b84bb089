"""Partitions that change sign."""

import numpy as np
import pytest

import meshfree_pum as pum
import plain_engine

SQUARE = pum.Box([0, 0], [1, 1])


class MovingLeastSquares(pum.PU1):
    def __init__(self, n):
        self.points, self.radius = SQUARE.mesh(n).points, 2.2 / n

    def evaluate(self, points):
        offsets = (self.points - points[:, None]) / self.radius
        weights = np.maximum(1 - (offsets**2).sum(axis=2), 0) ** 4
        linear = np.concatenate([np.ones((*weights.shape, 1)), offsets], axis=2)
        moments = np.einsum("nj,nja,njb->nab", weights, linear, linear)
        return weights * np.einsum("na,nja->nj", np.linalg.inv(moments)[:, 0], linear)


@pytest.fixture(scope="module")
def fine():
    return pum.discretize(pum.gallery.arc(), 1 / 40)


def test_the_functions_are_corrected_as_they_are(fine):
    pu1 = MovingLeastSquares(6)
    values = pu1.evaluate(fine.nodes)
    space = pum.multiscale_space(fine, pu1, patches=pum.Layers(2))
    inputs = plain_engine.inputs_of(space)
    assert values.min() < -0.01 and abs(inputs.functions - values).max() < 1e-12
    assert abs(space.basis - plain_engine.build(inputs)[0][:, :-1]).max() < 1e-7
    np.testing.assert_allclose(space.basis.sum(axis=1), 1, atol=1e-9)
    assert pum.multiscale_space(fine, pu1, tol=0.01).solve().errors(fine.solve()).energy <= 0.01


def test_check_says_so_and_measures_the_operator_of_a_build(fine):
    pu1 = MovingLeastSquares(6)
    report, used = pum.check(fine, pu1), pum.multiscale_space(fine, pu1).interpolation
    assert len(report.failures) == 1 and "outside the paper's assumptions" in report.failures[0]
    assert report.constants == pum.check(fine, pu1, interpolation=used).constants


def test_check_measures_the_papers_operator_beside_that_of_a_build(fine):
    pu1 = pum.Shepard.covering(SQUARE, pum.point_cloud(SQUARE, 16))
    report = pum.check(fine, pu1)
    for key, operator in [
        ("(I1) norm", pum.Clement()),
        ("(I1) norm of CellMeans", pum.CellMeans()),
    ]:
        assert report.constants[key] == pum.check(fine, pu1, None, operator).constants["(I1) norm"]
