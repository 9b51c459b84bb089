"""The types of the command line's values. Each says what it expected if it refuses one."""

import math
import re
from argparse import ArgumentTypeError
from pathlib import Path


def number(text: str) -> float:
    """A finite number."""
    try:
        value = float(text)
    except ValueError:
        value = math.nan
    if not math.isfinite(value):
        raise ArgumentTypeError(f"{text!r} is not a finite number such as 1.5 or 2e-3")
    return value


def positive(text: str) -> float:
    """A positive number, also as a fraction like `1/256`."""
    top, slash, bottom = text.partition("/")
    value = number(top) / (positive(bottom) if slash else 1.0)
    if not 0 < value < math.inf:
        raise ArgumentTypeError(f"{text!r} is not a positive number")
    return value


def tolerance(text: str) -> float:
    """A relative error, also as a percentage."""
    value = number(text[:-1]) / 100 if text.endswith("%") else number(text)
    if not 0 < value < 1:
        raise ArgumentTypeError(f"{text!r} is not between 0 and 1; 5 percent is 0.05")
    return value


def count(text: str) -> int:
    """A positive integer."""
    if not re.fullmatch(r"\s*0*[1-9][0-9]{0,17}\s*", text):
        raise ArgumentTypeError(f"{text!r} is not a whole number from 1 up")
    return int(text)


def extents(text: str) -> tuple[float, ...]:
    """Positive numbers, as in `1200,2200` or `1200x2200`."""
    return tuple(positive(part) for part in re.split("[,xX×]", text))


def counts(text: str) -> tuple[int, ...]:
    """Positive integers, as in `100,1,20`."""
    return tuple(count(part) for part in re.split("[,xX×]", text))


def points(text: str) -> int | Path:
    """A number of points, or a file of them."""
    return count(text) if re.fullmatch(r"[+-]?[\d.]*(e\d+)?", text) else Path(text)


def assignments(text: str) -> list[tuple[str, float]]:
    """Pairs as in `85=1,170=0`."""
    pairs = []
    for item in text.strip(", ").split(","):
        name, _, value = item.rpartition("=")
        if not name.strip():
            raise ArgumentTypeError(
                f"{item!r} in {text!r} is not NAME=NUMBER. Separate pairs by commas, and write "
                "numbers with a decimal point"
            )
        pairs.append((name.strip(), number(value)))
    return pairs


def plane(text: str) -> str | tuple[str, float]:
    """An axis, with a position if wanted: `z` or `z=0.5`."""
    axis, equals, position = text.lower().partition("=")
    if axis not in ("x", "y", "z"):
        raise ArgumentTypeError(f"{text!r} is not a plane such as z or z=0.5")
    return (axis, number(position)) if equals else axis


def exchanges(text: str) -> list[tuple[str, tuple[float, float]]]:
    """Robin conditions as in `xmin=5:20,xmax=2`. The value is 0 if it is left out."""
    pairs = []
    for item in text.strip(", ").split(","):
        name, _, numbers = item.rpartition("=")
        transfer, colon, value = numbers.partition(":")
        if not name.strip():
            raise ArgumentTypeError(f"{item!r} in {text!r} is not WHERE=TRANSFER:VALUE")
        pairs.append((name.strip(), (number(transfer), number(value) if colon else 0.0)))
    return pairs
