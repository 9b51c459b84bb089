"""Gradients and flux densities: against closed forms, in files and in pictures."""

import meshio
import numpy as np
import pytest
from matplotlib.figure import Figure

import meshfree_pum as pum
from meshfree_pum import Dirichlet, plot

SQUARE = pum.Box([0, 0], [1, 1])
POINTS = np.random.default_rng(0).random((300, 2))
ORDERS = {"skfem": 1, "skfem-p2": 2, "grid": 1, "fv": 1}
ACROSS = {"xmin": Dirichlet(1), "xmax": Dirichlet(0)}


def observed_orders(problem, backend, gradient, flux):
    solutions = [pum.discretize(problem, h, backend).solve() for h in (1 / 8, 1 / 32)]
    errors = [
        [
            np.linalg.norm(u.gradient(POINTS) - gradient),
            np.linalg.norm(u.flux_density(POINTS) - flux),
        ]
        for u in solutions
    ]
    return np.log2(np.divide(*errors)) / 2


@pytest.mark.parametrize("backend", ORDERS)
def test_fields_converge_at_the_order_of_the_element(backend):
    def a(x):
        return np.exp(x[:, 0])[:, None, None] * np.diag([1, 2])

    def exact(x):
        return np.exp(x[:, 0]) * np.sin(x[:, 1])

    e, y = np.exp(POINTS[:, :1]), POINTS[:, 1]
    gradient = e * np.column_stack([np.sin(y), np.cos(y)])
    problem = pum.Problem(SQUARE, a, 0, {"all": Dirichlet(exact)})
    orders = observed_orders(problem, backend, gradient, e * [1, 2] * gradient)
    assert orders == pytest.approx([ORDERS[backend]] * 2, abs=0.2)


@pytest.mark.parametrize("backend", ["skfem", "skfem-p2", "grid"])
def test_so_do_the_stresses_of_a_graded_body(backend):
    def young(x):
        return np.exp(x[:, 0])

    pulled = {"xmin": Dirichlet(0), "xmax": pum.Flux((np.e**2, 0))}
    problem = pum.Elasticity(SQUARE, young, 0, (lambda x: -2 * young(x) ** 2, 0), pulled)
    strain = young(POINTS)[:, None, None] * np.diag([1, 0])
    orders = observed_orders(problem, backend, strain, strain**2)
    assert orders == pytest.approx([ORDERS[backend]] * 2, abs=0.2)


def test_a_jump_inside_a_quadratic_cell_never_turns_the_flow_round():
    problem = pum.Problem(SQUARE, lambda x: 1 + 1e3 * (x[:, 1] > 0.37), 0, ACROSS)
    u = pum.discretize(problem, 0.25, "skfem-p2").solve()
    assert ((u.flux_density(POINTS) * u.gradient(POINTS)).sum(axis=1) > 0).all()


@pytest.mark.parametrize("backend", ORDERS)
def test_both_kinds_of_space_agree_and_fields_add(backend):
    a = np.random.default_rng(0).lognormal(size=(16, 16))
    fine = pum.discretize(pum.Problem(SQUARE, a, 1, ACROSS), backend=backend)
    u, v = pum.multiscale_space(fine, tol=1e-6).solve(), fine.solve()
    assert u.flux_density(POINTS[:3]) == pytest.approx(v.flux_density(POINTS)[:3], abs=1e-3)
    assert (u - 3 * v).gradient(POINTS) == pytest.approx(-2 * v.gradient(POINTS), abs=1e-3)


def test_on_a_deck_the_flow_passes_through_the_net_thickness(tmp_path):
    (tmp_path / "a.data").write_text(
        "DIMENS\n 3 2 2 /\nDXV\n 1 2 5 /\nDYV\n 1 3 /\nDZV\n 2 1 /\nTOPS\n 6*0 /\n"
        "PERMX\n 12*10 /\nNTG\n 12*0.4 /\n"
    )
    deck = pum.read_deck(tmp_path / "a.data")
    u = pum.discretize(pum.Problem(deck.box, deck, 0, ACROSS)).solve()
    assert u.gradient(deck.centres) == pytest.approx(np.tile([-1 / 8, 0, 0], (12, 1)))
    assert u.flux_density(deck.centres) == pytest.approx(np.tile([-0.5, 0, 0], (12, 1)))


@pytest.mark.parametrize("backend", ORDERS)
def test_files_and_pictures_show_the_flow_downhill(backend, tmp_path):
    layers = np.array([[2.0, 0, 6]] * 4)
    u = pum.discretize(pum.Problem(SQUARE, layers, 0, ACROSS), backend=backend).solve()
    u.write(tmp_path / "u.vtu")
    data = meshio.read(tmp_path / "u.vtu").cell_data
    assert data["flux"][0] == pytest.approx(np.outer(data["conductivity"][0], [1, 0, 0]))
    ax = plot.flux(u, Figure().subplots(), resolution=30)
    assert ax.images[0].get_array()[:, 5].filled(0) == pytest.approx(np.repeat([2, 0, 6], 10))
    for line in ax.collections[0].get_segments():
        assert line[-1, 0] >= line[0, 0] and (abs(line[:, 1] - 0.5) > 1 / 6).all()
    assert len(ax.patches) > 5


@pytest.mark.parametrize("backend", ["skfem", "skfem-p2", "grid"])
def test_files_and_pictures_show_a_stretched_body(backend, tmp_path):
    grips = {"xmin": Dirichlet((0, None)), "ymin": Dirichlet((None, 0)), "xmax": pum.Flux((2, 0))}
    u = pum.discretize(pum.Elasticity(SQUARE, 100, 0.25, 0, grips), 0.5, backend).solve()
    strain, mises = np.array([0.01875, -0.00625, 0]), np.sqrt(3.25)
    u.write(tmp_path / "u.vtu")
    file = meshio.read(tmp_path / "u.vtu")
    assert file.point_data["displacement"] == pytest.approx(file.points * strain)
    assert abs(file.cell_data["stress"][0] - np.diag([2, 0, 0.5]).ravel()).max() < 1e-12
    assert file.cell_data["von_mises"][0] == pytest.approx(mises)
    picture = plot.deformed(u, Figure().subplots(), scale=10, resolution=10).collections[0]
    assert picture.get_coordinates().data[-1, -1] == pytest.approx(0.95 * (1 + 10 * strain[:2]))
    assert picture.get_array().data == pytest.approx(mises)
    size = u.plot(Figure().subplots(), resolution=10).images[0].get_array()
    assert size.max() == pytest.approx(0.95 * np.linalg.norm(strain))
    with pytest.raises(pum.InputError, match=r"Use plot\.deformed"):
        plot.flux(u)
