"""TIFF, PNG and BMP: depths, codecs, the white point, and what headers say of axes and voxels."""

import logging
import threading

import imagecodecs
import numpy as np
import pytest
import tifffile
from hypothesis import given, settings, strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from PIL import Image

from meshfree_pum import InputError, effective_conductivity, read_raster

STACK = np.random.default_rng(0).integers(1, 100, (5, 20, 37)).astype(np.uint8)
MASK = STACK[0] > 50


def upright(array):
    """A picture (row, column) or a stack (page, row, column), as a raster holds it."""
    return np.flip(array, range(array.ndim - 1)).T


@pytest.fixture
def tif(tmp_path):
    def write(array, name="a.tif", **options):
        tifffile.imwrite(tmp_path / name, array, **options)
        return tmp_path / name

    return write


@settings(max_examples=80)
@given(
    dtype=st.sampled_from(["u1", "i1", "u2", "i2", "u4", "i4", "i8", "f2", "f4", "f8"]),
    byteorder=st.sampled_from("<>"),
    compression=st.sampled_from([None, "lzw", "zlib", "zstd", "packbits", "lzma"]),
    predictor=st.booleans(),
    pieces=st.sampled_from([{}, {"rowsperstrip": 3}, {"tile": (16, 16)}, {"bigtiff": True}]),
)
def test_any_type_byte_order_and_codec(
    tmp_path_factory, dtype, byteorder, compression, predictor, pieces
):
    file = tmp_path_factory.getbasetemp() / "codec.tif"
    values = (STACK.astype(int) * (1 if dtype[1] == "1" else 20) - 50 * (dtype[0] != "u")).astype(
        dtype
    )
    predictor = predictor and compression in ("lzw", "zlib") and dtype != "i8"
    tifffile.imwrite(
        file, values, byteorder=byteorder, compression=compression, predictor=predictor, **pieces
    )
    assert_array_equal(read_raster(file).values, upright(values))
    part = read_raster(file, crop="15:35,2:17,1:4")
    assert_array_equal(part.values, upright(values[1:4, 2:17, 15:35]))


@pytest.mark.parametrize("compression", ["raw", "tiff_lzw", "group3", "group4", "tiff_ccitt"])
@pytest.mark.parametrize(
    "tags", [{}, {266: 2}, {262: 0}], ids=["plain", "low bit first", "inverse"]
)
def test_one_bit_tiffs_from_libtiff(tmp_path, compression, tags):
    file = tmp_path / "a.tif"
    Image.fromarray(MASK).save(file, compression=compression, tiffinfo=tags)
    with Image.open(file) as image:
        shown = upright(np.asarray(image))
    assert_array_equal(read_raster(file, phases={"black": 0, "white": 1}).values, shown)
    assert_array_equal(read_raster(file, phases={0: 0, 1: 1}).values, shown ^ (262 in tags))


@pytest.mark.parametrize("mode", ["L", "RGB"])
def test_jpeg_inside_a_tiff(tmp_path, mode):
    Image.fromarray(STACK[0]).convert(mode).save(tmp_path / "a.tif", compression="jpeg")
    with Image.open(tmp_path / "a.tif") as image:
        shown = np.asarray(image.convert("L"))
    assert_allclose(read_raster(tmp_path / "a.tif").values, upright(shown), atol=1)


@pytest.mark.parametrize("photometric", ["minisblack", "miniswhite"])
@pytest.mark.parametrize("bits", [4, 8, 12, 16])
def test_the_white_point_decides_black_and_white(tif, photometric, bits):
    top = 2**bits - 1
    values = (MASK * top).astype("u1" if bits <= 8 else "u2")
    file = tif(values, photometric=photometric, bitspersample=bits)
    white = upright(MASK) ^ (photometric == "miniswhite")
    assert_array_equal(read_raster(file, phases={"white": 1, "black": 0}).values, white)
    assert_array_equal(read_raster(file, phases={top: 1, 0: 0}).values, upright(MASK))


def test_255_is_not_white_in_16_bits(tmp_path):
    Image.fromarray(np.uint16([[0, 255, 65535]])).save(tmp_path / "a.png")
    raster = read_raster(tmp_path / "a.png", phases={"black": 1, 255: 2, "white": 3})
    assert raster.values.tolist() == [1, 2, 3]


@pytest.mark.parametrize("channels", [2, 3, 4])
@pytest.mark.parametrize("format", ["png", "tif"])
def test_16_bit_greys_keep_their_depth_beside_other_channels(tmp_path, tif, channels, format):
    def write(greys):
        pixels = np.uint16([greys, greys])[..., None].repeat(channels, axis=-1)
        if channels != 3:
            pixels[..., -1] = 65535
        if format == "tif":
            extra = {"extrasamples": ["unassalpha"]} if channels != 3 else {}
            return tif(pixels, photometric="rgb" if channels > 2 else "minisblack", **extra)
        (tmp_path / "a.png").write_bytes(imagecodecs.png_encode(pixels))
        return tmp_path / "a.png"

    assert read_raster(write([1, 2, 300])).values[:, 0].tolist() == [1, 2, 300]
    with pytest.raises(InputError, match=r"phases found are 1 .*2 .*300"):
        read_raster(write([1, 2, 300]), phases={0: 1, 1: 2})
    eight_bits = read_raster(write([0, 85 * 257, 65535]), phases={0: 1, 85: 2, "white": 3})
    assert eight_bits.values[:, 0].tolist() == [1, 2, 3]


@pytest.mark.parametrize("name", ["a.png", "a.tif", "a.bmp"])
def test_a_grey_palette_goes_by_greys_or_by_indices_in_every_part(tmp_path, name):
    image = Image.fromarray(np.uint8([[0, 0, 1, 1]] * 2))
    image.putpalette([255, 255, 255, 0, 0, 0])
    image.save(tmp_path / name)
    for phases in ({255: 5, 0: 7}, {"white": 5, "black": 7}, {0: 5, 1: 7}):
        for crop, expected in ((None, [5, 5, 7, 7]), ("0:2,:", [5, 5]), ("2:4,:", [7, 7])):
            raster = read_raster(tmp_path / name, phases=phases, crop=crop)
            assert raster.values[:, 0].tolist() == expected


def test_a_png_stands_as_its_exif_tag_says(tmp_path):
    exif = Image.Exif()
    exif[274] = 6
    Image.fromarray(STACK[0]).save(tmp_path / "a.png", exif=exif)
    assert_array_equal(read_raster(tmp_path / "a.png").values, upright(np.rot90(STACK[0], -1)))


def test_pages_stay_in_file_order_whatever_their_codecs(tmp_path):
    pages = np.concatenate([STACK, STACK + 100])
    with tifffile.TiffWriter(tmp_path / "a.tif") as tiff:
        for index, page in enumerate(pages):
            tiff.write(page, metadata=None, compression="zlib" if index in (3, 5) else None)
            tiff.write(page[::4, ::4], metadata=None, subfiletype=1)
    assert_array_equal(read_raster(tmp_path / "a.tif").values, upright(pages))


@pytest.mark.parametrize(
    "options",
    [
        {"truncate": True},
        {"truncate": True, "imagej": True, "metadata": {"axes": "ZYX"}},
        {"volumetric": True, "tile": (2, 16, 16), "compression": "zlib"},
        {"ome": True, "metadata": {"axes": "ZYX"}},
    ],
)
def test_stacks_with_one_header_or_deep_tiles(tif, options):
    file = tif(STACK, **options)
    assert_array_equal(read_raster(file).values, upright(STACK))
    assert_array_equal(read_raster(file, crop=":,3:9,1:4").values, upright(STACK[1:4, 3:9]))


@pytest.mark.parametrize("axes", ["XYZ", "YXZ", "ZXY", "XZY"])
def test_the_files_own_axes(tif, axes):
    file = tif(STACK.transpose(["ZYX".index(a) for a in axes]), metadata={"axes": axes})
    assert_array_equal(read_raster(file).values, upright(STACK))


@pytest.mark.parametrize("kind", [{"imagej": True}, {"ome": True}, {}])
@pytest.mark.parametrize(("axis", "name"), [("C", "5 channels"), ("T", "5 time frames")])
def test_channels_and_times_are_not_z_and_the_remedies_work(tif, kind, axis, name):
    file = tif(STACK, metadata={"axes": f"{axis}YX"}, **kind)
    with pytest.raises(InputError, match=f"{name}.*--layer.*--axes -z-yx"):
        read_raster(file)
    assert_array_equal(read_raster(file, layer=2).values, upright(STACK[1]))
    assert_array_equal(read_raster(file, axes="-z-yx").values, upright(STACK))
    with pytest.raises(InputError, match=name):
        read_raster(tif(np.stack([STACK] * 2, 1), metadata={"axes": f"{axis}ZYX"}))


@pytest.mark.parametrize("dtype", ["u1", "f4"])
def test_three_slices_saved_as_colour_planes(tif, dtype):
    file = tif(STACK[:3].astype(dtype), photometric="rgb", planarconfig="separate")
    with pytest.raises(InputError, match="--axes -z-yx"):
        read_raster(file)
    assert_array_equal(read_raster(file, axes="-z-yx").values, upright(STACK[:3]))


@pytest.mark.parametrize(
    ("options", "metadata", "sides"),
    [
        ({"imagej": True, "resolution": (100, 50)}, {"spacing": 0.04, "unit": "um"}, [1, 2, 4]),
        (
            {"imagej": True, "resolution": (100, 100)},
            {"spacing": 40, "unit": "micron", "zunit": "nm"},
            [1, 1, 4],
        ),
        ({"imagej": True, "resolution": (100, 50)}, {"unit": "um"}, [1, 1, 1]),
        ({"imagej": True, "resolution": (72, 72)}, {"spacing": 2, "unit": "inch"}, [1, 1, 1]),
        ({"resolution": (300, 72), "resolutionunit": "inch"}, {}, [1, 1, 1]),
        ({"resolution": (300, 72), "resolutionunit": "centimeter"}, {}, [1, 1, 1]),
        ({"ome": True}, {"PhysicalSizeX": 2, "PhysicalSizeY": 4}, [1, 1, 1]),
        (
            {"ome": True},
            {
                "PhysicalSizeX": 2,
                "PhysicalSizeY": 4,
                "PhysicalSizeZ": 500,
                "PhysicalSizeZUnit": "nm",
            },
            [1, 2, 0.25],
        ),
    ],
)
def test_a_voxel_size_sets_the_proportions_if_it_is_complete(tif, options, metadata, sides):
    file = tif(STACK, metadata={"axes": "ZYX", **metadata}, **options)
    assert_allclose(read_raster(file).spacing, sides)
    assert_allclose(read_raster(file, size=3.7).spacing, np.multiply(sides, 0.1))
    assert_allclose(read_raster(file, size=(37, 20, 5)).spacing, 1)


@pytest.mark.parametrize(
    ("dtype", "mark"), [("i2", "-9999"), ("f4", "nan"), ("f4", "-3.40282346639e+38"), ("u1", "255")]
)
def test_no_data_is_a_hole(tif, dtype, mark):
    values = np.where(MASK, float(mark), 7).astype(dtype)
    file = tif(values, extratags=[(42113, "s", 0, mark)])
    assert_array_equal(read_raster(file).values, 7 * upright(~MASK))
    assert_array_equal(read_raster(file, phases={"0-300": 2}).values, 2 * upright(~MASK))
    if dtype != "f4":
        assert_array_equal(read_raster(file, phases={7: 2, mark: 2}).values, 2)


def test_a_maps_pixel_and_scale_and_imagejs_calibration(tif):
    scale = '<GDALMetadata><Item name="SCALE" sample="0" role="scale">0.5</Item></GDALMetadata>'
    raster = read_raster(
        tif(STACK[0], extratags=[(33550, "d", 3, (10, 30, 0)), (42112, "s", 0, scale)])
    )
    assert_array_equal(raster.values, upright(STACK[0]) / 2)
    assert_allclose(raster.spacing, [1, 3])
    signed = tif(
        np.uint16([[32769, 32770]]), imagej=True, metadata={"cf": 0, "c0": -32768, "c1": 1}
    )
    assert read_raster(signed).values.tolist() == [1, 2]
    assert read_raster(signed, phases={32769: 5, 32770: 6}).values.tolist() == [5, 6]


@pytest.mark.parametrize("header", ["ImageJ=1.54\nimages=5\nslices=5\n", '{"shape": [5, 20, 37]}'])
def test_a_stack_with_fewer_slices_than_it_counts(tif, header):
    with pytest.raises(InputError, match="counts 5 slices, but it holds 2: slice 3"):
        read_raster(tif(STACK[:2], description=header, metadata=None))


def test_missing_slices_are_named(tif, tmp_path):
    file = tif(STACK, compression="zlib")
    with tifffile.TiffFile(file, mode="r+") as tiff:
        tiff.pages[2].tags["StripByteCounts"].overwrite(0)
    with pytest.raises(InputError, match="page 3 are missing"):
        read_raster(file)

    file = tif(STACK, ome=True, metadata={"axes": "ZYX"})
    header = tifffile.tiffcomment(file).replace('PlaneCount="5"', 'PlaneCount="4"')
    tifffile.tiffcomment(file, header)
    with pytest.raises(InputError, match="slice 5 of the 5"):
        read_raster(file)


def test_a_cut_stack_is_refused_with_logging_off(tif):
    file = tif(STACK, metadata=None)
    with tifffile.TiffFile(file) as tiff:
        end = tiff.pages[3].offset
    file.write_bytes(file.read_bytes()[:end])
    logging.disable()
    try:
        with pytest.raises(InputError, match="page 4 and any after it are missing"):
            read_raster(file)
    finally:
        logging.disable(logging.NOTSET)


def test_another_threads_log_is_left_alone(tif, monkeypatch, caplog):
    file, original = tif(STACK), tifffile.TiffFile

    def open_while_another_thread_logs(stream):
        thread = threading.Thread(target=logging.getLogger("tifffile").error, args=["not ours"])
        thread.start()
        thread.join()
        return original(stream)

    monkeypatch.setattr(tifffile, "TiffFile", open_while_another_thread_logs)
    assert read_raster(file).shape == (37, 20, 5)
    assert "not ours" in caplog.text


def test_sound_files_are_not_called_damaged(tif):
    edited = tif(STACK[0], description='{"shape": [50, 50]}', metadata=None)
    assert_array_equal(read_raster(edited).values, upright(STACK[0]))
    rare = tif(STACK[0], "rare.tif")
    with tifffile.TiffFile(rare, mode="r+") as tiff:
        tiff.pages[0].tags["Compression"].overwrite(34661)
    causes = {
        rare: "compression, JBIG",
        tif(STACK[0] * 1j, "complex.tif"): "complex",
        tif(STACK[:4].T, "cmyk.tif", photometric="separated"): "SEPARATED",
    }
    for file, cause in causes.items():
        with pytest.raises(InputError, match=cause) as refusal:
            read_raster(file)
        assert "damaged" not in str(refusal.value)


def test_the_shared_cases(data):
    def along_x(name, **options):
        return effective_conductivity(read_raster(data / "cases" / name, **options))[0]

    assert along_x("lzw_bigendian_float.tif") == pytest.approx(51.25)
    assert along_x("miniswhite.tif", phases={"white": 1, "black": 0.01}) == pytest.approx(0.7525)
    assert read_raster(data / "cases/grey16_alpha.png").values[:, 0].tolist() == [1, 2, 300]
    assert_allclose(read_raster(data / "cases/fibsem.tif").spacing, [1, 1, 4])
    for name in ("lzw_float64.tif", "zstd.tif"):
        assert_allclose(np.unique(read_raster(data / "cases" / name).values), [2.5, 7.3])
    with pytest.raises(InputError, match="2 channels"):
        read_raster(data / "cases/channels.tif")
