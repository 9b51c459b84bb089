"""What ImageJ, OME and GeoTIFF headers add to a TIFF: voxel sizes, no-data values and scales."""

import re
from dataclasses import replace
from typing import Any
from xml.etree import ElementTree

from meshfree_pum.io.inputs import Stored
from meshfree_pum.io.units import in_one_unit

Voxel = tuple[float | None, ...]


def with_metadata(stored: Stored, tiff: Any, page: Any) -> Stored:
    """Add what the header of `page`, the file's first, says of an array (page, row, column)."""
    imagej = tiff.imagej_metadata or {}
    voxel = _ome_voxel(tiff.ome_metadata) or _imagej_voxel(imagej, page) or _map_pixel(page)
    stored = replace(stored, voxel=voxel, proportions=True)
    if stored.colours:
        return stored
    if stored.axes == "-z-yx" and _runs_north(page):
        stored = replace(stored, axes="-zyx")
    no_data = _number(page.tags.valueof("GDAL_NODATA"))
    return replace(
        stored, no_data=() if no_data is None else (no_data,), rescale=_rescale(imagej, page)
    )


def _number(value: Any) -> float | None:
    try:
        return float(value.replace(",", ".") if isinstance(value, str) else value)
    except (TypeError, ValueError):
        return None


def _ome_voxel(header: str | None) -> Voxel:
    try:
        pixels = ElementTree.fromstring(header or "").find(".//{*}Pixels")
    except ElementTree.ParseError:
        return ()
    if pixels is None or pixels.get("PhysicalSizeX") is None:
        return ()
    sides = [_number(pixels.get(f"PhysicalSize{axis}")) for axis in "ZYX"]
    return in_one_unit(sides, [pixels.get(f"PhysicalSize{axis}Unit", "µm") for axis in "ZYX"])


def _imagej_voxel(header: dict[str, Any], page: Any) -> Voxel:
    """ImageJ keeps the pixel's sides in the resolution tags, which otherwise hold mere dpi."""
    unit = str(header.get("unit", ""))
    printed = unit in ("inch", "inches") or (not unit and page.resolutionunit != 1)
    if printed or not (unit or "spacing" in header):
        return ()
    sides = [_number(header.get("spacing"))]
    for tag in ("YResolution", "XResolution"):
        pixels, length = page.tags.valueof(tag, (0, 0))
        sides.append(length / pixels if pixels else None)
    return in_one_unit(sides, [str(header.get(key, unit)) for key in ("zunit", "yunit", "unit")])


def _map_steps(page: Any) -> tuple[float, float] | None:
    """The steps east from column to column and north from row to row, on a map that is upright."""
    if scale := page.tags.valueof("ModelPixelScaleTag"):
        return scale[0], -scale[1]
    matrix = page.tags.valueof("ModelTransformationTag")
    return (matrix[0], matrix[5]) if matrix and matrix[1] == matrix[4] == 0 else None


def _map_pixel(page: Any) -> Voxel:
    steps, keys = _map_steps(page), page.tags.valueof("GeoKeyDirectoryTag", ())
    # Degrees of longitude and latitude are not lengths. Key 1024 is the kind of coordinates.
    degrees = any(tuple(keys[i : i + 4]) == (1024, 0, 1, 2) for i in range(4, len(keys), 4))
    return () if steps is None or degrees else (None, steps[1], steps[0])


def _runs_north(page: Any) -> bool:
    steps = _map_steps(page)
    return steps is not None and steps[1] > 0


def _rescale(imagej: dict[str, Any], page: Any) -> tuple[float, float]:
    """ImageJ's straight-line calibration, by which it stores signed integers too, or GDAL's."""
    if imagej.get("cf") == 0:
        slope, offset = imagej.get("c1"), imagej.get("c0")
    else:
        text = str(page.tags.valueof("GDAL_METADATA", ""))
        items = dict(re.findall(r'role="(scale|offset)"[^<>]*>([^<]*)<', text))
        slope, offset = items.get("scale"), items.get("offset")
    return _number(slope) or 1.0, _number(offset) or 0.0
