"""Mesh files: real ones, ones as people save them, and damaged ones."""

import struct
import sys
import warnings
from concurrent.futures import ThreadPoolExecutor

import meshio
import numpy as np
import pytest

from meshfree_pum import AccuracyWarning, Box, InputError, read_mesh
from meshfree_pum.geometry import Grid, boundary_facets, refine, select_facets

# The unit square. A triangle and a side are each in two groups, and group 9 has no name.
VERSION_2 = """$MeshFormat
2.2 0 8
$EndMeshFormat
$PhysicalNames
3
1 1 "Süd"
2 1 "rock"
2 2 "lower part"
$EndPhysicalNames
$Nodes
5
1 0 0 7
2 1 0 7
3 1 1 7
4 0 1 7
5 8 8 8
$EndNodes
$Elements
6
1 1 2 1 1 1 2
2 1 2 9 1 1 2
3 1 2 9 2 2 3
4 2 2 1 1 1 2 3
5 2 2 2 1 1 2 3
6 2 2 1 2 1 3 4
$EndElements
"""
# The same; one name serves in two dimensions, and one curve is in no group.
VERSION_4 = """$MeshFormat
4.1 0 8
$EndMeshFormat
$PhysicalNames
2
1 1 "a"
2 1 "a"
$EndPhysicalNames
$Entities
0 2 1 0
1 0 0 0 1 0 0 3 1 -8 9 0
2 1 0 0 1 1 0 0 0
1 0 0 0 1 1 0 1 1 2 1 2
$EndEntities
$Nodes
1 4 1 4
2 1 0 4
1
2
3
4
0 0 0
1 0 0
1 1 0
0 1 0
$EndNodes
$Elements
3 3 1 3
1 1 1 1
1 1 2
1 2 1 1
2 2 3
2 1 3 1
3 1 2 3 4
$EndElements
"""
CUBE = Box([0, 0, 0], [1, 1, 1])


@pytest.fixture
def read(tmp_path):
    """Read bytes, or a meshio mesh written in the format of `suffix`."""

    def read(content, suffix=".msh", **options):
        path = tmp_path / f"mesh{suffix}"
        if isinstance(content, meshio.Mesh):
            content.write(path, **options)
        else:
            path.write_bytes(content.encode() if isinstance(content, str) else content)
        return read_mesh(path)

    return read


def sizes(groups):
    return {name: len(members) for name, members in groups.items()}


def area(mesh, where):
    return boundary_facets(mesh).areas[select_facets(mesh, where)].sum()


@pytest.mark.parametrize(
    ("name", "cells", "regions", "boundaries"),
    [
        ("annulus", (98, 3), {"all": 98}, {"inter": 7, "exter": 15}),
        ("box", (1105, 4), {"all": 1105}, {"front": 104, "back": 104, "top": 104}),
        ("ex28", (1178, 3), {}, {}),
        ("mixedtriquad", (16 + 2 * 36, 3), {"domain": 88}, {"boundary": 22}),
        (
            "oriented_squares",
            (266, 3),
            {"poly_box": 16, "background": 250},
            {"poly_exterior": 8, "poly_box___background": 8},
        ),
        ("quadratic_tri", (4 * 119, 3), {}, {}),
        ("tagged_gmsh4", (80, 3), {"all": 80}, {"tagged": 8, "test": 8}),
    ],
)
def test_real_files(data, capfd, name, cells, regions, boundaries):
    mesh = read_mesh(data / "meshes" / f"{name}.msh")
    assert mesh.cells.shape == cells
    assert sizes(mesh.regions) == regions and sizes(mesh.boundaries) == boundaries
    assert capfd.readouterr() == ("", "")


def test_real_tags_lie_where_they_should(data):
    ring = refine(read_mesh(data / "meshes" / "annulus.msh"), 0.05)
    assert area(ring, "inter") == pytest.approx(7 * 0.2 * np.sin(np.pi / 7))
    assert area(ring, "exter") == pytest.approx(15 * np.sin(np.pi / 15))
    assert area(read_mesh(data / "meshes" / "box.msh"), "top") == pytest.approx(1)
    mixed = read_mesh(data / "meshes" / "mixedtriquad.msh")
    assert area(mixed, "boundary") == pytest.approx(area(mixed, "all"))
    disc = read_mesh(data / "meshes" / "quadratic_tri.msh")
    assert disc.volumes.sum() == pytest.approx(46 / 8 * np.sin(2 * np.pi / 46))
    squares = read_mesh(data / "meshes" / "oriented_squares.msh")
    assert squares.volumes[squares.regions["poly_box"]].sum() == pytest.approx(0.04)
    with pytest.raises(InputError, match="interior"):
        select_facets(squares, "poly_exterior")


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252"])
@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
def test_overlapping_groups_in_any_encoding(read, encoding, newline):
    mesh = read(VERSION_2.replace("\n", newline).encode(encoding))
    assert mesh.points.tolist() == [[0, 0], [1, 0], [1, 1], [0, 1]]
    assert {k: v.tolist() for k, v in mesh.regions.items()} == {"rock": [0, 1], "lower part": [0]}
    assert (area(mesh, "Süd"), area(mesh, "9")) == (1, 2)


def test_groups_that_meshio_loses(read):
    mesh = read(VERSION_4)
    assert sizes(mesh.regions) == {"a": 2}
    assert sizes(mesh.boundaries) == {"a": 1, "8": 1, "9": 1}


def test_groups_of_a_binary_file(read):
    head = b"$MeshFormat\n4.1 1 8\n" + struct.pack("=i", 1) + b"\n$EndMeshFormat\n"
    sections = {
        b"Entities": struct.pack("=4Q i3dQi", 1, 1, 0, 0, 1, 0, 0, 0, 1, 5)
        + struct.pack("=i6d Q2i Qi", 1, 0, 0, 0, 0, 2, 0, 2, 6, 7, 1, 1),
        b"Nodes": struct.pack("=4Q 3iQ 2Q 6d", 1, 2, 1, 2, 1, 1, 0, 2, 1, 2, 0, 0, 0, 0, 2, 0),
        b"Elements": struct.pack("=4Q 3iQ 2Q", 2, 2, 1, 2, 0, 1, 15, 1, 1, 1)
        + struct.pack("=3iQ 3Q", 1, 1, 1, 1, 2, 1, 2),
    }
    mesh = read(head + b"".join(b"$%s\n%s\n$End%s\n" % (k, v, k) for k, v in sections.items()))
    assert mesh.points.tolist() == [[0], [2]]
    assert sizes(mesh.regions) == {"6": 1, "7": 1} and mesh.boundaries["5"].tolist() == [[0]]


@pytest.mark.parametrize("suffix", [".vtu", ".vtk", ".inp", ".mesh", ".vol", ".xml"])
def test_other_formats(read, suffix):
    source = CUBE.mesh(2)
    mesh = read(meshio.Mesh(source.points.copy(), [("tetra", source.cells)]), suffix)
    assert np.allclose(mesh.centroids, source.centroids)


def test_groups_of_other_formats(read):
    square = Box([0, 0], [1, 1]).mesh(1)
    blocks = [("triangle", square.cells), ("line", [[0, 1]])]
    sets = {"top": [np.array([1]), np.array([], int)], "left": [np.array([], int), np.array([0])]}
    mesh = read(meshio.Mesh(square.points, blocks, cell_sets=sets), ".inp")
    assert mesh.regions["top"].tolist() == [1] and area(mesh, "left") == 1
    mesh = read(meshio.Mesh(square.points, blocks, cell_data={"medit:ref": [[0, 4], [2]]}), ".mesh")
    assert sizes(mesh.regions) == {"4": 1} and area(mesh, "2") == 1


@pytest.mark.parametrize("seed", range(5))
def test_mixed_solids_conform(read, seed):
    grid, rng = Grid(CUBE, 3), np.random.default_rng(seed)
    cubes = grid.cells[:, [0, 4, 6, 2, 1, 5, 7, 3]]
    wedges = cubes[:3, [[0, 1, 2, 4, 5, 6], [0, 2, 3, 4, 6, 7]]].reshape(-1, 6)
    faces = [[0, 1, 2, 3], [4, 5, 6, 7], [0, 1, 5, 4], [1, 2, 6, 5], [2, 3, 7, 6], [3, 0, 4, 7]]
    pyramids = np.column_stack([cubes[3, faces], [len(grid.points)] * 6])
    floor = cubes[np.isclose(grid.centroids[:, 2], 1 / 6)][1:, :4]
    points = np.concatenate([grid.points, grid.centroids[3:4]])
    number = rng.permutation(len(points))
    blocks = {"wedge": wedges, "pyramid": pyramids, "hexahedron": cubes[4:], "quad": floor}
    tags = {
        "gmsh:physical": [np.full(len(cells), i + 1) for i, cells in enumerate(blocks.values())]
    }
    blocks = {kind: number[cells] for kind, cells in blocks.items()}
    mesh = read(meshio.Mesh(points[np.argsort(number)], blocks, cell_data=tags), ".vtu")
    volumes = [27 * mesh.volumes[mesh.regions[name]].sum() for name in "123"]
    assert volumes == pytest.approx([3, 1, 23])
    assert (area(mesh, "all"), area(mesh, "4")) == pytest.approx((6, 8 / 9))


@pytest.mark.parametrize("turn", range(4))
def test_a_dart_is_cut_along_its_inner_diagonal(read, turn):
    points = [[0, 0, 0], [2, 1, 0], [0, 2, 0], [1, 1, 0]]
    mesh = read(meshio.Mesh(np.array(points, float), {"quad": [np.roll(range(4), turn)]}), ".vtu")
    assert mesh.volumes.sum() == pytest.approx(1)


def test_second_order_tetrahedra_are_cut_at_their_nodes(read):
    corners = np.eye(4, 3, k=-1)
    middles = corners[[[0, 1], [1, 2], [0, 2], [0, 3], [1, 3], [2, 3]]].mean(axis=1)
    blocks = {"tetra10": [list(range(10))], "triangle6": [[0, 1, 2, 4, 5, 6]]}
    tags = {"gmsh:physical": [[1], [2]]}
    mesh = read(meshio.Mesh(np.concatenate([corners, middles]), blocks, cell_data=tags), ".vtu")
    assert mesh.volumes == pytest.approx([1 / 48] * 8) and area(mesh, "2") == pytest.approx(0.5)


def test_loose_cells_are_not_lost_in_silence(read):
    with pytest.warns(AccuracyWarning, match="1 cells of lower dimension"):
        read(VERSION_2.replace("3 1 2 9 2 2 3", "3 1 2 0 2 2 5"))


PIECE = """<Piece NumberOfPoints="3" NumberOfCells="1"><Points>
<DataArray type="Float64" Name="Points" NumberOfComponents="3" format="ascii">0 0 0 1 0 0 0 1 0
</DataArray></Points><Cells>
<DataArray type="Int64" Name="connectivity" format="ascii">0 1 2</DataArray>
<DataArray type="Int64" Name="offsets" format="ascii">3</DataArray>
<DataArray type="Int64" Name="types" format="ascii">5</DataArray></Cells></Piece>"""
VTU = """<VTKFile type="UnstructuredGrid" version="0.1">
<UnstructuredGrid>{}</UnstructuredGrid></VTKFile>"""
NODES = "*NODE\n1, 0, 0\n2, 1, 0\n3, 1, 1\n4, 0, 1\n"
GRID = """# vtk DataFile Version 5.1
grid
ASCII
DATASET STRUCTURED_POINTS
DIMENSIONS 3 2 1
SPACING 2 1 1
ORIGIN 0 0 0
"""


@pytest.mark.parametrize(
    ("content", "suffix", "message"),
    [
        ("", ".msh", "not a Gmsh mesh"),
        (bytes(range(256)), ".msh", "neither text"),
        ("hello", ".vtk", "refuses it as vtk"),
        ("hello", ".vtu", "refuses it as vtu"),
        (VERSION_2, ".txt", r"'.txt'.*\.msh"),
        (VERSION_2[:-20], ".msh", "cut short"),
        (VERSION_2.replace("3 1 1 7", "3 1 1 8"), ".msh", "surface"),
        (VERSION_2.replace("3 1 1 7", "3 1 nan 7"), ".msh", "finite"),
        (VERSION_2.replace("3 1 1 7", "3 1,0 1 7"), ".msh", "damaged"),
        (VERSION_2.replace("4 0 1 7", "6 0 1 7"), ".msh", "refers to a node"),
        (VERSION_2.replace("2 1 3 4", "2 1 3 3"), ".msh", "degenerate"),
        (VTU.format(2 * PIECE), ".vtu", "announces 2 cells"),
        (VTU.format(PIECE.replace(">5<", ">6<")), ".vtu", "only a part"),
        (VTU.format(PIECE.replace(">5<", ">7<")), ".vtu", "'polygon'"),
        (VTU.format(PIECE.replace(">5<", ">11<")), ".vtu", "voxel"),
        (VERSION_2.replace("2.2 0", "3 0"), ".msh", "format 3"),
        (VERSION_2.replace("6 2 2 1 2 1 3 4", "6 2 2 1 2 3 4"), ".msh", "announces"),
        (VERSION_2.replace("$Elements\n6", "$Elements\n5"), ".msh", "announces"),
        (VERSION_4.replace("3 3 1 3", "2 3 1 3"), ".msh", "announces"),
        (VERSION_4.replace("3 1 2 3 4", "3 0 1 2 3"), ".msh", "not defined, 0"),
        ("MFEM mesh v1.0\ndimension\n2", ".mesh", "MFEM"),
        (GRID.replace("3 2 1", "9999 9999 9999"), ".vtk", "limit"),
        (NODES, ".inp", "no cells"),
    ],
    ids=lambda value: repr(value)[:20],
)
def test_bad_files(read, capfd, content, suffix, message):
    with pytest.raises(InputError, match=f"mesh\\{suffix}.*{message}"):
        read(content, suffix)
    assert capfd.readouterr() == ("", "")


def test_a_grid_in_the_newest_vtk_format(read):
    assert read(GRID, ".vtk").volumes.sum() == pytest.approx(4)


def test_vtk_tags_of_a_type_that_meshio_lacks(read, tmp_path):
    cube = CUBE.mesh(1)
    tags = {"CellEntityIds": [np.arange(6)]}
    read(meshio.Mesh(cube.points.copy(), {"tetra": cube.cells}, cell_data=tags), ".vtk")
    data = (tmp_path / "mesh.vtk").read_bytes()
    assert b"1 6 vtktypeint64" in data
    assert read(data.replace(b"1 6 vtktypeint64", b"1 6 long"), ".vtk").regions["4"].tolist() == [4]


def test_the_known_cases(data):
    def case(name):
        mesh = read_mesh(data / "cases" / name)
        return mesh, {name: mesh.volumes[cells].sum() for name, cells in mesh.regions.items()}

    for name in ("comment.inp", "heat_element.inp"):
        assert case(name)[0].volumes.sum() == pytest.approx(4)
    sets = case("set_of_set.inp")[0].regions
    assert sets["S"].tolist() == sets["B"].tolist() == [4, 5, 6, 7]
    for name in ("gmsh_tet10.inp", "gmsh40.msh"):
        mesh, volumes = case(name)
        assert [volumes["sand"], volumes["clay"], area(mesh, "inlet")] == pytest.approx([1] * 3)


@pytest.mark.parametrize(
    ("version", "binary"), [("2.2", False), ("2.2", True), ("4.0", True), ("4.1", True)]
)
def test_gmsh_as_meshio_writes_it(tmp_path, version, binary):
    source, path = CUBE.mesh(2), tmp_path / "cube.msh"
    mesh = meshio.Mesh(source.points.copy(), [("tetra", source.cells.astype(np.int32))])
    meshio.gmsh.write(path, mesh, version, binary)
    assert np.allclose(read_mesh(path).centroids, source.centroids)


def test_gmsh_tags_stay_with_their_cells(read):
    """The first triangle has no tags, and the last has those of a partition too."""
    text = VERSION_2.replace("4 2 2 1 1 1", "4 2 0 1").replace("6 2 2 1 2 1", "6 2 4 1 2 1 3 1")
    assert {k: v.tolist() for k, v in read(text).regions.items()} == {
        "lower part": [0],
        "rock": [1],
    }


def test_obj_groups_and_relative_numbers(read):
    text = (
        "v 0 0 0\nv 1 0 0\nv 1 1 0\ng a\nf -3 -2 -1\nv 0 1 0\ng b\nf 1/1 3//1 -1\ng rim\nl 1 2 3\n"
    )
    mesh = read(text, ".obj")
    assert np.allclose(3 * mesh.centroids, [[2, 1], [1, 2]])
    assert mesh.regions["b"].tolist() == [1] and area(mesh, "rim") == 2


def test_stl_solids_are_regions(read):
    solid = "solid {}\nfacet normal 0 0 1\nouter loop\nvertex 0 0 0\nvertex 1 1 0\nvertex {} 0\n"
    solid += "endloop\nendfacet\nendsolid\n"
    mesh = read(solid.format("a", "1 -0") + solid.format("b", "0 1"), ".stl")
    assert len(mesh.points) == 4 and mesh.regions["b"].tolist() == [1]


def test_medit_keeps_its_digits_and_skips_notes(read):
    text = """MeshVersionFormatted 1 Dimension 2 # on one line
Vertices 3  6000000.1 0 0  6000000.2 0 0  6000000.1 1 0
RequiredEdges 1 1
Triangles 1  1 2 3 7
End"""
    mesh = read(text, ".mesh")
    assert mesh.volumes[mesh.regions["7"]].sum() == pytest.approx(0.05)


@pytest.mark.parametrize(
    "segments",
    ["edgesegmentsgi3\n2\n1 2 -1 -1 0 1 0\n3 1 -1 -1 0 1 1", "edgesegments\n2\n1 0 1 2\n2 0 3 1"],
)
def test_netgen_names_cover_all_their_indices(read, segments):
    text = "mesh3d\ndimension\n2\nfacedescriptors\n1\n1 0 0 1 1\n"
    text += f"surfaceelements\n1\n2 1 0 0 3 1 2 3\n{segments}\npoints\n3\n0 0 0\n2 0 0\n0 1 0\n"
    mesh = read(text + "materials\n1\n1 wet sand\nbcnames\n2\n1\twall\n2\twall\nendmesh", ".vol")
    assert list(mesh.regions) == ["wet sand"] and area(mesh, "wall") == 3


def test_dolfin_markers(read):
    text = """<dolfin><mesh celltype="triangle" dim="2"><vertices size="3">
<vertex index="2" x="0" y="1"/><vertex index="0" x="0" y="0"/><vertex index="1" x="2" y="0"/>
</vertices><cells size="1"><triangle index="0" v0="0" v1="1" v2="2"/></cells><domains>
<mesh_value_collection dim="2"><value cell_index="0" local_entity="0" value="5"/>
</mesh_value_collection>
<mesh_value_collection dim="1"><value cell_index="0" local_entity="2" value="8"/>
</mesh_value_collection></domains></mesh></dolfin>"""
    mesh = read(text, ".xml")
    assert list(mesh.regions) == ["5"] and area(mesh, "8") == 2
    with pytest.raises(InputError, match="each index"):
        read(text.replace('<vertices size="3"', '<vertices size="4"'), ".xml")


def test_reading_never_swaps_the_callers_streams_or_filters(tmp_path):
    square = Box([0, 0], [1, 1]).mesh(2)
    paths = [tmp_path / f"a.{s}" for s in ("vtu", "vtk", "inp", "mesh", "vol", "xml", "obj", "stl")]
    for path in paths:
        meshio.Mesh(np.pad(square.points, [(0, 0), (0, 1)]), {"triangle": square.cells}).write(path)
    paths.append(tmp_path / "a.msh")
    paths[-1].write_text(VERSION_4)
    before = sys.stdout, sys.stderr, warnings.filters

    def watched(path):
        swapped = []

        def watch(*_):
            now = sys.stdout, sys.stderr, warnings.filters
            swapped.append(any(a is not b for a, b in zip(now, before, strict=True)))

        sys.setprofile(watch)  # looks at every call that the reader makes
        try:
            return read_mesh(path).volumes.sum(), any(swapped)
        finally:
            sys.setprofile(None)

    for path in paths:
        read_mesh(path)  # a library's first import may use `catch_warnings`
    with ThreadPoolExecutor(2) as pool:
        assert list(pool.map(watched, paths)) == [(pytest.approx(1), False)] * len(paths)


def test_missing_file(tmp_path):
    with pytest.raises(InputError, match="does not exist"):
        read_mesh(tmp_path / "none.msh")


def test_a_group_for_every_cell(read):
    grid = Grid(Box([0, 0], [1, 1]), 30)
    tags = np.random.default_rng(0).permutation(900) + 1
    points, quads = np.pad(grid.points, [(0, 0), (0, 1)]), grid.cells[:, [0, 2, 3, 1]]
    mesh = read(meshio.Mesh(points, {"quad": quads}, cell_data={"CellEntityIds": [tags]}), ".vtu")
    centres = [mesh.centroids[mesh.regions[str(tag)]].mean(axis=0) for tag in tags]
    assert np.allclose(centres, grid.centroids)
