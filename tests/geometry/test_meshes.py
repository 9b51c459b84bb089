"""Boxes, box meshes, grids and users' meshes."""

import math
import pickle
from itertools import product

import numpy as np
import pytest
from hypothesis import given, strategies as st
from hypothesis.extra.numpy import array_shapes, arrays

from meshfree_pum import Box, InputError, Mesh
from meshfree_pum.geometry import (
    Grid,
    boundary_facets,
    box_mesh,
    mesh_from_arrays,
    mesh_to_arrays,
    pieces,
    refine,
    select_facets,
    submesh,
)

SQUARE = Box([0, 0], [1, 1])
POINTS, CELLS = [[0, 0], [1, 0], [1, 1], [0, 1]], [[0, 1, 2], [0, 2, 3]]
masks = arrays(bool, array_shapes(max_dims=3, max_side=4), fill=st.nothing()).filter(np.any)


def brick(dim):
    return Box([1, -2, 0.5][:dim], [3, 1, 1][:dim])


def vertex_sets(rows):
    return {frozenset(row) for row in rows.tolist()}


def test_diagonals_alternate():
    mesh = Box([0, 0], [3, 2]).mesh((3, 2))
    for cell, (i, j) in zip(mesh.cells, mesh.centroids.astype(int), strict=True):
        diagonal = {(i, j), (i + 1, j + 1)} if (i + j) % 2 == 0 else {(i + 1, j), (i, j + 1)}
        assert diagonal <= set(map(tuple, mesh.points[cell]))


@pytest.mark.parametrize(("dim", "ratio"), list(product((1, 2, 3), (2, 3, 4))))
def test_box_meshes_are_nested(dim, ratio):
    shape = np.array([3, 2, 2][:dim])
    coarse, fine = brick(dim).mesh(shape), brick(dim).mesh(ratio * shape)
    near_corners = 0.99 * fine.points[fine.cells] + 0.01 * fine.centroids[:, None]
    parents = coarse.locate(near_corners.reshape(-1, dim))[0].reshape(-1, dim + 1)
    assert (parents == parents[:, :1]).all()


@given(masks)
def test_structure_agrees_with_the_general_code(mask):
    fast = box_mesh(brick(mask.ndim), mask.shape, mask)
    plain = Mesh(fast.points, fast.cells)
    assert np.array_equal(plain.points, fast.points)
    assert np.allclose(plain.centroids, fast.centroids)
    assert np.allclose(plain.jacobians(), fast.jacobians())
    assert np.allclose(np.linalg.det(plain.jacobians()), fast.volumes * math.factorial(mask.ndim))
    ours, theirs = boundary_facets(fast), boundary_facets(plain)
    assert sorted(zip(ours.cells, ours.sides, strict=True)) == sorted(
        zip(theirs.cells, theirs.sides, strict=True)
    )
    (count, label), (same_count, same_label) = pieces(fast), pieces(plain)
    assert count == same_count == len(set(zip(label, same_label, strict=True)))


@given(masks)
def test_all_ways_to_make_holes_agree(mask):
    box = brick(mask.ndim)
    grid, mesh = Grid(box, mask.shape, mask), box_mesh(box, mask.shape, mask)
    assert np.allclose(grid.centroids, box.lower + (np.argwhere(mask) + 0.5) * grid.spacing)
    corners = np.array(list(product((-0.5, 0.5), repeat=mask.ndim))) * grid.spacing
    assert np.allclose(grid.points[grid.cells], grid.centroids[:, None] + corners)
    assert boundary_facets(grid).areas.sum() == pytest.approx(boundary_facets(mesh).areas.sum())

    full, keep = box.mesh(mask.shape), np.repeat(mask.ravel(), math.factorial(mask.ndim))
    for cut in submesh(full, keep), submesh(Mesh(full.points, full.cells), keep):
        assert len(cut.points) == len(mesh.points) == len(grid.points)
        assert np.array_equal(cut.points[cut.cells], mesh.points[mesh.cells])
        assert cut.bounds == box
    assert np.array_equal(submesh(Grid(box, mask.shape), mask.ravel()).cells, grid.cells)


@pytest.mark.parametrize("build", [box_mesh, Grid])
@pytest.mark.parametrize("shape", [(2, 2), (2, 2, 1), (2, 2, 2)])
def test_corners_and_edges_do_not_connect(build, shape):
    mask = np.zeros(shape, dtype=bool)
    mask.flat[[0, -1]] = True
    mesh = build(brick(len(shape)), shape, mask)
    assert len(mesh.points) == 2 * 2 ** len(shape)
    assert pieces(mesh)[0] == 2


def test_sides_are_those_of_the_full_box():
    mask = np.ones((4, 4), dtype=bool)
    mask[0], mask[3, 0] = False, False
    mesh = box_mesh(SQUARE, 4, mask)
    assert boundary_facets(mesh).areas[select_facets(mesh, "xmax")].sum() == pytest.approx(0.75)
    with pytest.raises(InputError, match="'xmin' is empty"):
        select_facets(mesh, "xmin")


def test_predicates_see_exact_coordinates():
    mesh = Box([0, 0, 0], [0.1, 0.7, 0.3]).mesh(3)
    chosen = select_facets(mesh, lambda p: p[:, 0] == 0.1)
    assert np.array_equal(chosen, select_facets(mesh, "xmax"))
    assert boundary_facets(mesh).areas[chosen].sum() == pytest.approx(0.21)


@pytest.mark.parametrize(
    ("where", "message"),
    [
        ("zmin", "known names are 'cut', 'stray', 'xmin'"),
        ("cut", "interior"),
        ("stray", "not facets of any cell"),
        (lambda p: p[:, 0] > 2, "selects no facet"),
        (lambda p: p[:, 0], "booleans"),
    ],
)
def test_bad_boundaries_are_refused_when_used(where, message):
    mesh = Mesh(POINTS, CELLS, boundaries={"cut": [[2, 0]], "stray": [[1, 3]]})
    for version in mesh, refine(mesh, 0.5):
        with pytest.raises(InputError, match=message):
            select_facets(version, where)


def test_unused_points_are_dropped_and_inputs_copied():
    points, cells = np.array([[9.0, 9.0], *POINTS]), np.array(CELLS) + 1
    mesh = Mesh(
        points, cells, regions={"a": [False, True], "b": [1, 0]}, boundaries={"s": [[2, 1]]}
    )
    points[:], cells[:] = 0, 0
    assert mesh.points.tolist() == POINTS and mesh.cells.tolist() == CELLS
    assert mesh.bounds == SQUARE
    assert {k: v.tolist() for k, v in mesh.regions.items()} == {"a": [1], "b": [0, 1]}
    assert boundary_facets(mesh).centroids[select_facets(mesh, "s")].tolist() == [[0.5, 0]]


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: Box([0, 1], [1, 1]), "lower < upper"),
        (lambda: Box([0, 0], [1, np.inf]), "finite"),
        (lambda: Box([0, 0], [1, 1, 1]), "shapes"),
        (lambda: Box("ab", "cd"), "real numbers"),
        (lambda: SQUARE.mesh(0), "positive whole number"),
        (lambda: SQUARE.mesh(2.5), "positive whole number"),
        (lambda: SQUARE.mesh((2, 2, 2)), "positive whole number"),
        (lambda: SQUARE.mesh(10**5), "limit"),
        (lambda: SQUARE.mesh(1e300), "limit"),
        (lambda: Grid(brick(3), 1000), "limit"),
        (lambda: Grid(SQUARE, 2, np.zeros((2, 2))), "hole"),
        (lambda: Box([6e6], [6e6 + 1e-6]).mesh(1000), "rounding"),
        (lambda: refine(SQUARE.mesh(1), 1e-5), "limit"),
        (lambda: refine(SQUARE.mesh(1), 1e-320), "limit"),
        (lambda: refine(SQUARE.mesh(1), np.nan), "positive length"),
        (lambda: Mesh(np.transpose(POINTS), CELLS), "Transpose"),
        (lambda: Mesh([*POINTS, [np.nan, 0]], CELLS), "row 4"),
        (lambda: Mesh(POINTS, [[0, 1, 2, 3]]), "needs triangles"),
        (lambda: Mesh(np.pad(POINTS, ((0, 0), (0, 1))), CELLS), "constant, drop it"),
        (lambda: Mesh(POINTS, np.empty((0, 3), int)), "n ≥ 1"),
        (lambda: Mesh(POINTS, [[1, 2, 4]]), "index 4"),
        (lambda: Mesh(POINTS, [[0, 1, -1]]), "index -1"),
        (lambda: Mesh(POINTS, [[0, 1, 2.5]]), "whole numbers"),
        (lambda: Mesh(POINTS, [[0, 1, 2], [0, 1]]), "different lengths"),
        (lambda: Mesh(POINTS, [[0, 1, 2], [0, 2, 2]]), "Cell 1 is degenerate"),
        (lambda: Mesh(6e6 + np.outer([0, 1, 3], [0.1, 0.7]), [[0, 1, 2]]), "degenerate"),
        (lambda: Mesh(POINTS, [*CELLS, [2, 1, 0]]), "Cells 0 and 2.*duplicates"),
        (lambda: Mesh(POINTS, [[0, 1, 2], [0, 1, 3]]), "overlap"),
        (lambda: Mesh(POINTS, CELLS, regions={"a": [2]}), "Region 'a'"),
        (lambda: Mesh(POINTS, CELLS, regions={"a": [True]}), "Region 'a'"),
        (lambda: Mesh(POINTS, CELLS, regions={1: [0]}), "strings"),
        (lambda: Mesh(POINTS, CELLS, boundaries={"a": [0, 1, 2]}), "Boundary 'a'"),
        (lambda: Mesh(POINTS, CELLS[:1], boundaries={"a": [[0, 3]]}), "no cell"),
    ],
)
def test_bad_input(make, message):
    with pytest.raises(InputError, match=message):
        make()


def tagged_mesh(dim):
    """A distorted mesh of `brick(dim)`, with its upper half a region and its side xmin a tag."""
    mesh = brick(dim).mesh(2)
    points = mesh.points.copy()
    points[len(points) // 2, 1:] += 0.1
    side = mesh.layout.facet_vertices[select_facets(mesh, "xmin")]
    return Mesh(
        points, mesh.cells, regions={"far": mesh.centroids[:, 0] > 2}, boundaries={"in": side}
    )


@pytest.mark.parametrize("dim", [1, 2, 3])
def test_refinement_keeps_shape_regions_and_tags(dim):
    coarse = tagged_mesh(dim)
    fine = refine(coarse, 0.3)
    Mesh(fine.points, fine.cells)
    corners = fine.points[fine.cells]
    assert 0.15 < np.linalg.norm(corners[:, None] - corners[:, :, None], axis=3).max() <= 0.3
    assert (np.linalg.det(fine.jacobians()) > 0).all()
    assert fine.volumes.sum() == pytest.approx(coarse.volumes.sum())
    assert boundary_facets(fine).areas.sum() == pytest.approx(boundary_facets(coarse).areas.sum())
    assert np.array_equal(fine.regions["far"], np.flatnonzero(fine.centroids[:, 0] > 2))
    assert np.array_equal(select_facets(fine, "in"), select_facets(fine, "xmin"))
    assert refine(fine, 0.3) is fine


def test_tetrahedra_do_not_flatten_under_refinement():
    def flatness(mesh):
        corners = mesh.points[mesh.cells]
        longest = np.linalg.norm(corners[:, None] - corners[:, :, None], axis=3).max(axis=(1, 2))
        return (longest**3 / mesh.volumes).max()

    mesh = Mesh(np.random.default_rng(1).random((4, 3)), [[0, 1, 2, 3]])
    assert flatness(refine(mesh, 0.07)) <= 1.001 * flatness(mesh)


@pytest.mark.parametrize("dim", [1, 2, 3])
def test_submesh_keeps_regions_and_tags(dim):
    mesh = refine(tagged_mesh(dim), 0.9)
    keep = np.random.default_rng(0).random(len(mesh.cells)) < 0.7
    keep[0] = True
    cut = submesh(mesh, keep)
    assert np.allclose(cut.centroids, mesh.centroids[keep])
    assert np.array_equal(cut.regions["far"], np.flatnonzero(cut.centroids[:, 0] > 2))
    assert np.array_equal(select_facets(cut, "in"), select_facets(cut, "xmin"))


@pytest.mark.parametrize(
    "mesh", [tagged_mesh(3), SQUARE.mesh(3), Grid(SQUARE, 2, [[1, 0], [1, 1]])], ids=repr
)
def test_meshes_survive_files_and_pickling(mesh, tmp_path):
    mesh.locate(mesh.points)
    np.savez(tmp_path / "mesh.npz", **mesh_to_arrays(mesh))
    stored = dict(np.load(tmp_path / "mesh.npz", allow_pickle=False))
    for copy in mesh_from_arrays(stored), pickle.loads(pickle.dumps(mesh)):
        assert repr(copy) == repr(mesh) and copy.bounds == mesh.bounds
        assert np.array_equal(copy.points[copy.cells], mesh.points[mesh.cells])
        assert np.array_equal(copy.locate(mesh.centroids)[0], np.arange(len(mesh.cells)))
        for name, facets in mesh.boundaries.items():
            assert vertex_sets(copy.boundaries[name]) == vertex_sets(facets)
    del stored["bounds"]
    with pytest.raises(InputError, match="damaged"):
        mesh_from_arrays(stored)
