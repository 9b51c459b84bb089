import io
import struct
import zipfile
import zlib

import numpy as np
import pytest
import tifffile
from hypothesis import given, settings, strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from PIL import Image

from meshfree_pum import InputError, read_raster

LABELS = np.array([[0, 1, 2], [2, 2, 1]], dtype=np.uint8)
#: LABELS as a raster holds it: x along the rows, and the first row on top.
UPRIGHT = np.array([[2, 0], [2, 1], [1, 2]])
COLOURS = np.array([[255, 0, 0], [0, 0, 255], [255, 255, 255]], dtype=np.uint8)
STACK = np.arange(1, 61, dtype=np.uint16).reshape(5, 2, 6) * 1000


def indexed():
    image = Image.fromarray(LABELS)
    image.putpalette(COLOURS.tobytes())
    return image


@pytest.mark.parametrize("name", ["a.png", "a.tif", "lzw.tif"])
@pytest.mark.parametrize(("dtype", "step"), [(np.uint8, 85), (np.uint16, 30001)])
def test_grey_pictures(tmp_path, name, dtype, step):
    options = {"compression": "tiff_lzw"} if name == "lzw.tif" else {}
    Image.fromarray(LABELS.astype(dtype) * step).save(tmp_path / name, **options)
    assert_array_equal(read_raster(tmp_path / name).values, UPRIGHT * step)
    raster = read_raster(tmp_path / name, phases={0: 0, step: 1, 2 * step: 2, 7: 7})
    assert_array_equal(raster.values, UPRIGHT)
    assert_array_equal(raster.box.upper, [3, 2])


@pytest.mark.parametrize("name", ["a.png", "a.tif"])
@pytest.mark.parametrize("mode", ["P", "RGB", "RGBA"])
def test_colours(tmp_path, name, mode):
    indexed().convert(mode).save(tmp_path / name)
    for phases in ({"#FF0000": 0, (0, 0, 255): 1, 255: 2}, {"red": 0, "Blue": 1, "white": 2}):
        assert_array_equal(read_raster(tmp_path / name, phases=phases).values, UPRIGHT)
    with pytest.raises(InputError, match=r"#ff0000 \(16.7%\)"):
        read_raster(tmp_path / name)


def test_palette_indices_transparency_and_grey_saved_as_colour(tmp_path):
    file = tmp_path / "a.png"
    indexed().save(file)
    assert_array_equal(read_raster(file, phases={0: 0, 1: 1, 2: 2}).values, UPRIGHT)
    indexed().save(file, transparency=0)
    assert_array_equal(
        read_raster(file, phases={"transparent": 0, "blue": 1, 255: 2}).values, UPRIGHT
    )
    for mode in ("RGB", "LA"):
        Image.fromarray(LABELS).convert(mode).save(file)
        assert_array_equal(read_raster(file).values, UPRIGHT)
    Image.fromarray(LABELS > 0).save(file)
    assert_array_equal(read_raster(file, phases={"black": 0, "white": 1}).values, UPRIGHT > 0)


@pytest.mark.parametrize("orientation", range(1, 9))
def test_a_tiff_stands_as_a_viewer_shows_it(tmp_path, orientation):
    tifffile.imwrite(tmp_path / "a.tif", STACK[0], extratags=[(274, "H", 1, orientation)])
    with open(tmp_path / "a.tif", "rb") as stream, Image.open(stream) as image:
        shown = np.asarray(image)
    assert_array_equal(read_raster(tmp_path / "a.tif").values.T[::-1], shown)


@pytest.mark.parametrize("writer", ["whole", "imagej", "appended", "lzw"])
def test_stacks_have_their_first_page_on_top(tmp_path, writer):
    file = tmp_path / "stack.tif"
    if writer == "lzw":
        first, *rest = map(Image.fromarray, STACK)
        first.save(file, save_all=True, append_images=rest, compression="tiff_lzw")
    elif writer == "appended":
        for page in STACK:
            tifffile.imwrite(file, page, append=True)
    else:
        tifffile.imwrite(file, STACK, imagej=writer == "imagej", metadata={"axes": "ZYX"})
    assert_array_equal(read_raster(file).values, STACK[::-1, ::-1].T)
    assert_array_equal(read_raster(file, layer=2).values, STACK[1, ::-1].T)


def test_a_stack_that_is_cut_short_is_refused(tmp_path):
    file = tmp_path / "stack.tif"
    for page in STACK:
        tifffile.imwrite(file, page, append=True)
    file.write_bytes(file.read_bytes()[: file.stat().st_size * 3 // 5])
    with pytest.raises(InputError, match="cut short"):
        read_raster(file)


def test_the_microstructures(data):
    file = data / "images" / "three_phase_896x1024.tiff"
    raster = read_raster(file, phases={85: 1, 170: 0, 255: 30}, size=2.0)
    assert_array_equal(raster.values.T[::-1] == 30, tifffile.imread(file)[0] == 255)
    assert_allclose(raster.box.upper, [2.0, 1.75])
    with pytest.raises(InputError, match=r"phase 170\. The phases found are 85 .*170 .*255 "):
        read_raster(data / "images" / "three_phase_518.tiff", phases={85: 1, 255: 30})


def test_spe10_model_2(data):
    file = data / "spe10" / "model2.npz"
    with np.load(file) as arrays:
        kx, kz = arrays["kx"], arrays["kz"]
    layer = read_raster(file, layer=85, size=(1200, 2200, 170))
    assert_array_equal(layer.values, kx[84].T)
    assert_array_equal(layer.box.upper, [1200, 2200])
    block = read_raster(file).values
    assert block.shape == (60, 220, 85, 3)
    assert_array_equal(block[3, 7, -1], [kx[0, 7, 3], kx[0, 7, 3], kz[0, 7, 3]])


def test_arrays_and_their_axes(tmp_path):
    file = tmp_path / "a.npy"
    np.save(file, np.asfortranarray(STACK))
    assert_array_equal(read_raster(file).values, STACK[::-1].T)
    assert_array_equal(read_raster(file, axes="xyz").values, STACK)
    np.save(file, LABELS[None])
    assert_array_equal(read_raster(file).values, LABELS.T)
    assert_array_equal(read_raster(file, axes="-yx").values, UPRIGHT)
    np.save(file, np.float32([0.1, 0.2]))
    assert_array_equal(read_raster(file, phases={0.1: 1, 0.2: 2}).values, [1, 2])
    np.savez(tmp_path / "a.npz", first=LABELS, second=STACK)
    assert_array_equal(read_raster(tmp_path / "a.npz", key="first").values, LABELS.T)
    with pytest.raises(InputError, match="its arrays are first, second"):
        read_raster(tmp_path / "a.npz")


def test_plain_lists(tmp_path):
    file = tmp_path / "a.txt"
    np.savetxt(file, STACK.ravel())
    assert_array_equal(read_raster(file).values, STACK.ravel())
    assert_array_equal(read_raster(file, shape=(6, 2, 5)).values, STACK[::-1].T)
    np.savetxt(file, np.concatenate([STACK, STACK + 1, STACK + 2]).reshape(-1, 4))
    assert_array_equal(read_raster(file, shape=(6, 2, 5)).values[..., 2], STACK[::-1].T + 2)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"layer": 0}, "Layers count from 1 to 5"),
        ({"layer": 6}, "no layer 6"),
        ({"size": (1, 2)}, "size has 2 numbers"),
        ({"size": (1, -2, 1)}, "positive"),
        ({"shape": (5, 2, 6)}, "6 × 2 × 5 cells"),
        ({"shape": (10**4,) * 3}, "limit"),
        ({"axes": "xxy"}, "Name each axis once"),
        ({"key": "kx"}, "not one"),
        ({"phases": {1000: -1}}, "positive number"),
        ({"phases": {"granite": 1}}, "does not name a phase"),
        ({"phases": {0: 1, "black": 2}}, "twice"),
        ({"phases": {1000: 1}}, "47 more.*segment"),
    ],
)
def test_bad_options(tmp_path, options, message):
    np.save(tmp_path / "a.npy", STACK)
    with pytest.raises(InputError, match=message):
        read_raster(tmp_path / "a.npy", **options)


def test_bad_files(tmp_path):
    np.save(tmp_path / "pickle.npy", np.array([{}]), allow_pickle=True)
    np.save(tmp_path / "nan.npy", [1.0, np.nan])
    Image.fromarray(LABELS).save(tmp_path / "a.jpg")
    with zipfile.ZipFile(tmp_path / "a.xlsx", "w") as archive:
        archive.writestr("xl/workbook.xml", "")
    causes = {"pickle.npy": "type object", "nan.npy": "finite", "a.jpg": "PNG, TIFF"}
    for name, cause in (causes | {"a.xlsx": "CSV", "none": "not exist", "": "folder"}).items():
        with pytest.raises(InputError, match=cause):
            read_raster(tmp_path / name)


def small_file(format):
    stream = io.BytesIO()
    if format in ("png", "tiff"):
        Image.fromarray(LABELS).save(stream, format)
    else:
        (np.save if format == "npy" else np.savez_compressed)(stream, LABELS)
    return bytearray(stream.getvalue())


@pytest.mark.parametrize("format", ["png", "tiff", "npy", "npz", "text"])
def test_a_claim_past_the_limit_is_refused_from_the_header(tmp_path, format):
    file, million = tmp_path / "huge", 10**6
    if format == "png":
        content = small_file("png")
        content[16:24] = struct.pack(">II", million, million)
        content[29:33] = struct.pack(">I", zlib.crc32(content[12:29]))
        file.write_bytes(content)
    elif format == "tiff":
        tifffile.imwrite(file, LABELS, metadata=None)
        with tifffile.TiffFile(file, mode="r+") as tiff:
            for tag in ("ImageWidth", "ImageLength", "RowsPerStrip"):
                tiff.pages[0].tags[tag].overwrite(million)
    elif format == "text":
        with file.open("wb") as stream:
            stream.truncate(2**30 + 1)
    else:
        header = io.BytesIO()
        fields = {"descr": "<f8", "fortran_order": False, "shape": (million, million)}
        np.lib.format.write_array_header_1_0(header, fields)
        file.write_bytes(header.getvalue())
        if format == "npz":
            with zipfile.ZipFile(file, "w") as archive:
                archive.writestr("kx.npy", header.getvalue())
    with pytest.raises(InputError, match="the limit"):
        read_raster(file)


@settings(max_examples=150)
@given(st.sampled_from(["png", "tiff", "npy", "npz"]), st.data())
def test_a_damaged_file_gives_numbers_or_an_input_error(tmp_path_factory, format, data):
    content = small_file(format)
    position = data.draw(st.integers(0, len(content) - 1))
    content[position] ^= data.draw(st.integers(0, 255))
    file = tmp_path_factory.getbasetemp() / "damaged"
    file.write_bytes(content[: data.draw(st.sampled_from([position, len(content)]))])
    try:
        assert np.isfinite(read_raster(file).values).all()
    except InputError as error:
        assert str(file) in str(error)
