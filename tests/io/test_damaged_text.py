"""Tables and meshes that are cut short or garbled give a result or an `InputError`."""

import re
import warnings

import meshio
import numpy as np
import pytest
from hypothesis import example, given, settings, strategies as st

from meshfree_pum import AccuracyWarning, Box, InputError, read_mesh, read_points, read_raster

WRITERS = {
    "a.inp": {},
    "a.obj": {},
    "a.mesh": {},
    "a.vol": {},
    "a.xml": {},
    "text.stl": {"binary": False},
    "binary.stl": {"binary": True},
    "text.vtk": {"binary": False},
    "binary.vtk": {"binary": True},
    "a.vtu": {},
    "text2.msh": {"file_format": "gmsh22", "binary": False},
    "binary2.msh": {"file_format": "gmsh22", "binary": True},
    "text4.msh": {"file_format": "gmsh", "binary": False},
    "binary4.msh": {"file_format": "gmsh", "binary": True},
}
TEXTS = {
    "parts.inp": "*Part, name=P\n*Node, nset=n\n1, 0, 0\n2, 1, 0\n3, 0, 1\n"
    "*Element, type=DC2D3, elset=a\n1, 1, 2, 3\n*Elset, elset=b, generate\n1, 3, 1\n*End Part\n"
    "*Assembly\n*Instance, name=I, part=P\n1, 0, 0\n0, 0, 0, 0, 0, 1, 90\n*End Instance\n"
    "*Elset, elset=c, instance=I\nb, 1\n*Surface, name=s\nI.a, S1\n*End Assembly\n",
    "list.csv": "id,i,j,k,kx,kz,dx\n1,1,1,1,5,1,2\n2,2,1,1,6,1,2\n3,1,1,2,7,1,2\n4,2,1,2,8,1,2\n",
    "places.txt": "x y k\n0.5 0.5 1\n1.5 0.5 2\n0.5 1.5 3\n1.5 1.5 4\n",
    "grid.asc": "ncols 2\nnrows 2\ncellsize 5\nNODATA_value -1\n1 -1\n3 4\n",
    "grid.gslib": "g (2x2x1)\n2 2 2 1 0 0 0 1 1 1\nk\nphi\n1 1\n2 1\n3 1\n4 1\n",
    "wrapped.ref": "1 2 3\n4\n5 6 7\n8\n",
}
WORDS = [b"", b"0", b"-1", b"1", b"2", b"7", b"0.5", b"1e308", b"-1e308", b"1e-320", b"nan"]
WORDS += [b"99999999999", b"9" * 5000, b"\n", b",", b'"', b"*", b"\xff" * 4, b"\0", "²".encode()]


@pytest.fixture(scope="module")
def samples(tmp_path_factory):
    """Each sample's path and bytes. The meshes are the unit square."""
    folder, square = tmp_path_factory.mktemp("damaged"), Box([0, 0], [1, 1]).mesh(3)
    points = np.pad(square.points, [(0, 0), (0, 1)])
    for name, options in WRITERS.items():
        meshio.Mesh(points, {"triangle": square.cells}).write(folder / name, **options)
    for name, text in TEXTS.items():
        (folder / name).write_text(text)
    return {name: (folder / name, (folder / name).read_bytes()) for name in [*WRITERS, *TEXTS]}


@pytest.mark.parametrize("name", WRITERS)
def test_a_cut_never_loses_cells_unnoticed(samples, name):
    path, data = samples[name]
    line_ends = [match.end() for match in re.finditer(b"\n", data)]
    ends = {*line_ends[-12:], *range(len(data) - 30, len(data) + 1), *range(0, len(data), 97)}
    for end in ends:
        path.write_bytes(data[:end])
        try:
            mesh = read_mesh(path)
        except (InputError, AccuracyWarning):
            assert end < len(data)
        else:
            assert mesh.volumes.sum() == pytest.approx(1), data[:end][-60:]


@pytest.mark.parametrize("name", [*WRITERS, *TEXTS])
@settings(max_examples=40)
@given(st.lists(st.tuples(st.integers(0, 10**4), st.sampled_from(WORDS)), min_size=1, max_size=3))
@example(edits=[(10, b"1e308")])  # an ESRI cell so wide that the extent overflows
def test_garbled_files(samples, name, edits):
    path, data = samples[name]
    words = re.split(rb"([\s,=\0]+)", data)
    for place, word in edits:
        words[place % len(words)] = word
    path.write_bytes(b"".join(words))
    reads = [lambda: read_mesh(path).points]
    if name in TEXTS and not name.endswith(".inp"):
        reads = [lambda: read_points(path), lambda: read_raster(path).values]
        reads.append(lambda: read_raster(path, shape=(4, 2)).values)
    for read in reads:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", AccuracyWarning)
            try:
                assert np.isfinite(read()).all()
            except InputError as error:
                assert name in str(error)


def test_a_cell_type_that_has_lost_a_digit(tmp_path):
    cube, path = Box([0, 0, 0], [1, 1, 1]).mesh(1), tmp_path / "a.vtk"
    meshio.Mesh(cube.points.copy(), {"tetra": cube.cells}).write(path, binary=False)
    path.write_bytes(path.read_bytes().rstrip()[:-1])  # 10 is a tetrahedron, and 1 a point
    with pytest.raises(InputError, match="cut short"):
        read_mesh(path)
