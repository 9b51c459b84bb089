"""The long records of a deck: numbers, with `n*value` for a repeat and `n*` for n defaults."""

import re
from dataclasses import dataclass

import numpy as np

from meshfree_pum.arrays import Floats, Ints
from meshfree_pum.errors import InputError
from meshfree_pum.io.inputs import MAX_CELLS
from meshfree_pum.io.text import quoted, to_number

_MAX_VALUES = 8 * MAX_CELLS  # ZCORN has eight to a cell.
_PART = 1 << 18
_REPEAT = re.compile(r"([0-9]*)\*(.*)")
_SPACE = re.compile(r"\s")
_DECIMAL_COMMA = re.compile(r"(\d+\*)?[+-]?(\d*,)?\d+([ed][+-]?\d+)?", re.IGNORECASE)


@dataclass(frozen=True)
class Runs:
    """Values, with NaN for a default, and how often each is repeated.

    A few bytes can claim billions of values, so they are counted before they are expanded.
    """

    values: Floats
    counts: Ints

    def __len__(self) -> int:
        return int(self.counts.sum())

    def expand(self) -> Floats:
        """The plain list of values."""
        return np.repeat(self.values, self.counts)


def read_runs(text: str, line: int, where: str, expected: int | None) -> Runs:
    """Read a record that starts on `line`.

    Commas separate values, as in Eclipse, unless every one can be a decimal comma. With one such
    number to a line both readings are plausible, and the `expected` count decides.
    """
    for mark in ";'\"":
        text = text.replace(mark, " ")
    if "," in text and all(_DECIMAL_COMMA.fullmatch(word[0]) for word in re.finditer(r"\S+", text)):
        runs = _parse(text.replace(",", "."), line, where)
        if expected in (None, len(runs)) or re.search(r"\S[ \t]+\S", text):
            return runs
    return _parse(text.replace(",", " "), line, where)


def _parse(text: str, line: int, where: str) -> Runs:
    parts, start = [], 0
    while start <= len(text):
        space = _SPACE.search(text, start + _PART)
        end = space.end() if space else len(text) + 1
        part = text[start:end]
        runs = _parse_at_once(part)
        parts.append(_parse_by_word(part, line, where) if runs is None else runs)
        start, line = end, line + part.count("\n")
    return Runs(
        np.concatenate([runs.values for runs in parts]),
        np.concatenate([runs.counts for runs in parts]),
    )


def _parse_at_once(text: str) -> Runs | None:
    """Read plain numbers and repeats with numpy. Anything else, right or wrong, gives None."""
    if text.encode(errors="replace").translate(None, b"0123456789.eE+-* \t\n"):
        return None
    if "*" in text and re.search(r"\*(?:(?<!\d\*)|(?![\d.+-]))", text):
        return None
    try:
        # No number in a deck is infinite, so that can stand for the star.
        numbers = np.array(text.replace("*", " inf ").split(), dtype=np.float64)
    except ValueError:
        return None
    stars = np.flatnonzero(np.isinf(numbers))
    repeats = numbers[stars - 1]
    if len(stars) != text.count("*") or (np.diff(stars) < 3).any():
        return None
    if ((repeats < 1) | (repeats > _MAX_VALUES) | (repeats != np.floor(repeats))).any():
        return None
    counts = np.ones(len(numbers), dtype=np.int32)
    counts[stars + 1] = repeats
    counts[stars] = counts[stars - 1] = 0
    return Runs(numbers[counts > 0], counts[counts > 0])


def _parse_by_word(text: str, first_line: int, where: str) -> Runs:
    values, counts = [], []
    for line, words in enumerate(text.split("\n"), first_line):
        for word in words.split():
            count, value = 1, to_number(word)
            if value is None and (repeat := _REPEAT.fullmatch(word)) and (repeat[1] or word == "*"):
                count = int((repeat[1] or "1").lstrip("0")[:30] or 0)
                value = to_number(repeat[2]) if repeat[2] else np.nan
            if value is None or count == 0:
                raise InputError(
                    f"{quoted(word)} on line {line} is neither a finite number nor a repeat "
                    f"such as 20*1.5. Correct it, or end {where} with a / before it."
                )
            if count > _MAX_VALUES:
                raise InputError(
                    f"{quoted(word)} on line {line} takes {where} past the limit of "
                    f"{MAX_CELLS:,} cells. Correct the repeat count."
                )
            values.append(value)
            counts.append(count)
    return Runs(np.array(values, dtype=np.float64), np.array(counts, dtype=np.int32))
