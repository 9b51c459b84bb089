"""Changing a system's coefficient, and storing a system as arrays."""

import io

import meshio
import numpy as np
import pytest
import shapely

import meshfree_pum as pum
from meshfree_pum import Box, Dirichlet, FineSpace, Flux, InputError, Problem, Raster, Wells
from meshfree_pum.storage.fine import system_from_arrays, system_to_arrays
from meshfree_pum_skfem import P1

SQUARE = Box([0, 0], [1, 1])
BOUNDARY = {lambda x: x[:, 0] < 0.1: Dirichlet(lambda x: x[:, 1]), "ymax": Flux(lambda x: x[:, 0])}
ELL = shapely.box(0, 0, 1, 1) - shapely.box(0.6, -1, 2, 0.4)
CASES = [(SQUARE, "skfem"), (ELL, "skfem-p2"), (Box([0] * 3, [1] * 3), "grid")]


def smooth(x):
    return 1 + x[:, 0] ** 2


def with_disc(x):
    inside = np.linalg.norm(x - 0.5, axis=1) < 0.2
    tensor = np.eye(x.shape[1]) + 0.5
    return np.where(inside[:, None, None], tensor, smooth(x)[:, None, None] * np.eye(x.shape[1]))


def restored(fine):
    file = io.BytesIO()
    np.savez(file, **system_to_arrays(fine.system))
    file.seek(0)
    return FineSpace(system_from_arrays(dict(np.load(file, allow_pickle=False))))


@pytest.mark.parametrize(("domain", "backend"), CASES)
def test_a_restored_space_answers_alike(domain, backend):
    fine = pum.discretize(Problem(domain, with_disc, smooth, BOUNDARY), 1 / 6, backend)
    again, d = restored(restored(fine)), fine.mesh.dim
    point = [[0.3] * d]
    raster = Raster(np.arange(2**d).reshape((2,) * d), fine.mesh.bounds)
    for source in (None, 2.0, smooth, raster, Wells(point, 1), Wells(point, 1, 0.1)):
        u, v = fine.solve(source), again.solve(source)
        assert max(u.errors(v)) < 1e-11 and v.estimate() < 1e-11
        assert v(point) == pytest.approx(u(point))
        for where in ("xmin", "all", lambda x: x[:, 1] > 0.5):
            assert v.flux(where) == pytest.approx(u.flux(where))
    assert fine.solve(0).errors(v) == pytest.approx(again.solve(0).errors(u))
    assert again.problem.coefficient(np.full((1, d), 0.5))[0] == pytest.approx(np.eye(d) + 0.5)
    assert repr(again) == repr(fine) and "loaded" in repr(again.problem)
    with pytest.raises(InputError, match="state the Problem again"):
        pum.discretize(again.problem, 0.5)


@pytest.mark.parametrize(("domain", "backend"), CASES)
def test_with_coefficient_equals_a_fresh_system(domain, backend):
    old, fresh = (
        pum.discretize(Problem(domain, a, 1, BOUNDARY), 1 / 8, backend) for a in (smooth, with_disc)
    )
    before = old.solve().values
    system, changed = old.system.with_coefficient(with_disc)
    assert max(FineSpace(system).solve().errors(fresh.solve())) < 1e-11
    assert len(changed) and np.linalg.norm(old.mesh.centroids[changed] - 0.5, axis=1).max() < 0.3
    np.testing.assert_array_equal(FineSpace(old.system).solve().values, before)
    assert len(system.with_coefficient(with_disc)[1]) == 0


def test_holes_must_stay():
    values = np.ones((4, 4))
    values[1, 1] = 0
    fine = pum.discretize(Problem(SQUARE, values, 1, BOUNDARY))
    system = fine.system
    assert len(system.with_coefficient(2 * values)[1]) == 30
    for other in (1.0, values[::-1], values * values[::-1]):
        with pytest.raises(InputError, match="holes"):
            system.with_coefficient(other)


def test_balance_is_kept_as_it_was():
    def bump(x):
        return (x[:, 0] < 0.3137) - 0.3137

    fine = pum.discretize(Problem(SQUARE, 1, bump), 1 / 4)
    assert max(restored(fine).solve().errors(fine.solve())) < 1e-12
    with pytest.raises(InputError, match="balance"):
        restored(pum.discretize(Problem(SQUARE, 1, 1), 1 / 4)).solve()


def test_a_backend_with_its_own_rule_for_the_coefficient_is_restored():
    class Harmonic(pum.Backend):
        def elements(self, mesh):
            linear = P1().elements(mesh)

            class Sampled(pum.Elements):
                degree, nodes, cell_nodes, shape = 1, mesh.points, mesh.cells, linear.shape
                coefficient_points = np.array([[0.25], [0.75]])

                def stiffness(self, cells, a):
                    return linear.stiffness(cells, 1 / (1 / a).mean(axis=1, keepdims=True))

            Sampled.mesh = mesh
            return Sampled()

    fine = pum.discretize(Problem(Box([0], [1]), 2, 1, {"all": Dirichlet(0)}), 0.1, Harmonic())
    again = restored(fine)
    assert again.solve(2).errors(again.solve()) == pytest.approx([1, 1, 1])
    with pytest.raises(InputError, match="afresh"):
        again.system.with_coefficient(smooth)


def test_damaged_arrays_are_refused():
    arrays = system_to_arrays(pum.discretize(Problem(SQUARE, 1, 1, BOUNDARY), 1 / 4).system)
    for name in arrays:
        with pytest.raises(InputError, match="stored"):
            system_from_arrays({key: array for key, array in arrays.items() if key != name})
    for name, array in [
        ("cell_nodes", arrays["cell_nodes"] + 1),
        ("cell_nodes", arrays["cell_nodes"][1:]),
        ("cell_nodes", 1.0 * arrays["cell_nodes"]),
        ("dirichlet_nodes", -1 - arrays["dirichlet_nodes"]),
        ("element_stiffness", np.nan * arrays["element_stiffness"]),
        ("coefficient", np.ones((32, 1, 3))),
    ]:
        with pytest.raises(InputError, match=name):
            system_from_arrays(arrays | {name: array})


def test_a_restored_solution_is_drawn_and_written(tmp_path):
    u = restored(pum.discretize(Problem(ELL, smooth, 1, BOUNDARY), 1 / 4)).solve()
    assert u.plot().has_data()
    u.write(tmp_path / "u.vtu")
    written = meshio.read(tmp_path / "u.vtu").point_data.values()
    assert any(np.allclose(values, u.values) for values in written)
