"""Scans as tomography users have them: raw files, slices, MetaImage, NRRD, HDF5 and MATLAB."""

import bz2
import gzip
import json
import subprocess
import sys
import tracemalloc
import zlib
from pathlib import Path

import h5py
import nrrd
import numpy as np
import pytest
import scipy.io
import scipy.sparse
import tifffile
from hypothesis import given, strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from PIL import Image

from meshfree_pum import InputError, read_raster
from meshfree_pum.io import lazy

#: (page, row, column)
SCAN = np.random.default_rng(0).integers(1, 30000, (12, 5, 7)).astype("<u2")
UPRIGHT = SCAN[::-1, ::-1].T
MHD = "ObjectType = Image\nNDims = 3\nDimSize = 7 5 12\nElementType = MET_USHORT\n"
NRRD = "NRRD0004\ntype: unsigned short\ndimension: 3\nsizes: 7 5 12\nendian: little\n"


def write(file, *parts):
    file.write_bytes(b"".join(p.encode() if isinstance(p, str) else bytes(p) for p in parts))
    return file


def write_h5(file, array=SCAN, name="scan/data", **attributes):
    with h5py.File(file, "w") as root:
        root.create_dataset(name, data=array, compression="gzip").attrs.update(attributes)
        root["angles"], root["title"] = np.arange(9.0), "a scan"
    return file


def write_mat73(file, array):
    with h5py.File(file, "w", userblock_size=512) as root:
        root.create_dataset("scan", data=array.T).attrs["MATLAB_class"] = np.bytes_("uint16")
    with file.open("r+b") as stream:
        stream.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\x00\x02IM")


@pytest.fixture(scope="module")
def scans(tmp_path_factory):
    """The scan in every format, with the options that each needs to stand as a TIFF stack does."""
    folder, raw = tmp_path_factory.mktemp("scans"), SCAN.tobytes()
    swapped, text = SCAN.byteswap().tobytes(), " ".join(map(str, SCAN.ravel()))
    write(folder / "a.raw", raw)
    write(
        folder / "notepad.nhdr",
        "\ufeff",
        NRRD.replace("\n", "\r\n"),
        "encoding: raw\r\ndata file: a.raw",
    )
    write(folder / "big.dat", swapped)
    write(folder / "header.bin", "one line\n", b"\xff" * 9, raw)
    write(folder / "a.mhd", MHD, "ElementDataFile = a.raw\n")
    write(folder / "skip.mhd", MHD, "HeaderSize = 18\nElementDataFile = header.bin\n")
    write(folder / "end.mhd", MHD, "HeaderSize = -1\nElementDataFile = header.bin\n")
    write(folder / "big.mha", MHD, "ElementByteOrderMSB = True\nElementDataFile = LOCAL\n", swapped)
    write(
        folder / "z.mha",
        MHD,
        "CompressedData = True\r\nElementDataFile = LOCAL\r\n",
        zlib.compress(raw),
    )
    write(folder / "text.mha", MHD, "BinaryData = False\nElementDataFile = LOCAL\n", text)
    listed = "".join(f"part{i:02}.raw\n" for i in range(12))
    write(folder / "list.mhd", MHD, "ElementDataFile = LIST 2D\n", listed)
    write(folder / "pattern.mhd", MHD, "ElementDataFile = part%02d.raw 0 11 1\n")
    write(folder / "list.nhdr", NRRD, "encoding: raw\ndata file: LIST\n", listed)
    write(folder / "pattern.nhdr", NRRD, "encoding: raw\ndatafile: part%02d.raw 0 11 1\n")
    write(
        folder / "skip.nhdr",
        NRRD,
        "encoding: raw\nlineskip: 1\nbyte skip: 9\ndata file: header.bin",
    )
    write(
        folder / "skip.nrrd",
        NRRD,
        "encoding: gz\nbyte skip: 2\ntype:=mine\n\n",
        gzip.compress(b"12" + raw),
    )
    for encoding in ("raw", "gzip", "bzip2", "ascii"):
        nrrd.write(str(folder / f"{encoding}.nrrd"), SCAN.T.astype(">u2"), {"encoding": encoding})
    for name in ("tif", "png"):
        (folder / name).mkdir()
        write(folder / name / "scan.log", "settings")
        write(folder / name / f"._s1.{name}", "a Mac's resource fork")
    for index, page in enumerate(SCAN):
        write(folder / f"part{index:02}.raw", page.tobytes())
        tifffile.imwrite(folder / "tif" / f"scan2_s{index + 1}.tif", page)
        Image.fromarray(page).save(folder / "png" / f"{5 * index}.png")
    write_h5(folder / "a.h5", SCAN.astype(">u2"))
    scipy.io.savemat(folder / "a.mat", {"scan": SCAN.transpose(1, 2, 0), "n": 3, "by": "me"})
    write_mat73(folder / "v73.mat", SCAN.transpose(1, 2, 0))
    np.save(folder / "fortran.npy", np.asfortranarray(SCAN))
    np.savez_compressed(folder / "flat.npz", SCAN.ravel())
    options = {
        "a.raw": {"shape": (7, 5, 12), "dtype": np.uint16},
        "big.dat": {"shape": (7, 5, 12), "dtype": "uint16be"},
        "fortran.npy": {"axes": "-z-yx"},
        "flat.npz": {"shape": (7, 5, 12), "axes": "-z-yx"},
    }
    files = [f for f in sorted(folder.iterdir()) if not f.name.startswith(("part", "header"))]
    return {file: options.get(file.name, {}) for file in files}


def test_every_format_stands_as_a_tiff_stack_does(scans):
    assert len(scans) == 26
    for file, options in scans.items():
        raster = read_raster(file, **options)
        assert_array_equal(raster.values, UPRIGHT, file.name)
        assert_array_equal(raster.spacing, 1)
        assert_array_equal(read_raster(file, layer=11, **options).values, SCAN[10, ::-1].T)


def span(length):
    return st.integers(0, length - 2).flatmap(
        lambda start: st.tuples(st.just(start), st.integers(start + 2, length))
    )


@given(st.tuples(span(7), span(5), span(12)), st.sampled_from([3, 20, 80, 1 << 22]), st.randoms())
def test_a_crop_is_that_part_of_the_file(scans, crop, run, random):
    x, y, z = (slice(*ends) for ends in crop)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(lazy, "_RUN", run)
        for file in random.sample(list(scans), 8):
            raster = read_raster(file, crop=crop, size=(14, 15, 12), **scans[file])
            assert_array_equal(raster.values, SCAN[z, y, x][::-1, ::-1].T, file.name)
            assert_allclose(raster.spacing, [2, 3, 1])


@pytest.mark.parametrize("name", ["a.raw", "a.mhd", "a.nhdr", "a.npy", "a.h5", "a.tif"])
def test_a_part_of_a_billion_voxels(tmp_path, name):
    file, shape, options = tmp_path / name, (1000, 1000, 1000), {}
    # All these files are sparse, and take no room on the disk.
    if name == "a.h5":
        root = h5py.File(file, "w")
        scan = root.create_dataset("scan", shape, "u1", chunks=(32, 32, 32))
    elif name == "a.tif":
        scan = tifffile.memmap(
            file, shape=shape, dtype="u1", imagej=True, truncate=True, metadata={"axes": "ZYX"}
        )
    elif name == "a.npy":
        scan, options = np.lib.format.open_memmap(file, "w+", "u1", shape), {"axes": "-z-yx"}
    else:
        scan = np.memmap(tmp_path / "a.raw", "u1", "w+", shape=shape)
        options = {"shape": shape} if name == "a.raw" else {}
        write(
            tmp_path / "a.mhd",
            "NDims = 3\nDimSize = 1000 1000 1000\nElementType = MET_UCHAR\nElementDataFile = a.raw",
        )
        write(
            tmp_path / "a.nhdr",
            "NRRD0004\ntype: uchar\ndimension: 3\nsizes: 1000 1000 1000\n",
            "encoding: raw\ndata file: a.raw",
        )
    scan[988:, 500:505, 100:107] = SCAN % 256
    root.close() if name == "a.h5" else scan.flush()
    with pytest.raises(InputError, match=r"1000 × 1000 × 1000.*--crop 0:256,0:256,0:256"):
        read_raster(file, **options)
    tracemalloc.start()
    try:
        raster = read_raster(file, crop="100:107,500:505,988:", **options)
        assert tracemalloc.get_traced_memory()[1] < 30e6
    finally:
        tracemalloc.stop()
    assert_array_equal(raster.values, UPRIGHT % 256)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"crop": "0:8,:,:"}, "past its 7 cells along x"),
        ({"crop": ":,:,12:"}, "past its 12 cells along z"),
        ({"crop": "0:2,0:2"}, "2 ranges, for the axes x, y, z"),
        ({"crop": ":,:,:", "layer": 1}, "both choose along z"),
        *[
            ({"crop": crop}, "START:STOP")
            for crop in ("3:3,:,:", "1,2,3", 5, [(-1, 2)], np.s_[::2,])
        ],
        ({"shape": None}, "840 bytes.*--shape"),
        ({"dtype": None}, "uint16 or int16 would fit"),
        ({"shape": (7, 5, 11)}, "840 bytes, but 7 × 5 × 11 raw values of uint16 need 770"),
        ({"dtype": "complex64"}, "not a type of real numbers"),
        ({"dtype": "16-bit"}, "such as uint8"),
        ({"phases": {"0-90": 1, "80-30000": 0}}, "overlap"),
        ({"phases": {"0-30000": 1, 7: 0}}, "7 is given twice"),
        ({"phases": {"90-0": 1}}, "Write 0-90"),
        ({"phases": {"0-20000": 1}}, f"ranges that cover {SCAN.min()} to {SCAN.max()}"),
    ],
)
def test_bad_options(tmp_path, options, message):
    file = write(tmp_path / "a.raw", SCAN.tobytes())
    with pytest.raises(InputError, match=message):
        read_raster(file, **{"shape": (7, 5, 12), "dtype": "u2", **options})


def test_ranges_include_both_ends(tmp_path):
    np.save(tmp_path / "a.npy", np.int16([-1000, -200, -199, 0, 89, 90, 255]))
    phases = {"-1000--200": 1, "-199-0": 2, "1 - 89": 3, "90–255": 0}
    assert read_raster(tmp_path / "a.npy", phases=phases).values.tolist() == [1, 1, 2, 2, 3, 0, 0]
    with pytest.raises(InputError, match="90 is given twice"):
        read_raster(tmp_path / "a.npy", phases={"-1000-90": 1, "90-255": 0})
    np.save(tmp_path / "a.npy", np.float32([0.001, 0.1, 0.3]))
    assert read_raster(
        tmp_path / "a.npy", phases={"1e-3-1e-1": 1, "0.2-0.3": 2}
    ).values.tolist() == [1, 1, 2]


def test_raw_bytes_are_not_text_and_text_is_not_raw(tmp_path):
    digits = write(tmp_path / "a.raw", "1 2 3\n")
    assert read_raster(digits, shape=(6,)).values.tolist() == list(b"1 2 3\n")
    assert read_raster(digits).values.tolist() == [1, 2, 3]
    assert read_raster(write(tmp_path / "scan", b"UU\xff\xff"), shape=(2, 2)).shape == (2, 2)
    assert read_raster(write(tmp_path / "a.txt", "1 2\n3 4\n"), shape=(2, 2)).values.max() == 4
    like_a_tiff = write(tmp_path / "b.raw", b"II*\0")
    assert read_raster(like_a_tiff, shape=(4,), dtype="u1").values.tolist() == [73, 73, 42, 0]
    z_fastest = write(tmp_path / "c.raw", UPRIGHT.tobytes())
    assert_array_equal(
        read_raster(z_fastest, shape=(7, 5, 12), dtype="u2", axes="xyz").values, UPRIGHT
    )


@pytest.mark.parametrize(
    ("names", "message"),
    [
        (["s08", "s09", "s11"], "slice s10.png is missing"),
        (["s1", "s3"], "slice s2.png is missing"),
        (["s0", "s10", "s30"], "slice s20.png is missing"),
        (["s1", "s2", "preview"], "preview.png is not named like s1.png"),
        (["s1", "s01", "s2"], "same slice number"),
        (["z1_c1", "z1_c2", "z2_c1", "z2_c2"], "one channel"),
        ([], "no TIFF, PNG or BMP"),
    ],
)
def test_folders_that_are_no_stack(tmp_path, names, message):
    for name in names:
        Image.fromarray(SCAN[0]).save(tmp_path / f"{name}.png")
    with pytest.raises(InputError, match=message):
        read_raster(tmp_path)


def test_the_odd_slice_is_named(tmp_path):
    tifffile.imwrite(tmp_path / "s1.tif", SCAN[0])
    for odd, cause in (
        (SCAN[0, 1:], "is 7 × 4"),
        (SCAN[0] / 2, "is .*float64"),
        (SCAN, "12 pages"),
    ):
        tifffile.imwrite(tmp_path / "s2.tif", odd)
        with pytest.raises(InputError, match=f"s2.tif.* {cause}"):
            read_raster(tmp_path)
    write(tmp_path / "s2.tif")
    with pytest.raises(InputError, match=r"s2\.tif: it is empty"):
        read_raster(tmp_path)


def test_slices_with_palettes_of_their_own(tmp_path):
    greys = (SCAN[:3] % 3 * 100).astype(np.uint8)
    Image.fromarray(greys[0]).save(tmp_path / "1.bmp")
    Image.fromarray(greys[1]).convert("RGB").save(tmp_path / "2.png")
    image = Image.fromarray(2 - greys[2] // 100)
    image.putpalette([200] * 3 + [100] * 3 + [0] * 3)
    image.save(tmp_path / "3.png")
    assert_array_equal(read_raster(tmp_path).values, greys[::-1, ::-1].T)


@pytest.mark.parametrize("format", ["mha", "nrrd"])
def test_stated_directions_and_sides(tmp_path, format):
    """The file's first axis runs along z, its second along x, and its third against y."""
    file = tmp_path / f"a.{format}"
    if format == "mha":
        geometry = "TransformMatrix = 0 0 1 1 0 0 0 -1 0\nElementSpacing = 0.1 0.2 0.3\n"
        write(file, MHD, geometry, "ElementDataFile = LOCAL\n", SCAN.tobytes())
    else:
        geometry = "space: LPS\nspace directions: (0,0,0.1) (0.2, 0, 0) (0,-0.3,0)\n"
        write(file, NRRD, geometry, "encoding: raw\n\n", SCAN.tobytes())
    raster = read_raster(file)
    assert_array_equal(raster.values, SCAN[::-1].transpose(1, 0, 2))
    assert_allclose(raster.spacing, [0.2, 0.3, 0.1])


@pytest.mark.parametrize(
    ("lines", "sides"),
    [
        ("spacings: 1 2 3", [1, 2, 3]),
        ("spacings: 2 2 nan", [1, 1, 1]),
        ('spacings: 1 2 3000\nunits: "µm" "um" "nm"', [1, 2, 3]),
        ("axis mins: 0 0 0\naxis maxs: 14 8 6\ncenters: cell node cell", [2, 2, 0.5]),
    ],
)
def test_nrrd_spacings(tmp_path, lines, sides):
    file = write(tmp_path / "a.nrrd", NRRD, lines, "\nencoding: raw\n\n", SCAN.tobytes())
    assert_allclose(read_raster(file).spacing, sides)


@pytest.mark.parametrize(
    ("parts", "message"),
    [
        ((MHD, "ElementDataFile = gone.raw"), "gone.raw does not exist"),
        ((MHD, "ElementDataFile = s%d.raw 1 12 1"), "s1.raw does not exist"),
        ((MHD, "ElementDataFile = LIST\n", "a\n" * 11), "11 data files for 12 slices"),
        ((MHD, "ElementDataFile = LOCAL\n", SCAN.tobytes()[:-2]), "838 bytes of data.*need 840"),
        ((MHD, "ElementDataFile = LOCAL\n", SCAN.tobytes() * 2), "1,680 bytes of data"),
        ((MHD, "ElementNumberOfChannels = 3\nElementDataFile = LOCAL\n"), "3 channels"),
        ((MHD, "ElementSpacing = 0,5 0,5 1\nElementDataFile = LOCAL\n", SCAN.tobytes()), "'0,5"),
        ((MHD,), "no ElementDataFile"),
        ((NRRD, "encoding: gzip\n\n", gzip.compress(SCAN.tobytes())[:-8], b"\0" * 8), "CRC"),
        ((NRRD, "encoding: bzip2\n\n", bz2.compress(SCAN.tobytes() * 2)), "holds more than"),
        ((NRRD, "encoding: text\n\n1 2 3"), "3 values, but 7 × 5 × 12"),
        ((NRRD, "encoding: text\n\n", "-1 " * 420), "-1 is not of its type, uint16"),
        ((NRRD, "encoding: hex\n\n"), "encoding, 'hex'"),
        ((NRRD.replace("endian", "#"), "encoding: raw\n\n"), "no byte order"),
        ((NRRD, "kinds: domain domain time\nencoding: raw\n\n", SCAN.tobytes()), "12 time frames"),
        ((NRRD, "kinds: list domain domain\nencoding: raw\n\n", SCAN.tobytes()), "7 channels"),
        (
            (NRRD, "space directions: (1,0,0) (1,1,0) (0,0,1)\nencoding: raw\n\n", SCAN.tobytes()),
            "right angles",
        ),
        (("# AmiraMesh 3D ASCII 2.0\n@1\n1\n2\n",), "Amira"),
        (((MHD + "ElementDataFile = LOCAL\n1 2\n").encode("utf-16"),), "MetaImage.*UTF-8"),
        (((NRRD + "encoding: text\n\n1 2\n").replace("\n", "\r"),), "NRRD.*CRLF"),
        (("# vtk DataFile Version 3.0\n1\n2\n",), "VTK"),
        (("P2\n2 2\n255\n1 2\n3 4\n",), "Netpbm"),
        (("# Created by Octave\n# name: a\n# type: matrix\n# ndims: 3\n 1\n 2\n",), "Octave"),
        ((b"\0" * 128, "DICM"), "DICOM"),
        ((b"\x89meshfree-pum\r\n\x1a", b"\2\0\0\0"), "saved space.*load"),
        ((gzip.compress(b"1 2"),), "gzip.*Unpack"),
    ],
)
def test_refusals_name_the_cause(tmp_path, parts, message):
    with pytest.raises(InputError, match=message):
        read_raster(write(tmp_path / "a", *parts))


def test_hdf5_keys_and_attributes(tmp_path):
    file = write_h5(tmp_path / "a.h5", element_size_um=[3.0, 2.0, 1.0])
    assert_allclose(read_raster(file, key="/scan/data").spacing, [1, 2, 3])
    assert read_raster(file, key="scan").shape == (7, 5, 12)
    with pytest.raises(InputError, match="no array 'x'; its arrays are scan/data, angles"):
        read_raster(file, key="x")
    write_h5(file, _FillValue=SCAN[0, 0, 0], scale_factor=0.5, add_offset=1)
    assert_array_equal(
        read_raster(file).values, np.where(SCAN[0, 0, 0] == UPRIGHT, 0, UPRIGHT / 2 + 1)
    )
    write_h5(file, SCAN.T[..., None], axistags=json.dumps({"axes": [{"key": a} for a in "xyzc"]}))
    assert_array_equal(read_raster(file).values, UPRIGHT)
    with pytest.raises(InputError, match="12 angles"):
        read_raster(write_h5(file, axes="theta:y:x"))
    with h5py.File(file, "w") as root:
        root["rock/kx"], root["rock/kz"] = SCAN, SCAN / 10
    assert_array_equal(read_raster(file).values, np.stack([UPRIGHT, UPRIGHT, UPRIGHT / 10], -1))


def test_hdf5_coordinates(tmp_path):
    def with_coordinates(x):
        with h5py.File(tmp_path / "a.nc", "w") as root:
            root["k"], root["y"], root["x"] = SCAN[0], 3.0 * np.arange(5), x
            for dim, name in zip(root["k"].dims, "yx", strict=True):
                root[name].make_scale(name)
                dim.attach_scale(root[name])
        return read_raster(tmp_path / "a.nc")

    raster = with_coordinates(-2.0 * np.arange(7))
    assert_array_equal(raster.values, SCAN[0].T[::-1])
    assert_allclose(raster.spacing, [2, 3])
    with pytest.raises(InputError, match="along x are unevenly spaced"):
        with_coordinates(np.arange(7.0) ** 2)


def test_hdf5_slices_in_other_files(tmp_path):
    layout = h5py.VirtualLayout(SCAN.shape, SCAN.dtype)
    for half in range(2):
        write_h5(tmp_path / f"{half}.h5", SCAN[6 * half : 6 * half + 6], "data")
        layout[6 * half : 6 * half + 6] = h5py.VirtualSource(f"{half}.h5", "data", (6, 5, 7))
    with h5py.File(tmp_path / "a.h5", "w") as root:
        root.create_virtual_dataset("scan", layout)
        root["linked"] = h5py.ExternalLink("1.h5", "data")
    assert_array_equal(read_raster(tmp_path / "a.h5", key="scan").values, UPRIGHT)
    assert_array_equal(read_raster(tmp_path / "a.h5", key="linked").values, UPRIGHT[..., :6])
    (tmp_path / "1.h5").unlink()
    for key in ("scan", "linked"):
        with pytest.raises(InputError, match=r"1\.h5, which is missing"):
            read_raster(tmp_path / "a.h5", key=key)


def test_matlab_variables(tmp_path):
    file, picture = tmp_path / "a.mat", SCAN[0] / 1.0
    for options in ({"format": "4"}, {"do_compression": True}):
        scipy.io.savemat(file, {"n": 3, "a_long_name": picture}, **options)
        assert_array_equal(read_raster(file).values, picture[::-1].T)
    scipy.io.savemat(file, {"a": scipy.sparse.csc_array(picture)})
    with pytest.raises(InputError, match=r"Save full\(a\)"):
        read_raster(file)
    scipy.io.savemat(file, {"a": picture > 9999, "b": picture * 1j, "s": {"c": picture}})
    mask = read_raster(file, key="a", phases={"black": 0, "white": 1})
    assert_array_equal(mask.values, picture[::-1].T > 9999)
    for key, cause in ((None, "its arrays are a, b, s"), ("b", "complex"), ("s", "class struct")):
        with pytest.raises(InputError, match=cause):
            read_raster(file, key=key)
    np.savetxt(file, picture)
    assert_array_equal(read_raster(file).values, picture[::-1].T)


def test_a_matlab_type_code_that_crashes_scipy(tmp_path):
    scipy.io.savemat(tmp_path / "a.mat", {"a": SCAN[0]})
    content = bytearray((tmp_path / "a.mat").read_bytes())
    content[content.index(SCAN[0].T.tobytes()) - 8] = 255
    with pytest.raises(InputError, match="unknown type 255"):
        read_raster(write(tmp_path / "a.mat", content))


def test_an_hdf5_filter_that_is_not_installed(tmp_path):
    with h5py.File(tmp_path / "a.h5", "w") as root:
        root.create_dataset("a", (4, 4), "u1", compression=511, allow_unknown_filter=True)
    with pytest.raises(InputError, match="pip install hdf5plugin"):
        read_raster(tmp_path / "a.h5")


@pytest.mark.skipif(sys.platform == "win32", reason="caps memory through the module resource")
def test_damaged_scans_give_values_or_an_input_error(tmp_path):
    script = Path(__file__).with_name("fuzz_volumes.py")
    done = subprocess.run(
        [sys.executable, script, tmp_path, "1500"], capture_output=True, text=True
    )
    assert done.returncode == 0, done.stdout + done.stderr


def test_the_shared_cases_are_one_volume(data):
    cases = data / "cases"
    expected = np.fromfile(cases / "v01.raw", np.uint8).reshape(5, 6, 8)[::-1, ::-1].T
    options = {
        "v01.raw": {"shape": (8, 6, 5)},
        "v87.raw": {"shape": (8, 6, 5), "phases": {87: 0, 182: 1}},
        "one_bit.tif": {"phases": {"black": 0, "white": 1}},
        "grey_palette.tif": {"phases": {0: 0, 1: 1}},
    }
    for name in (*options, "v.mhd", "slices", "ascii.nrrd"):
        assert_array_equal(
            read_raster(cases / name, **options.get(name, {})).values, expected, name
        )
    assert_allclose(read_raster(cases / "v.mhd").spacing, 2)


def test_the_real_scans(data):
    felt = data / "volumes" / "100_fiberform.tif"
    raster = read_raster(felt, phases={"0-89": 1, "90-255": 0})
    assert_array_equal(raster.values, tifffile.imread(felt)[::-1, ::-1].T < 90)
    assert_array_equal(raster.spacing, 1)
    iron = data / "volumes" / "ggg40_100.raw"
    raster = read_raster(iron, shape=(100, 100, 100), phases={87: 129, 182: 80.4})
    assert np.sum(raster.values == 129) == iron.read_bytes().count(87)
    electrode = data / "volumes" / "electrode.tiff"
    raster = read_raster(electrode, phases={0: 1, "1-255": 0}, crop=":,:,100:103")
    assert_array_equal(
        raster.values, tifffile.imread(electrode, key=[102, 101, 100])[:, ::-1].T == 0
    )
