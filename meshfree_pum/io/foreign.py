"""Formats that are recognised but not read, so that none is taken for a table or called damaged."""

import codecs
import re

from meshfree_pum.errors import InputError

_EXPORT = "Export the values as a TIFF stack, NRRD or raw data."
_AS_PICTURE = "Save it as PNG, TIFF or BMP."
_AS_PLAIN = "Save it in UTF-8, with LF or CRLF."
_UNPACK = "Unpack it first."
AS_DECK = "Give the deck's text: its .DATA file, or the grid and rock exported as GRDECL."
_AS_MESH = "Read it with read_mesh, or save its values as a TIFF stack or NRRD."
#: How a file starts, what it then is, and the remedy.
_FORMATS = [
    (rb"#\s*(AmiraMesh|Avizo|HyperMesh)", "an Amira or Avizo file", _EXPORT),
    # These two are met here only if their own readers could not find the header's lines.
    (rb"NRRD000", "NRRD in UTF-16 or with CR as its line end", _AS_PLAIN),
    (
        rb"(.*\n)?[ \t]*(NDims|DimSize|ElementDataFile)[ \t]*=",
        "a MetaImage header in UTF-16 or with CR as its line end",
        _AS_PLAIN,
    ),
    (rb"# vtk DataFile", "a VTK file", _AS_MESH),
    (rb"\s*(<\?xml[^>]*>\s*)?<VTKFile", "a VTK XML file", _AS_MESH),
    (rb"\s*\$MeshFormat", "a Gmsh mesh", "Read it with read_mesh."),
    (rb"\s*<(\?xml|!DOCTYPE|html|svg)", "an XML or HTML file", "Save the values as CSV or TIFF."),
    (rb".{128}DICM", "a DICOM picture", _EXPORT),
    (rb".{344}n[+i]1\0|.{4}n[+i]2\0", "a NIfTI volume", _EXPORT),
    (rb".{208}MAP [\x44\x11]", "an MRC volume", _EXPORT),
    (
        rb"\0\0\0\x10[A-Z\d_ ]{8}.{4}(INTE|REAL|DOUB|CHAR|LOGI)",
        "a simulator's binary output, such as EGRID or INIT",
        AS_DECK,
    ),
    (rb"SIMPLE  = ", "a FITS file", _EXPORT),
    (rb"CDF[\x01\x02\x05]", "a classic netCDF file", "Convert it to netCDF-4, which is HDF5."),
    (rb"\x0e\x03\x13\x01", "an HDF4 file", "Convert it to HDF5."),
    (rb"ENVI\s", "an ENVI header", "Read its data file with --shape and --dtype."),
    (rb"\{volume\d", "a VGStudio header", "Read its data file with --shape and --dtype."),
    (
        rb"# Created by Octave.*?\n# (ndims|type: (sparse|diagonal|permutation|\w*_?range))"
        rb"|# Created by Octave.*?\n# name:.*?\n# name:|Octave-1-[LB]",
        "in Octave's own format",
        "Save it with save -v7.",
    ),
    (rb"P[1-6]\s+(#[^\n]*\n\s*)*\d+\s+\d+\s", "a Netpbm picture", _AS_PICTURE),
    (rb"\xff\xd8\xff", "a JPEG picture, whose compression blurs the phases", _AS_PICTURE),
    (rb"\0\0\0\x0cjP  |\xff\x4f\xff\x51", "a JPEG 2000 picture", _AS_PICTURE),
    (rb"GIF8[79]a", "a GIF picture", _AS_PICTURE),
    (rb"RIFF....WEBP", "a WebP picture", _AS_PICTURE),
    (rb"%PDF-", "a PDF document", "Save the picture as PNG or TIFF, or the table as CSV."),
    (
        rb"\xd0\xcf\x11\xe0",
        "an Excel 97 workbook or a Zeiss scan",
        "Save a table as CSV, and a scan as a TIFF stack.",
    ),
    (rb"\x1f\x8b\x08", "packed with gzip", _UNPACK),
    (rb"BZh[1-9]1AY", "packed with bzip2", _UNPACK),
    (rb"\xfd7zXZ\0", "packed with xz", _UNPACK),
    (rb"\x28\xb5\x2f\xfd", "packed with Zstandard", _UNPACK),
    (rb"7z\xbc\xaf\x27\x1c|Rar!\x1a\x07|.{257}ustar", "an archive", _UNPACK),
    (rb"\x89meshfree-pum", "a saved space", "Open it in Python, with meshfree_pum.load."),
    (rb"version https://git-lfs", "a Git LFS pointer to the data", "Run git lfs pull."),
]


def refuse_foreign(head: bytes) -> None:
    """Refuse a file that starts as one of the formats above does."""
    text = head.removeprefix(codecs.BOM_UTF8)
    if head.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)) or b"\0" in head[:2]:
        text = head.lstrip(b"\xff\xfe").replace(b"\0", b"")
    text = re.sub(rb"\r\n?", b"\n", text)
    for signature, name, remedy in _FORMATS:
        if any(re.match(signature, start, re.DOTALL) for start in (head, text)):
            raise InputError(f"it is {name}, and is not read as a raster. {remedy}")
