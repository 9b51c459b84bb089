"""Geometry changes nothing that belongs to its caller, and holds no more than it was asked for."""

import tracemalloc
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import shapely

from meshfree_pum import Box, Mesh, point_cloud
from meshfree_pum.geometry import (
    Grid,
    box_mesh,
    contains,
    find_cells,
    mesh_from_arrays,
    mesh_polygon,
    mesh_to_arrays,
    pieces,
    refine,
    sample_boundary,
    sample_domain,
    submesh,
)

SQUARE = Box([0, 0], [1, 1])
USES = {
    "contains": lambda polygon: contains(polygon, [[0, 0], [0.99, 0.99]]),
    "sample_domain": lambda polygon: sample_domain(polygon, 50),
    "sample_boundary": lambda polygon: sample_boundary(polygon, 0.3),
    "mesh_polygon": lambda polygon: mesh_polygon(polygon, 0.5),
    "point_cloud": lambda polygon: point_cloud(polygon, 5),
}


@pytest.mark.parametrize("use", USES)
@pytest.mark.parametrize("prepared", [False, True])
def test_a_polygon_is_left_as_it_was(use, prepared):
    polygon = shapely.Point(0, 0).buffer(1)
    if prepared:
        shapely.prepare(polygon)
    before = polygon.wkb
    USES[use](polygon)
    assert shapely.is_prepared(polygon) == prepared and polygon.wkb == before


@pytest.mark.parametrize("prepared", [False, True])
def test_threads_can_share_a_polygon(prepared):
    alone = point_cloud(shapely.Point(0, 0).buffer(1, quad_segs=6000), 10)
    with ThreadPoolExecutor(8) as pool:
        for _ in range(3):
            disc = shapely.Point(0, 0).buffer(1, quad_segs=6000)
            if prepared:
                shapely.prepare(disc)
            for cloud in pool.map(point_cloud, [disc] * 8, [10] * 8):
                assert np.array_equal(cloud, alone)


def test_arrays_are_neither_changed_nor_frozen_nor_kept():
    plain = SQUARE.mesh(2)
    given = {name: array.copy() for name, array in mesh_to_arrays(refine(plain, 0.5)).items()}
    given |= {"mask": np.eye(2, dtype=bool), "keep": np.arange(8) > 2, "far": np.full((1, 2), 3.0)}
    before = {name: array.copy() for name, array in given.items()}
    meshes = [
        Mesh(given["points"], given["cells"]),
        mesh_from_arrays(given),
        Grid(Box(*given["bounds"]), 2, given["mask"]),
        box_mesh(SQUARE, 2, given["mask"]),
        submesh(plain, given["keep"]),
    ]
    find_cells(plain, given["far"], nearest=True)
    for name, array in given.items():
        assert np.array_equal(array, before[name])
        array[...] = 0
    assert [mesh.volumes.sum() for mesh in meshes] == pytest.approx([1, 1, 0.5, 0.5, 5 / 8])
    assert [np.ptp(mesh.points[mesh.cells]) for mesh in meshes] == [1] * 5


def test_a_grid_makes_its_vertices_only_when_asked():
    cube, mask = Box([0] * 3, [1] * 3), np.random.default_rng(0).random((64,) * 3) < 0.8

    def use(mask):
        grid = Grid(cube, mask.shape, mask)
        grid = mesh_from_arrays(mesh_to_arrays(submesh(grid, np.ones(mask.sum(), bool))))
        contains(grid, [[0.5] * 3])
        return repr(grid), pieces(grid)

    use(mask[:4, :4, :4])  # imports and compiles
    tracemalloc.start()
    try:
        use(mask)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < 32 * mask.sum()  # half of what `cells` alone takes
