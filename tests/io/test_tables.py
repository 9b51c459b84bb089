"""Tables whose headers mean something, GSLIB, ESRI grids, and wrapped rows."""

import itertools

import numpy as np
import pytest
from hypothesis import given, strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from meshfree_pum import AccuracyWarning, InputError, read_points, read_raster

# Along x, y and z, as in `Raster.values`.
FIELD = np.arange(24.0).reshape(4, 3, 2) + 1.5
CELLS = list(itertools.product(range(4), range(3), range(2)))
DECK_ORDER = FIELD[:, :, ::-1].T.ravel()
PICTURE = FIELD[:, ::-1, 0].T


@pytest.fixture(scope="module")
def save(tmp_path_factory):
    path = tmp_path_factory.mktemp("tables") / "table.txt"

    def write(header, rows=(), delimiter=","):
        lines = [delimiter.join(map(str, row)) for row in rows]
        path.write_text("\n".join([header] * bool(header) + lines), "utf-8")
        return path

    return write


def test_the_known_cases(data):
    def read(name, **options):
        return read_raster(data / "cases" / name, **options)

    tensors = read("kx_ky_kz.csv", shape=(2, 2, 2)).values
    assert_array_equal(tensors, np.broadcast_to([100, 50, 1], (2, 2, 2, 3)))
    assert_array_equal(read("ijk_list.csv").values, np.full((3, 3), 100))
    for shape in (None, (3, 2, 2)):
        assert_array_equal(read("sgems.gslib", shape=shape).values.T.ravel(), np.arange(12) + 1.5)
    grid = read("knd.asc")
    assert grid.values.tolist() == [[1, 1, 0], [2] * 3, [3] * 3, [4] * 3]
    assert grid.spacing.tolist() == [25, 25]
    assert_array_equal(read("mf10.ref", shape=(10, 3)).values.T, [np.arange(1, 11)] * 3)


@pytest.mark.parametrize(
    ("header", "delimiter"),
    [
        ("kx,ky,kz", ","),
        ("PERMX [mD];PERMY [mD];PERMZ [mD]", ";"),
        ("K_xx,K_yy,K_zz\nm2,m2,m2", ","),
        ("# kx ky kz", ","),
        ("kx (mD)  ky (mD)  kz (mD)", " "),
        ("k,k22,k33", ","),
        ("Permeability X\tPermeability Y\tPermeability Z", "\t"),
    ],
)
def test_tensor_components_in_columns(save, header, delimiter):
    file = save(header, np.outer(DECK_ORDER, [4, 2, 1]), delimiter)
    assert_array_equal(read_raster(file, shape=(4, 3, 2)).values, FIELD[..., None] * [4, 2, 1])
    with pytest.raises(InputError, match=r"one row for each cell.*Give shape="):
        read_raster(file)


def test_columns_go_by_name_not_by_place(save):
    file = save("poro,kv,kxy,kh,actnum", [(0.2, k, 0, 10 * k, int(k > 2)) for k in DECK_ORDER])
    field = np.where(FIELD > 2, FIELD, 0)
    assert_array_equal(read_raster(file, shape=(4, 3, 2)).values, field[..., None] * [10, 10, 1])
    assert_array_equal(read_raster(file, shape=(4, 3, 2), key="KV").values, field)


PLACES = {
    "i,j,k,permx": lambda i, j, k: (i + 1, j + 1, 2 - k),
    "I Index,J Index,K Index,rho": lambda i, j, k: (i, j, 1 - k),
    "ix,iy,iz,k": lambda i, j, k: (i, j, k),
    "row,col,layer,hk": lambda i, j, k: (3 - j, i + 1, 2 - k),
    "x,y,z,k": lambda i, j, k: (round(i / 3, 3), 6e6 + 5 * j, 2 * k),
    "Northing,Easting,Depth (ft),perm": lambda i, j, k: (5 * j, i / 3, 900 - 2 * k),
    "Points:0,Points:1,Points:2,T": lambda i, j, k: (i / 3, 5 * j, 2 * k),
    "x_center,y_center,z_center,value": lambda i, j, k: (i / 3, 5 * j, 2 * k),
}


@pytest.mark.parametrize("header", PLACES)
@given(cells=st.permutations(CELLS))
def test_lists_of_cells_in_any_order(save, header, cells):
    file = save(header, [(*PLACES[header](*cell), FIELD[cell]) for cell in cells])
    raster = read_raster(file)
    assert_array_equal(raster.values, FIELD)
    assert_allclose(raster.spacing, 1 if header[0] in "iIr" else [1 / 3, 5, 2])
    assert_array_equal(read_raster(file, layer=1).values, FIELD[..., 1])


def test_k_is_the_value_where_no_other_column_is(save):
    rows = [(i, j, FIELD[i, j, 0]) for i, j, k in CELLS if k == 0]
    for header in ("i,j,k", "x,y,k"):
        assert_array_equal(read_raster(save(header, rows)).values, FIELD[..., 0])
    assert_array_equal(read_raster(save("x,y,z", rows), key="z").values, FIELD[..., 0])
    for header in ("", "a,b,c"):
        with pytest.raises(InputError, match=r"look like the indices.*shape=\(3, 12\)"):
            read_raster(save(header, rows))
        assert read_raster(save(header, rows), shape=(3, 12)).shape == (3, 12)


@pytest.mark.parametrize("title", ["Layer 3", "Permeability field", "perm perm", "a b"])
def test_a_title_is_not_a_header(save, title):
    assert_array_equal(read_raster(save(title, PICTURE[:, :2], " ")).values, FIELD[:2, :, 0])


@pytest.mark.parametrize(
    ("text", "shape", "message"),
    [
        ("i,j,v\n1,1,5\n2,1,5\n1,2,5", None, "span 2 × 2 cells, but it lists 3"),
        ("i,j,v\n1,1,5\n2,1,5\n1,1,5", None, "lines 2 and 4 give the same cell"),
        ("i,v\n1,5\n3,5\n5,5", None, "indices do not count by 1"),
        ("x,v\n0,5\n1,5\n3,5", None, "not evenly spaced in its column x"),
        ("x,dx,v\n0,1,5\n1,2,5", None, "column dx gives cell widths from 1 to 2"),
        ("x,y,z\n0,0,5\n1,0,5", None, "no conductivity.*key="),
        ("x,a,b\n0,1,5\n1,2,5", None, "any of its columns a, b"),
        ("kx,ky,kz\n1,2,\n1,2,", (2, 1, 1), "value 3 on line 2 is empty"),
        ("i,j,k\n1,1,1\n2,1,1", None, "no conductivity"),
        ("ncols 2\ncellsize 1\n1 2", None, "no nrows"),
        ("i,j," + "k," * 20_000 + "\n" + "1," * 20_002, None, "columns k, k"),
        ("x1,x2,k\n0,0,1\n0,1,2\n1,0,3\n1,1,4", (2, 2), "columns x1, x2 are what look like"),
        ("lon,lat,k\n0,0,5\n1,0,5", None, "lon, lat.*angles"),
        ("kxx,kxy,kyy\n2,1,2\n2,1,2", (2, 1), "kxy is off the tensor's diagonal"),
        ("kx,kz\n" + "2.0,1\n" * 4, (2, 2), "kz would go unused"),
        ("kx,ky\n2.0,1\n2,1", (3, 1), "2 rows, one for each cell, but 3 × 1"),
        ("k1,k2,k3\n" + "3,2,1\n" * 8, (2, 2, 2), "any of its columns k1, k2, k3"),
        ("id,k\n1,5.0\n3,6\n2,7", (3,), "jump at line 3"),
        ("INTERNAL 2.5 (FREE) -1 hk\n1 2\n3 4", None, "factor of 2.5"),
        ("t\n1\nk\n" + "1\n" * 8, None, "GSLIB file of 8 values.*shape="),
        ("g (2x2x1)\n1\nk\n" + "1\n" * 8, None, "several realisations"),
        ("g (2x2x1)\n1\nk\n" + "1\n" * 3, None, "cut short"),
        ("t\n2\nk\nphi\n1 2 3", (1,), "names 2 variables"),
        ("ncols 2\nnrows 2\ncellsize 1\n1 2\n3", None, "announces 2 × 2 cells, but 3"),
        ("ncols 2\nnrows 1\n1 2", None, "no cellsize"),
        ("ncols 2e9\nnrows 2e9\ncellsize 1\n1", None, "limit"),
        ("1 2 3\n4 5 6", (4, 2), "6 in all.*8 cells"),
        ("%%MatrixMarket matrix coordinate real general\n2 2 1\n1 1 5", None, "Matrix Market"),
        ("DSAA\n2 2\n0 1\n0 1\n1 4\n1 2\n3 4", None, "Surfer"),
        ("north: 2\nsouth: 0\nrows: 1\ncols: 3\n1 2 3", None, "GRASS"),
        ("*NODE\n1, 0, 0\n2, 1, 0", None, "Abaqus"),
    ],
    ids=lambda value: repr(value)[:20],
)
def test_refusals(save, text, shape, message):
    with pytest.raises(InputError, match=message):
        read_raster(save(text), shape=shape)


def test_three_nameless_columns_are_not_folded_in_silence(save):
    with pytest.warns(AccuracyWarning, match="kx ky kz"):
        read_raster(save("", [(100, 50, 1)] * 8), shape=(2, 2, 2))


@pytest.mark.parametrize(
    ("header", "shape", "spacing"),
    [
        ("Realisation 7\n2", (4, 3, 2), 1),
        ("\n2", (4, 3, 2), 1),
        ("4 3 2\n2", None, 1),
        ("grid (4x3x2)\n2", None, 1),
        ("SGSIM Realizations\n 2 4 3 2 0.5 0.5 0.5 10 20 2 1", None, [10, 20, 2]),
    ],
)
def test_gslib_runs_upward(save, header, shape, spacing):
    file = save(header + "\nporosity\nperm", [(0.25, k) for k in FIELD.T.ravel()], " ")
    raster = read_raster(file, shape=shape)
    assert_array_equal(raster.values, FIELD)
    assert_allclose(raster.spacing, spacing)
    assert (read_raster(file, shape=shape, key="porosity").values == 0.25).all()


def test_a_gslib_variable_is_not_a_decks_keyword(save):
    assert_array_equal(
        read_raster(save("g (4x3x2)\n1\nPERMX", FIELD.T.reshape(-1, 1))).values, FIELD
    )


def test_numbered_columns_are_a_pictures(save):
    header = ",".join(f"k{i}" for i in range(1, 13))
    assert read_raster(save(header, FIELD.reshape(2, 12))).shape == (12, 2)


def test_points_under_other_names(save):
    for text in ("wells\n3\nYlocation\nXlocation\nk\n2 1 9", "Northing,Easting,k\n2,1,9"):
        assert read_points(save(text)).tolist() == [[1, 2]]
    with pytest.raises(InputError, match="ESRI"):
        read_points(save("ncols 2\nnrows 1\ncellsize 1\n1 2"))


@pytest.mark.parametrize(
    ("stated", "written"),
    [("", -9999), ("-1", -1.0), ("nan", "nan"), ("-3.40282e+38", "-3.4028234663852886e+38")],
)
@pytest.mark.parametrize("width", [4, 5, 12])
def test_esri_grids(save, stated, written, width):
    values = [written, *PICTURE.ravel()[1:]]
    header = "NCOLS 4\nNROWS 3\nXLLCENTER 5e5\nYLLCENTER 6e6\nDX 25\nDY 12,5"
    header += f"\nNODATA_value {stated}" * bool(stated)
    file = save(header, [values[i : i + width] for i in range(0, 12, width)], " ")
    raster, expected = read_raster(file), FIELD[..., 0].copy()
    expected[0, 2] = 0
    assert_array_equal(raster.values, expected)
    assert raster.spacing.tolist() == [25, 12.5]
    phases = dict.fromkeys(PICTURE.ravel()[1:], 1.0)
    assert_array_equal(read_raster(file, phases=phases).values, expected > 0)


@given(st.integers(3, 12), st.integers(2, 6), st.integers(2, 10))
def test_wrapped_rows(save, nx, ny, width):
    rows = np.arange(nx * ny).reshape(ny, nx) + 0.5
    file = save("", [row[i : i + width] for row in rows for i in range(0, nx, width)], " ")
    axes = "-yx" if width == ny != nx and nx % width == 0 else None
    assert_array_equal(read_raster(file, shape=(nx, ny), axes=axes).values, rows[::-1].T)


def test_the_remedies_for_lines_that_are_not_rows(save):
    file = save("", PICTURE.reshape(2, 6))
    with pytest.raises(InputError, match='axes="-yx"'):
        read_raster(file, shape=(4, 3))
    assert_array_equal(read_raster(file, shape=(4, 3), axes="-yx").values, FIELD[..., 0])
    file = save("", PICTURE[1:].reshape(4, 2))
    with pytest.raises(InputError, match='wrapped over 2 lines, also give axes="-yx"'):
        read_raster(file, shape=(4, 2))
    assert_array_equal(read_raster(file, shape=(4, 2), axes="-yx").values, FIELD[:, :2, 0])
    assert_array_equal(read_raster(file, shape=(4, 2), axes="xy").values, PICTURE[1:].reshape(4, 2))
    file = save("", [DECK_ORDER[i : i + 5] for i in range(0, 24, 5)])
    with pytest.raises(InputError, match="give shape="):
        read_raster(file)
    assert_array_equal(read_raster(file, shape=(4, 3, 2)).values, FIELD)
