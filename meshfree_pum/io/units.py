"""Units of length, for the headers that give each axis its own."""

from collections.abc import Sequence

_METRES = {
    **dict.fromkeys(("m", "meter", "metre"), 1.0),
    **dict.fromkeys(("cm", "centimeter", "centimetre"), 1e-2),
    **dict.fromkeys(("mm", "millimeter", "millimetre"), 1e-3),
    # With the micro sign, with Greek mu, and as ImageJ escapes the first.
    **dict.fromkeys(("um", "µm", "μm", r"\u00b5m", "micron", "micrometer", "micrometre"), 1e-6),
    **dict.fromkeys(("nm", "nanometer", "nanometre"), 1e-9),
    **dict.fromkeys(("å", r"\u00c5", "angstrom"), 1e-10),
    "pm": 1e-12,
    "km": 1e3,
    **dict.fromkeys(("ft", "foot", "feet"), 0.3048),
}


def in_one_unit(sides: Sequence[float | None], units: Sequence[str]) -> tuple[float | None, ...]:
    """Convert sides to the unit of the last one. A side that cannot be converted becomes None."""
    metres = [_METRES.get(u.lower()) or _METRES.get(u.lower().removesuffix("s")) for u in units]
    converted: list[float | None] = []
    for side, unit, factor in zip(sides, units, metres, strict=True):
        if side is None or unit == units[-1]:
            converted.append(side)
        else:
            converted.append(side * factor / metres[-1] if factor and metres[-1] else None)
    return tuple(converted)
