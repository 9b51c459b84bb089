"""The records of an Eclipse deck: values up to a slash, with `n*value` for a repeat."""

import re
from collections.abc import Iterator

from meshfree_pum.errors import InputError
from meshfree_pum.io.inputs import MAX_CELLS
from meshfree_pum.io.text import quoted, to_number

#: Numbered lines, without their comments.
Lines = Iterator[tuple[int, str]]
Record = list[tuple[int, str]]
#: A short record's items, with None for a default.
Items = list[str | None]

_REPEAT = re.compile(r"([0-9]+)\*(.*)")
_DECIMAL_COMMA = re.compile(r"(\d+\*)?[+-]?(\d*,)?\d+([ed][+-]?\d+)?", re.IGNORECASE)


def read_record(lines: Lines, where: str) -> Record:
    """Take the lines up to the next slash. What follows it on its line is a comment."""
    record = []
    for number, line in lines:
        text, slash, _ = line.partition("/")
        record.append((number, re.sub("[;'\"]", " ", text)))
        if slash:
            return record
    raise InputError(f"{where} has no closing /. Check that the file is complete.")


def read_items(lines: Lines, where: str, count: int) -> Items:
    """Take a short record, padded or cut to `count` items."""
    text = " ".join(text for _, text in read_record(lines, where))
    items: Items = []
    # Only the second item of an operation can be a fraction, and so have a decimal comma.
    text = re.sub(r"^(\s*[a-z]+\s+[+-]?\d*),(\d+(\s|$|e))", r"\1.\2", text, flags=re.IGNORECASE)
    for token in text.replace(",", " ").split()[:count]:
        repeat = _REPEAT.fullmatch("1*" if token == "*" else token)
        items += [repeat[2] or None] * min(int(repeat[1][:9]), count) if repeat else [token]
    return (items + [None] * count)[:count]


def read_values(record: Record, where: str, expected: int | None) -> tuple[list[float], list[int]]:
    """Return an array's values and how often each is repeated, without expanding the repeats.

    Commas separate values, as in Eclipse, unless every one can be a decimal comma. With one such
    number to a line both readings are plausible, and the `expected` count decides.
    """
    if any("," in text for _, text in record):
        rows = [text.split() for _, text in record]
        if all(_DECIMAL_COMMA.fullmatch(token) for row in rows for token in row):
            values, counts = _parse(record, where, ".")
            if expected in (None, sum(counts)) or any(len(row) > 1 for row in rows):
                return values, counts
    return _parse(record, where, " ")


def _parse(record: Record, where: str, comma: str) -> tuple[list[float], list[int]]:
    values, counts, total = [], [], 0
    for number, text in record:
        for token in text.replace(",", comma).split():
            repeat = _REPEAT.fullmatch(token) if "*" in token else None
            count = int(repeat[1].lstrip("0")[:30] or 0) if repeat else 1
            value = to_number(repeat[2] if repeat else token)
            if value is None or count == 0:
                raise InputError(
                    f"{quoted(token)} on line {number} is neither a finite number nor a repeat "
                    f"such as 20*1.5. Correct it, or end {where} with a / before it."
                )
            total += count
            if total > MAX_CELLS:
                raise InputError(
                    f"{quoted(token)} on line {number} takes {where} past the limit of "
                    f"{MAX_CELLS:,} cells. Correct the repeat count."
                )
            values.append(value)
            counts.append(count)
    return values, counts
