"""Reading TIFF pictures and stacks through tifffile: which pages count, and along which axes."""

import json
import math
import re
import struct
from contextlib import ExitStack
from dataclasses import replace
from typing import Any, BinaryIO

from meshfree_pum.errors import InputError
from meshfree_pum.io.inputs import Stored, decoding, times
from meshfree_pum.io.pictures import stack
from meshfree_pum.io.tiff_log import logged_errors_raised
from meshfree_pum.io.tiff_metadata import with_metadata
from meshfree_pum.io.tiff_pages import read_page

TIFF_MAGICS = (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+")
#: tifffile's letters for the axes that are not of space.
_NOT_SPATIAL = {
    "C": "channels",
    "S": "channels",
    "T": "time frames",
    "E": "wavelengths",
    "H": "lifetime bins",
    "A": "angles",
    "P": "phases",
    "R": "tiles",
    "M": "tiles",
}


def read_tiff(stream: BinaryIO, axes: str | None, files: ExitStack) -> Stored:
    """Describe a TIFF picture or stack as an array (page, row, column).

    Three `axes` for a single page say that its samples are slices: tifffile saves a stack of three
    or four slices as one colour picture unless it is told otherwise.
    """
    import tifffile

    with decoding("TIFF file"), logged_errors_raised():
        tiff = files.enter_context(tifffile.TiffFile(stream))
        pages = _pages(tiff)
        series = _series(tiff, pages)
        if series and series[0].kind == "ome":
            pages = [page for one in series for page in _ome_pages(one)]
        # Stacks beyond 4 GiB from ImageJ, and MetaMorph's, have a header for the first page only.
        runs = {s.keyframe.offset: s.size // s.keyframe.size for s in series if s.is_truncated}
        if len(pages) > 1 and not all(m.get("truncated") for m in tiff.shaped_metadata or [{}]):
            runs = {}  # An editor has copied one header to every page.
        split = len(pages) == 1 and len(re.findall("[xyz]", str(axes or "").lower())) == 3
        split = split and pages[0].shaped[0] > 1
        names = [f"page {number}" for number in range(1, len(pages) + 1)]
        parts = [
            read_page(page, pages[0], name, runs.get(page.offset, 1), split)
            for page, name in zip(pages, names, strict=True)
        ]
        stored = with_metadata(stack(parts, names), tiff, pages[0])
        if stored.not_spatial and len(pages) > 1:
            raise InputError(f"{stored.not_spatial} on each page. Save one channel.")
        stored = _with_own_axes(stored, series) if series else stored
        depth = stored.arrays["x"].shape[0]
        return replace(stored, format="TIFF stack" if depth > 1 else "TIFF picture")


def read_tiff_slice(stream: BinaryIO) -> Stored:
    """Describe one file of a folder of slices. Its header may speak of the whole stack."""
    import tifffile

    with decoding("TIFF file"), logged_errors_raised():
        tiff = tifffile.TiffFile(stream)
        first, *others = _pages(tiff)
        stored = with_metadata(read_page(first, first, "its page"), tiff, first)
        if others or stored.not_spatial:
            cause = stored.not_spatial or f"it has {1 + len(others)} pages"
            raise InputError(f"{cause}, so it is not one slice. Read that file by itself.")
        return stored


def _pages(tiff: Any) -> list[Any]:
    """The pages in file order, without thumbnails. Each is parsed in full, as they may differ."""
    pages = [tiff.pages.get(index).aspage() for index in range(len(tiff.pages))]
    if not pages:
        raise EOFError("it has no page")
    # tifffile ends the list at a link that leads nowhere, with no more than a line in its log.
    tiff.filehandle.seek(tiff.pages.next_page_offset)
    link = tiff.filehandle.read(tiff.tiff.offsetsize)
    if len(link) == tiff.tiff.offsetsize:
        (offset,) = struct.unpack(tiff.tiff.offsetformat, link)
        if offset >= tiff.filehandle.size:
            raise EOFError(f"page {len(pages) + 1} and any after it are missing")
    if any(page.is_mask for page in pages):
        raise InputError("it has a mask as a page. Save it with a no-data value in its place.")
    return [page for page in pages if not page.is_reduced] or pages


def _series(tiff: Any, pages: list[Any]) -> list[Any]:
    """How the header groups the pages. A stack with fewer slices than it counts is refused."""
    first, found, stated = pages[0], len(pages), None
    if first.is_shaped:
        header = _shaped_header(first.shaped_description)
        lengths = [n for n in header["shape"] if n > 1]
        page = [n for n in first.shape if n > 1]
        if sorted(lengths[len(lengths) - len(page) :]) != sorted(page):
            # Editors copy tifffile's header unread, so it outlives a crop or a conversion.
            return []
        stated, one_header = math.prod(lengths) // first.size, header.get("truncated")
    elif first.is_imagej and not tiff.is_ome:
        stated, one_header = tiff.imagej_metadata.get("images"), found == 1
        # Bio-Formats counts the samples of a page as images.
        if isinstance(stated, int) and stated == found * first.samplesperpixel:
            stated = found
    if isinstance(stated, int):
        if one_header and first.is_final:
            found = max((tiff.filehandle.size - first.dataoffsets[0]) // first.nbytes, 1)
        if found < stated:
            raise InputError(
                f"its header counts {stated} slices, but it holds {found}: slice {found + 1} and "
                "any after it are missing. Copy it again. If slices were taken out on purpose, "
                "save the rest without the old header (the tag ImageDescription)."
            )
    series = [s for s in tiff.series if not s.keyframe.is_reduced]
    return series or list(tiff.series)


def _shaped_header(description: str) -> dict[str, Any]:
    if description.startswith("shape="):
        return {"shape": [int(n) for n in re.findall(r"\d+", description)]}
    return dict(json.loads(description))


def _ome_pages(series: Any) -> list[Any]:
    """The pages in the order that OME's header gives them; they may lie in several files."""
    pages = []
    for number, page in enumerate(series, 1):
        if page is None:
            raise InputError(
                f"slice {number} of the {len(series)} that its OME header lists is missing. Put "
                "all the files of the dataset in one folder, under their own names."
            )
        file = page.parent.filehandle
        closed = file.closed
        file.open()
        pages.append(page.aspage())
        if closed:
            file.close()
    return pages


def _with_own_axes(stored: Stored, series: list[Any]) -> Stored:
    """Apply the names that the header gives to the axes."""
    first, shape = series[0], stored.arrays["x"].shape
    long = [(a, n) for a, n in zip(first.axes, first.shape, strict=True) if n > 1]
    long = [(a, n) for a, n in long if not (a == "S" and (stored.colours or stored.not_spatial))]
    if sum(axis not in "YX" for axis, _ in long) > 1 and len(long) > 3:
        counts = ", ".join(f"{n} {_NOT_SPATIAL[a]}" for a, n in long if a in _NOT_SPATIAL)
        raise InputError(
            f"it has the axes {first.axes} of {times(first.shape)}{f' ({counts})' * bool(counts)}, "
            "and a raster has at most three. Save one channel at one time."
        )
    if first.kind == "ome" and len(series) > 1 and len(first) > 1:
        raise InputError(f"it holds {len(series)} separate stacks. Save one of them.")
    for place, (axis, n) in enumerate(long):
        if axis in _NOT_SPATIAL and not stored.not_spatial:
            cause = f"it has {n} {_NOT_SPATIAL[axis]}"
            if place > 0 or n != shape[0]:
                raise InputError(f"{cause}, which are no axis of space. Save one of them.")
            return replace(stored, not_spatial=cause)
    letters = [axis for axis, _ in long]
    fits = [n for _, n in long] == [n for n in shape if n > 1] and math.prod(shape) > 1
    if stored.axes != "-z-yx" or not fits or not set(letters) <= set("XYZ"):
        return stored
    if len(set(letters)) < len(letters):
        return stored
    rest = [axis for axis in "ZYX" if axis not in letters]
    named = [letters.pop(0) if n > 1 else rest.pop(0) for n in shape]
    return replace(stored, axes="".join({"X": "x", "Y": "-y", "Z": "-z"}[axis] for axis in named))
