"""The partition's functions times polynomials."""

import math

import numpy as np
import pytest

import meshfree_pum as pum
import plain_engine


def shepard(box, count):
    return pum.Shepard.covering(box, pum.point_cloud(box, count))


@pytest.mark.parametrize(("dim", "degree"), [(1, 3), (2, 0), (2, 2), (3, 1)])
def test_the_ideal_space_is_exact_for_polynomial_sources(dim, degree):
    box = pum.Box([5] * dim, [7] * dim)
    rough = np.random.default_rng(0).lognormal(0, 1, ({1: 60, 2: 20, 3: 8}[dim],) * dim)
    fine = pum.discretize(
        pum.Problem(box, rough, boundary={"xmin": pum.Dirichlet(0)}), backend="grid"
    )
    options = {"interpolation": pum.Polynomials(degree), "patches": pum.Distance(math.inf)}
    space = pum.multiscale_space(fine, shepard(box, 5), **options)
    assert space.dim == 5 * math.comb(degree + dim, dim)
    # The moments are taken with the nodes' volumes, so such loads vanish on the fine scales.
    load = fine.mass.sum(axis=1) * (fine.nodes.sum(axis=1) - 6.3 * dim) ** degree
    assert space.solve(load).errors(fine.solve(load)).energy < 1e-8


def test_each_degree_gains_on_an_unseen_source_and_on_eigenvalues():
    fine = pum.discretize(pum.gallery.arc(), 1 / 64)
    cloud, errors = shepard(fine.problem.domain, 100), []

    def source(x):
        return np.cos(3 * np.pi * x[:, 0]) * np.cos(np.pi * x[:, 1])

    for degree in range(3):
        space = pum.multiscale_space(fine, cloud, interpolation=pum.Polynomials(degree))
        errors.append(space.solve(source).errors(fine.solve(source)).energy)
    assert errors[1] < errors[0] / 4 and errors[2] < min(errors[1] / 4, 2e-3)
    assert pum.eigenpairs(space, 11)[0] == pytest.approx(pum.eigenpairs(fine, 11)[0], rel=0.01)
    basis = plain_engine.build(plain_engine.inputs_of(space))[0][:, :-1]
    assert abs(space.basis - basis).max() < 1e-5 * abs(basis).max()


def test_dependent_products_and_bad_degrees_are_refused():
    fine = pum.discretize(pum.gallery.arc(), 1 / 32)
    with pytest.raises(pum.InputError, match=r"Hats.*linearly dependent"):
        pum.multiscale_space(
            fine, pum.Hats(fine.problem.domain.mesh(4)), interpolation=pum.Polynomials(1)
        )
    for degree in (-1, 1.5, True, 7):
        with pytest.raises(pum.InputError, match="degree"):
            pum.Polynomials(degree)
