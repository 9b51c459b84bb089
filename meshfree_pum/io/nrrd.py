"""Reading NRRD files. pynrrd parses the header; it would read the values only all at once."""

import re
from itertools import takewhile
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from meshfree_pum.errors import InputError
from meshfree_pum.io.data_files import (
    Coding,
    data_array,
    directed_axes,
    header_lines,
    numbered_files,
)
from meshfree_pum.io.inputs import Stored, times
from meshfree_pum.io.lazy import with_axes
from meshfree_pum.io.raw import STACK_AXES, black_white
from meshfree_pum.io.text import quoted
from meshfree_pum.io.units import in_one_unit

_TYPES = {
    **dict.fromkeys(("char", "int8"), "1"),
    **dict.fromkeys(("short", "shortint", "int16"), "2"),
    **dict.fromkeys(("int", "int32"), "4"),
    **dict.fromkeys(("longlong", "longlongint", "int64"), "8"),
}
_ENCODINGS = {
    "raw": "raw",
    **dict.fromkeys(("ascii", "text", "txt"), "text"),
    **dict.fromkeys(("gzip", "gz"), "gzip"),
    **dict.fromkeys(("bzip2", "bz2"), "bzip2"),
}
_SPATIAL = ("domain", "space", "???", "none")
#: The fields that bear on the raster. The format lets their names be written without spaces.
_FIELDS = {
    name.replace(" ", ""): name
    for name in (
        *("type", "dimension", "sizes", "encoding", "endian", "line skip", "byte skip", "kinds"),
        *("spacings", "units", "space directions", "space units", "axis mins", "axis maxs"),
        "centerings",
    )
} | {"centers": "centerings"}


def is_nrrd(head: bytes) -> bool:
    """Tell NRRD by its first line, before which an editor may have put a byte-order mark."""
    return bool(re.match(rb"(\xef\xbb\xbf)?NRRD000\d[ \t\r]*\n", head))


def read_nrrd(file: Path, stream: BinaryIO) -> Stored:
    """Describe a NRRD file, with its voxel's sides and its axes' directions."""
    header, name = _header(stream)
    sizes = [int(n) for n in header["sizes"]]
    for field in (
        "sizes",
        "kinds",
        "spacings",
        "units",
        "space directions",
        "axis mins",
        "axis maxs",
    ):
        if field in header and len(header[field]) != header["dimension"]:
            raise InputError(
                f"its dimension is {header['dimension']}, but its {field} are "
                f"{len(header[field])}. Correct the header."
            )
    coding = _coding(header)
    files, start = _data_files(name, file, stream, sizes[-1])
    array = data_array(files, start, tuple(sizes[::-1]), coding)

    kinds = [kind.lower() for kind in header.get("kinds", ["domain"] * len(sizes))]
    directions = header.get("space directions")
    spatial = [
        axis
        for axis, kind in enumerate(kinds)
        if kind in _SPATIAL and (directions is None or not np.isnan(directions[axis]).all())
    ]
    for axis, (kind, n) in enumerate(zip(kinds, sizes, strict=True)):
        if axis not in spatial and n > 1:
            what = "time frames" if kind == "time" else f"channels (of kind {kind})"
            raise InputError(f"it has {n} {what}, which are no axis of space. Save one of them.")
    spatial = spatial if len(spatial) <= 3 else [axis for axis in spatial if sizes[axis] > 1]
    if not 1 <= len(spatial) <= 3:
        raise InputError(
            f"it has {len(sizes)} axes of {times(sizes)}, and a raster has one to three. Save one "
            "channel at one time."
        )
    axes, voxel = _geometry(header, spatial)
    return Stored(
        "NRRD",
        {"x": with_axes(array, [len(sizes) - 1 - axis for axis in spatial[::-1]])},
        axes,
        labels=coding.dtype.kind != "f",
        black_white=black_white(coding.dtype),
        voxel=voxel,
    )


def _header(stream: BinaryIO) -> tuple[dict[str, Any], str | None]:
    """The fields that matter here, and what the field `data file` says."""
    import nrrd

    header: dict[str, Any] = {}
    name = None
    for line in takewhile(bool, header_lines(stream)):
        field, _, value = line.partition(":")
        field = field.lower().replace(" ", "")
        if value.startswith("="):  # A user's own key, which may be any word.
            continue
        if field == "datafile":
            name = value.strip()
            if name.split()[:1] == ["LIST"]:
                break
        elif field in _FIELDS:
            # pynrrd takes a space inside a vector for the end of it, and drops µ from a unit.
            value = re.sub(r"\s*,\s*", ",", value).replace("µ", "u").replace("μ", "u")
            try:
                with np.errstate(all="ignore"):
                    header |= nrrd.read_header(["NRRD0005", f"{_FIELDS[field]}: {value}"])
            except Exception as error:
                raise InputError(
                    f"the line {quoted(line)} of its header is not valid NRRD. Correct it."
                ) from error
    for field in ("type", "dimension", "sizes", "encoding"):
        if not np.size(header.get(field, ())):
            raise InputError(f"its NRRD header has no {field}. Add that line.")
    return header, name


def _coding(header: dict[str, Any]) -> Coding:
    name = header["type"].lower().replace(" ", "").removesuffix("_t")
    size = _TYPES.get(re.sub("^(unsigned|signed|u)", "", name))
    code = {"float": "f4", "double": "f8"}.get(name) or (size and "iu"[name[0] == "u"] + size)
    if not code:
        raise InputError(f"its type is {quoted(header['type'])}. Save integers or real numbers.")
    encoding = _ENCODINGS.get(header["encoding"].lower())
    if encoding is None:
        raise InputError(
            f"its encoding, {quoted(header['encoding'])}, is not read here. Save it as raw or gzip."
        )
    order = {"little": "<", "big": ">"}.get(header.get("endian", "").lower())
    if order is None and code[1] != "1" and encoding != "text":
        raise InputError("its header gives no byte order. Add 'endian: little' or 'endian: big'.")
    skip, lines = header.get("byte skip", 0), header.get("line skip", 0)
    if lines < 0:
        raise InputError(f"its header skips {lines} lines. Correct it.")
    return Coding(np.dtype((order or "=") + code), encoding, skip, lines)


def _data_files(
    name: str | None, file: Path, stream: BinaryIO, slices: int
) -> tuple[list[Path], int]:
    """The files that hold the values, and where in them those start."""
    if name is None:
        return [file], stream.tell()
    words = name.split()
    if words[:1] == ["LIST"]:
        return [file.parent / line for line in header_lines(stream) if line], 0
    if "%" in name and len(words) >= 4:
        return numbered_files(file.parent, words, slices), 0
    return [file.parent / name], 0


def _geometry(header: dict[str, Any], spatial: list[int]) -> tuple[str, tuple[float | None, ...]]:
    """The array's axes and the voxel's sides, slowest first."""
    if "space directions" in header:
        directions = np.array([header["space directions"][axis] for axis in spatial], dtype=float)
        units = header.get("space units", [])
        if len(units) == directions.shape[1]:
            factors = in_one_unit([1.0] * len(units), units[::-1])[::-1]
            if None in factors:
                raise InputError(f"its space units, {' '.join(units)}, differ. Use one unit.")
            directions = directions * np.array(factors)
        with np.errstate(all="ignore"):
            return directed_axes(directions), tuple(np.linalg.norm(directions, axis=1)[::-1])
    sides = [_spacing(header, axis) for axis in spatial]
    units = [header["units"][axis] if "units" in header else "" for axis in spatial]
    axes = STACK_AXES[len(spatial)]
    if any(side is not None and side < 0 for side in sides):
        axes = directed_axes(np.diag([-1.0 if side and side < 0 else 1.0 for side in sides]))
    return axes, in_one_unit(sides[::-1], units[::-1])


def _spacing(header: dict[str, Any], axis: int) -> float | None:
    if "spacings" in header and not np.isnan(header["spacings"][axis]):
        return float(header["spacings"][axis])
    if "axis mins" not in header or "axis maxs" not in header:
        return None
    # The ends are the outer cells' faces, or else the outer nodes.
    steps = int(header["sizes"][axis]) - (header.get("centerings", [])[axis : axis + 1] == ["node"])
    return (float(header["axis maxs"][axis]) - float(header["axis mins"][axis])) / max(steps, 1)
