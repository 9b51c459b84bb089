"""`parametrized`, against problems that state the scaled coefficient themselves."""

import numpy as np
import pytest
from hypothesis import given, settings, strategies as st

import meshfree_pum as pum
from meshfree_pum import Dirichlet, InputError

SQUARE = pum.Box([0, 0], [1, 1])
SIDES = ["xmin", "xmax", "ymin", "ymax"]
THETA = np.array([0.6, 1.5, 2.0, 0.9])


class Bilinear(pum.PU2):
    def evaluate(self, points):
        x, y = points[:, :2].T.clip(0, 1)
        return np.column_stack([(1 - x) * (1 - y), x * (1 - y), (1 - x) * y, x * y])


def fluxes(u):
    return np.array([u.flux(side) for side in SIDES])


@pytest.fixture(scope="module")
def family(case):
    return case.space().parametrized(Bilinear())


def test_ones_give_the_space_itself(case, family):
    u, expected = family(np.ones(4)).solve(), case.space().solve()
    assert u.values == pytest.approx(expected.values, abs=1e-9)
    assert fluxes(u) == pytest.approx(fluxes(expected), abs=1e-9)


def test_the_fine_space_has_the_scaled_coefficient(case, family):
    """Only the conduction is scaled: cell by cell, or on finite volumes face by face."""
    base, fine = case.space().fine, family(THETA).fine
    if case.name in ("fv", "deck"):
        links = base.stiffness.tocoo()
        i, j = (index[links.row != links.col] for index in (links.row, links.col))
        factors = Bilinear().evaluate((base.nodes[i] + base.nodes[j]) / 2) @ THETA
        assert fine.stiffness[i, j] == pytest.approx(base.stiffness[i, j] * factors)
        return
    if case.name in ("grid", "elastic"):
        centres = (np.indices((12, 12)).reshape(2, -1).T + 0.5) / 12
        stated = case.make(m=(Bilinear().evaluate(centres) @ THETA).reshape(12, 12))
    else:
        fine, stated = family(np.full(4, 3.0)).fine, case.make(m=3.0)
    assert abs(fine.stiffness - stated.stiffness).max() < 1e-10
    assert fine.solve().flux_density(case.points()) == pytest.approx(
        stated.solve().flux_density(case.points())
    )


def test_a_member_is_the_galerkin_method_and_knows_its_error(case, family):
    space = family(THETA)
    projected = space.basis.T @ space.fine.stiffness @ space.basis
    assert abs(space.stiffness - projected).max() < 1e-10 * abs(projected).max()
    for boundary in None, case.numbers, case.functions:
        u, exact = space.solve(boundary=boundary), space.fine.solve(boundary=boundary)
        error = u.errors(exact).energy
        assert error < 0.12
        assert u.estimate() == pytest.approx(error, rel=0.15, abs=1e-9)
        assert fluxes(u) == pytest.approx(fluxes(exact), abs=0.01 * abs(fluxes(exact)).max())
    polished = space.solve(boundary=boundary, tol=1e-8)
    assert polished.errors(exact).energy < 1e-8
    assert fluxes(polished) == pytest.approx(fluxes(exact), abs=1e-6)


def test_the_jacobian_against_finite_differences(case, family):
    points, sources = case.points(3), [None, (1.0, 2.0) if case.elastic else 2.0]
    sources.append(pum.Wells(case.points(4)[3:], case.wells.rates))

    def readings(theta):
        return np.array([u(points) for u in family(theta).solve_many(sources)])

    slopes = [(readings(THETA + step) - readings(THETA - step)) / 2e-5 for step in 1e-5 * np.eye(4)]
    jacobian = family.jacobian(THETA, sources, points)
    assert jacobian.shape == ((3, 3, 2, 4) if case.elastic else (3, 3, 4))
    assert jacobian == pytest.approx(np.stack(slopes, axis=-1), abs=1e-6 * abs(jacobian).max())


def test_a_loaded_space_makes_the_same_family(case, family, tmp_path):
    case.space().save(tmp_path / "space.pum")
    loaded = pum.load(tmp_path / "space.pum").parametrized(Bilinear())
    u, expected = loaded(THETA).solve(), family(THETA).solve()
    assert u.values == pytest.approx(expected.values, abs=1e-9)
    assert fluxes(u) == pytest.approx(fluxes(expected), abs=1e-9)
    assert u.estimate() == pytest.approx(expected.estimate(), rel=0.1, abs=1e-9)


@pytest.mark.parametrize("name", ["skfem", "fv", "elastic"])
def test_a_sample_stays_coarse(case_named, name, stays_coarse):
    case = case_named(name)
    family, points = case.space("classical").parametrized(Bilinear()), case.points()

    def sample(theta):
        space = family(theta)
        both = space.solve(), space.solve(case.wells, boundary=case.numbers)
        family.jacobian(theta, [None, case.wells], points)
        return np.array([np.append(fluxes(u), u(points)) for u in both])

    sample(np.ones(4))
    exact = family(THETA).fine.solve()
    expected = np.append(fluxes(exact), exact(points))
    stays_coarse()
    assert sample(THETA)[0] == pytest.approx(expected, abs=0.02 * abs(expected).max())


@pytest.fixture(scope="module", params=["faint", "floating", "elastic", "elements"])
def loose(request):
    """A family on a body that little or nothing holds, with a load and the power of θ in u."""
    rock, wells = np.random.default_rng(0).lognormal(0, 1, (8, 8)), [[0.2, 0.3], [0.8, 0.3]]
    source = pum.Wells(wells, [1, -1])
    problem = pum.Problem(SQUARE, rock, source, reaction=1e-9 * (request.param == "faint"))
    if request.param == "elastic":
        problem = pum.Elasticity(SQUARE, rock, 0.3, pum.Wells(wells, [[1, 0], [-1, 0]]))
    fine = pum.discretize(problem, 1 / 16, "grid")
    if request.param == "elements":
        x, cells = np.linspace(0, 1, 65)[:, None], np.arange(64)[:, None] + [0, 1]
        stiffness, mass = (
            rock.reshape(-1, 1, 1) * [[1, -1], [-1, 1]],
            np.tile(np.eye(2), (64, 1, 1)),
        )
        fine = pum.FineSpace.from_elements(x, cells, stiffness, mass, load=x[:, 0] - 0.5)
    box = pum.Box([0], [1]) if request.param == "elements" else SQUARE
    space = pum.multiscale_space(fine, pum.Hats(box.mesh(4)), tol=0.05)
    return space, space.parametrized(pum.Hats(box.mesh(1)))


@settings(max_examples=5)
@given(st.floats(-3, 3))
def test_a_uniform_factor_divides_the_solution(loose, exponent):
    space, family = loose
    u, expected = family(np.full(family.size, 10**exponent)).solve(), space.solve()
    assert (10**exponent * u).errors(expected).h1 < 1e-5


def test_a_loose_body_is_solved_and_differentiated(loose):
    family, points = loose[1], [[0.1, 0.9], [0.5, 0.5]]
    theta = THETA[: family.size]
    u = family(theta).solve()
    assert u.estimate() == pytest.approx(u.errors(u.space.fine.solve()).energy, rel=0.15)
    assert u.estimate() < 0.25
    if family.size == 4:
        ahead, behind = (family(theta + step).solve()(points) for step in (0.01, -0.01))
        slope = family.jacobian(theta, [None], points)[0].sum(axis=-1)
        assert slope == pytest.approx((ahead - behind) / 0.02, abs=2e-3 * abs(slope).max())


def test_layers_in_series():
    rod = pum.Box([0], [1])
    problem = pum.Problem(rod, 2.0, 0.0, {"xmin": Dirichlet(1), "xmax": Dirichlet(0)})
    space = pum.multiscale_space(pum.discretize(problem, 1 / 64), pum.Hats(rod.mesh(8)))
    member = space.parametrized(pum.Indicators(rod.mesh(4)))(THETA)
    assert member.solve(tol=1e-9).flux("xmin") == pytest.approx(2 / np.mean(1 / THETA))


def test_a_member_has_eigenpairs(case_named):
    space = case_named("grid").space().parametrized(Bilinear())(THETA)
    values, exact = (pum.eigenpairs(each, 2)[0] for each in (space, space.fine))
    assert np.all((exact < values) & (values < 1.03 * exact))


@pytest.mark.parametrize(
    ("theta", "message"),
    [
        (np.ones(3), r"shape \(3,\), but the family has 4"),
        (1.0, "shape"),
        ([1, 0, 1, 1], r"theta\[1\] is 0"),
        ([1, 1, -2, 1], r"theta\[2\] is -2"),
        ([1, 1, 1, np.nan], r"theta\[3\] is nan"),
        ([np.inf, 1, 1, 1], r"theta\[0\] is inf"),
        ([1e-7, 1, 1, 1e7], "ratio"),
        ("abcd", "real number"),
    ],
)
def test_a_bad_theta_is_refused(case_named, theta, message):
    family = case_named("grid").space().parametrized(Bilinear())
    for call in family, lambda theta: family.jacobian(theta, [None], [[0.5, 0.5]]):
        with pytest.raises(InputError, match=message):
            call(theta)


def test_a_theta_far_from_the_space_is_estimated_and_polished():
    problem = pum.Problem(SQUARE, 1.0, 1.0, {"xmin": pum.Robin(1.0)})
    hats = pum.Hats(SQUARE.mesh(2))
    space = pum.multiscale_space(pum.discretize(problem, 1 / 8), hats)
    family = space.parametrized(pum.Indicators(SQUARE.mesh(1)))
    member = family([1e4, 1e4])
    u = member.solve()
    assert u.estimate() == pytest.approx(u.errors(member.fine.solve()).energy, rel=0.15)
    assert member.solve(tol=1e-6)([[0.5, 0.5]]) == pytest.approx(1, rel=1e-3)


def test_other_refusals(case_named, tmp_path):
    space = case_named("grid").space()
    family = space.parametrized(Bilinear())
    member = family(THETA)
    for call, message in [
        (lambda: space.parametrized(4), "partition of unity"),
        (lambda: family.jacobian(THETA, 1.0, [[0.5, 0.5]]), "list of sources"),
        (lambda: family.jacobian(THETA, [1.0], [[2.0, 0.5]]), "outside"),
        (lambda: member.save(tmp_path / "member.pum"), "Save that space"),
        (lambda: member.updated(1.0), "member of a family"),
        (lambda: member.parametrized(Bilinear()), "member of a family"),
    ]:
        with pytest.raises(InputError, match=message):
            call()
