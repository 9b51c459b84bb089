"""`split_clusters` holds the functions that are constant on clusters, and so beats contrast."""

import numpy as np
import pytest
import tifffile

import meshfree_pum as pum

WALLS = {"all": pum.Dirichlet(0)}


def channels(dim, values=(1e6, 1e6), backend="skfem", scale=1.0):
    """Two long channels, side by side, and a speck."""
    n, box = {1: 48, 2: 32, 3: 12}[dim], pum.Box([0] * dim, [1] * dim)
    pixels = np.ones((n,) * dim)
    if dim == 1:
        pixels[6:20], pixels[24:40] = values
    else:
        pixels[(slice(1, -1), *[n // 3] * (dim - 1))] = values[0]
        pixels[(slice(1, -1), *[n // 3 + 3] * (dim - 1))] = values[1]
    pixels[(-2,) * dim] = values[0]
    problem = pum.Problem(box, pum.Raster(scale * pixels, box), 1.0, WALLS)
    return pum.discretize(problem, backend=backend), box


def misfit(fine, partition, cells):
    """How far the nodal indicator of these cells is from the partition's span."""
    target = np.isin(np.arange(fine.dim), fine.cell_nodes[cells])
    values = partition.evaluate(fine.nodes).toarray()
    np.testing.assert_allclose(values.sum(axis=1), 1)
    return abs(values @ np.linalg.lstsq(values, 1.0 * target)[0] - target).max()


def first_channel(fine):
    x, dim = fine.mesh.centroids, fine.mesh.dim
    return (fine.operator.conductivity > 2) & (x[:, min(1, dim - 1)] < (0.45 if dim == 1 else 0.41))


@pytest.mark.parametrize("backend", ["skfem", "skfem-p2", "grid"])
@pytest.mark.parametrize("dim", [1, 2, 3])
def test_each_large_cluster_is_in_the_span(dim, backend):
    fine, box = channels(dim, backend=backend)
    for parent in (pum.Hats(box.mesh(2)), pum.Shepard.covering(box, pum.point_cloud(box, 8))):
        split = pum.split_clusters(fine, parent)
        assert misfit(fine, split, first_channel(fine)) < 1e-9
        speck = (fine.operator.conductivity > 2) & (fine.mesh.centroids.min(axis=1) > 0.84)
        assert misfit(fine, split, speck) > 0.3


def test_several_thresholds_find_clusters_of_several_levels():
    fine, box = channels(2, (1e3, 1e8))
    hats = pum.Hats(box.mesh(3))
    assert misfit(fine, pum.split_clusters(fine, hats), first_channel(fine)) > 0.3
    assert misfit(fine, pum.split_clusters(fine, hats, [1e5, 30]), first_channel(fine)) < 1e-9


def test_the_default_threshold_has_no_units_and_a_constant_splits_nothing():
    (fine, box), (tiny, _) = channels(2), channels(2, scale=1e-15)
    hats = pum.Hats(box.mesh(3))
    here, there = (pum.split_clusters(f, hats).evaluate(fine.nodes) for f in (fine, tiny))
    assert abs(here - there).max() < 1e-12
    plain = pum.split_clusters(channels(2, (1, 1))[0], hats).evaluate(fine.nodes)
    assert abs(plain - hats.evaluate(fine.nodes)).max() < 1e-12


@pytest.mark.parametrize("thresholds", [-1, np.nan, "high", [[1, 2]]])
def test_bad_thresholds_are_refused(thresholds):
    fine, box = channels(1)
    with pytest.raises(pum.InputError, match=r"runs from 1 to 1e\+06"):
        pum.split_clusters(fine, pum.Hats(box.mesh(3)), thresholds)


def image_error(image, phase, contrast, n, split):
    box = pum.Box([0, 0], [1, 1])
    raster = pum.Raster(np.where(image == phase, contrast, 1.0), box)
    fine = pum.discretize(pum.Problem(box, raster, 1.0, WALLS))
    pu1 = pum.Shepard.covering(box, pum.point_cloud(box, n))
    space = pum.multiscale_space(
        fine,
        pum.split_clusters(fine, pu1) if split else pu1,
        patches=pum.Distance(1.3),
        interpolation=pum.Clement(lumped=True),
    )
    assert space.dim <= 2.5 * n and space.patch_share < 0.3
    return space.solve().errors(fine.solve()).energy


@pytest.mark.parametrize(("phase", "contrast"), [(85, 1e2), (85, 1e8), (170, 1e8), (255, 1e8)])
def test_the_error_on_a_microstructure_does_not_grow_with_the_contrast(data, phase, contrast):
    image = tifffile.imread(data / "images" / "three_phase_518.tiff")[:96, :96]
    assert image_error(image, phase, contrast, 100, split=True) < 0.025


def test_without_splitting_it_does(data):
    image = tifffile.imread(data / "images" / "three_phase_518.tiff")[:96, :96]
    assert image_error(image, 85, 1e8, 100, split=False) > 0.1
