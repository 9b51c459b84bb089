import numpy as np
import pytest
from hypothesis import given, strategies as st
from hypothesis.extra.numpy import array_shapes, arrays

import meshfree_pum as pum


def effective(values, d=None, scale=1.0, **options):
    d = d or np.ndim(values)
    box = pum.Box(np.zeros(d), scale * np.array([1.0, 2.0, 0.5])[:d])
    return pum.effective_conductivity(pum.Raster(values, box), **options)


def harmonic(values, axis=None):
    return 1 / np.mean(1 / values, axis)


@pytest.mark.parametrize("backend", [None, "fv"])
@pytest.mark.parametrize("d", [1, 2, 3])
@pytest.mark.parametrize(("scale", "unit"), [(1, 1), (1e-6, 1e-15)])
def test_a_laminate_has_the_two_means(backend, d, scale, unit):
    layers = np.array([1, 1e8, 3, 1e-2, 1e8])
    values = np.broadcast_to(layers, (4,) * (d - 1) + (5,))
    exact = [layers.mean()] * (d - 1) + [harmonic(layers)]
    found = effective(unit * values, scale=scale, backend=backend)
    assert found / unit == pytest.approx(exact, rel=1e-9)


def test_a_product_field_has_its_closed_form():
    a, b = np.exp(np.random.default_rng(0).normal(size=(2, 9)))
    exact = [harmonic(a) * b.mean(), a.mean() * harmonic(b)]
    assert effective(np.outer(a, b)) == pytest.approx(exact, rel=1e-9)


@given(arrays(float, array_shapes(max_side=4), elements=st.sampled_from([0, 0.01, 1, 50])))
def test_any_field_lies_between_the_line_and_plane_bounds(values):
    result = effective(values)
    with np.errstate(divide="ignore"):
        for axis, k in enumerate(result):
            planes = np.moveaxis(values, axis, 0).reshape(values.shape[axis], -1).mean(axis=1)
            assert harmonic(values, axis).mean() * (1 - 1e-9) <= k <= harmonic(planes) * (1 + 1e-9)


def test_holes_islands_and_corners():
    values = np.zeros((6, 6))
    values[:, 1] = 3.0
    values[2:4, 3] = values[0, 5] = 100.0
    assert effective(values) == pytest.approx([0.5, 0], abs=1e-12)
    assert effective(np.eye(4)).tolist() == [0, 0]
    assert effective(np.zeros((2, 2))).tolist() == [0, 0]


def test_tensors():
    diagonal = np.exp(np.random.default_rng(0).normal(size=(5, 1, 2))).repeat(3, axis=1)
    exact = [harmonic(diagonal[..., 0]), diagonal[..., 1].mean()]
    assert effective(diagonal, 2) == pytest.approx(exact)
    assert effective(diagonal[..., None] * np.eye(2), 2) == pytest.approx(exact)
    # Insulated sides stop a part of the sideways flow: between 1 / (A⁻¹)_aa and A_aa.
    turned = effective(np.broadcast_to([[2.0, 1.0], [1.0, 2.0]], (8, 8, 2, 2)), 2)
    assert ((turned > 1.5) & (turned < 1.99)).all()


@pytest.mark.parametrize("shape", [(9, 8), (6, 7, 5)])
@pytest.mark.parametrize("backend", ["grid", "skfem"])
def test_it_is_the_flux_of_the_backend(shape, backend):
    random, d = np.random.default_rng(0), len(shape)
    # So many holes leave voxels that touch only at an edge or a corner.
    solid = random.random(shape) < 0.6
    solid[2] = solid[:, 2] = True  # a path along every axis
    values = np.exp(2 * random.normal(size=(*shape, d))) * solid[..., None]
    raster = pum.Raster(values, pum.Box(np.zeros(d), [1.0, 2.0, 0.5][:d]))
    found, sides = pum.effective_conductivity(raster, backend=backend), raster.box.upper
    assert found.all()
    for name, k, side in zip("xyz", found, sides, strict=False):
        boundary = {f"{name}min": pum.Dirichlet(1.0), f"{name}max": pum.Dirichlet(0.0)}
        u = pum.discretize(pum.Problem(raster.box, raster, 0.0, boundary), backend=backend).solve()
        assert k == pytest.approx(u.flux(f"{name}min") * side**2 / sides.prod(), rel=1e-9)


def test_spe10_agrees_with_a_flux_and_lies_between_the_means(data):
    problem = pum.gallery.spe10_layer(data / "spe10/model2.npz", 85)
    raster = problem.coefficient
    k = pum.effective_conductivity(raster)
    assert ((harmonic(raster.values) < k) & (k < raster.values.mean())).all()
    flux = pum.discretize(problem, backend="grid").solve().flux("ymin")
    assert k[1] == pytest.approx(flux * 2200 / 1200, rel=1e-8)


def test_bad_input_is_refused():
    with pytest.raises(pum.InputError, match="needs a Raster"):
        pum.effective_conductivity(np.ones((2, 2)))
    with pytest.raises(pum.InputError, match="tol"):
        effective([1.0], tol=0)
    with pytest.raises(pum.InputError, match="-1"):
        effective([1.0, -1.0])
    with pytest.raises(pum.InputError, match="nowhere"):
        effective([0.0], backend="nowhere")
