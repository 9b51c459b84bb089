"""Finding the table in a text file: its delimiter, its header, and its rows."""

import csv
import re
from collections import Counter
from dataclasses import dataclass, field
from itertools import takewhile

from meshfree_pum.errors import InputError
from meshfree_pum.io.column_names import Role, role_of
from meshfree_pum.io.numerals import DECIMAL_REMEDY, Row
from meshfree_pum.io.text import quoted

# A spreadsheet's "#N/A" and "#DIV/0!" are missing values, not comments.
_MISSING = r"[+-]?(nan|inf|infinity)|n/?a|null|none|#n/a|#[a-z/0]+[!?]"
_COMMENT = re.compile(rf'"?(?!{_MISSING})(#|%|!|//|--|```)', re.IGNORECASE)
# Wider than a number, so that a typing error in the first row does not make it a title.
_VALUE = re.compile(rf"[+-]?[.,]?\d[\d.,' ]*([a-z][+-]?[\d.,]*)?|{_MISSING}", re.IGNORECASE)
# What people put for a missing value, and what a spreadsheet shows in a column that is too narrow.
_GAP = re.compile(r"-+|#{3,}")
_TITLE_WORD = re.compile(
    rf"(?!({_MISSING}|missing|no_?data|unknown|undef.*|void|nil|blank|empty|err.*)$)[^\W\d_]{{3}}.*",
    re.IGNORECASE,
)
_NUMERIC_LINE = re.compile(r"""[\d\s.,;|"'+\-eEdD]+""")
_AXIS = re.compile(r"(?:(?:coord|pos|point)[a-z]*[ _.-]?)?([xyz])(?![a-z\d])", re.IGNORECASE)
_ROW_NUMBERS = re.compile(r"|(cell|node)?[ _]?(id|index|no|nr)|cell|row|unnamed: 0", re.IGNORECASE)
#: The longest header whose names mean something.
MAX_NAMES = 256


@dataclass(frozen=True)
class Table:
    """Rows of cells, and the columns' names if a header gives them."""

    rows: list[Row]
    names: list[str] | None
    #: Only spaces part the names, so they may be the words of a title.
    spaced: bool = False
    #: A first column that numbers the rows, once `rectangle` has taken it out of them.
    labels: list[str] = field(default_factory=list)


def find_table(lines: list[str], decimal: str | None, columns: int | None = None) -> Table:
    """Split lines into cells, leaving out titles, comments and empty rows.

    `columns` is the width that the caller expects, if it knows; it settles whether `1,5` is one
    value or two.
    """
    delimiter, rows = _cells(lines, decimal, columns)
    start = _first_data_row(rows, delimiter)
    above = [cells for _, cells in rows[:start]]
    above = above or [_commented_header(lines, rows[0][0], delimiter)]
    if delimiter == " ":
        above = [[cell for cell in cells if not cell.startswith(("[", "("))] for cells in above]
    # A row of units may stand between the names and the data.
    header = next((cells for cells in above[-2:] if _is_header(cells)), above[-1])
    rows = _with_gaps(lines, rows[start:], rows[start - 1][0] if start else 0, delimiter)
    if delimiter != " " and _is_header(header):
        # Further columns, such as remarks, may be filled in some rows only.
        rows = [(number, cells + [""] * (len(header) - len(cells))) for number, cells in rows]
    if len(header) != len(rows[0][1]):
        header = _header_by_other_rules(header, len(rows[0][1]))
    return Table(rows, header, spaced=delimiter == " ")


def find_rows(lines: list[str], decimal: str | None, columns: int) -> list[Row]:
    """As `find_table`, for lines that are all data."""
    delimiter, rows = _cells(lines, decimal, columns)
    return _with_gaps(lines, rows, 0, delimiter)


def listed(names: list[str]) -> str:
    """Join the names of columns for a message."""
    return ", ".join(name[:40] for name in names[:12]) + ", …" * (len(names) > 12)


def _cells(lines: list[str], decimal: str | None, columns: int | None) -> tuple[str, list[Row]]:
    content = [
        (number, line)
        for number, line in enumerate(lines, 1)
        if line.strip(" \t,;|\"'-=") and not _COMMENT.match(line.lstrip())
    ]
    if not any(re.search(r"\d", line) for _, line in content):
        raise InputError("it holds no numbers. Check that this is the right file.")
    delimiter = _delimiter(content, decimal, columns)
    return delimiter, [(number, _split(number, line, delimiter)) for number, line in content]


def _is_header(cells: list[str]) -> bool:
    """Whether two names or more mean something."""
    if len(cells) > MAX_NAMES:
        return False
    return len(axis_columns(cells)) > 1 or sum(role_of(cell) is not None for cell in cells) > 1


def _header_by_other_rules(header: list[str], width: int) -> list[str]:
    """Fit names that are delimited unlike the data, or that R wrote above labelled rows."""
    text = re.sub(r"\[.*?\]|\(.*?\)|^variables *=", " ", " ".join(header)[:4096], flags=re.I)
    names = re.findall(r'[^\s,;|"]+', text)
    if len(names) < 2 or not all(map(role_of, names)) or len(names) == width:
        return names if len(names) == width and _is_header(names) else header
    return ["", *names] if len(names) == width - 1 else header


def axis_columns(names: list[str] | None) -> dict[str, int]:
    """Return the column of each of x, y and z that a header names, as in `X [m]`."""
    matches = [(_AXIS.match(name), column) for column, name in enumerate(names or [])]
    found = [(match[1].lower(), column) for match, column in matches if match]
    return dict(found) if len(dict(found)) == len(found) else {}


def _delimiter(content: list[tuple[int, str]], decimal: str | None, columns: int | None) -> str:
    """Return the delimiter, with " " for any run of blanks."""
    declared = re.fullmatch(r'"?sep=([,;|\t])"?', content[0][1].strip(" "), re.IGNORECASE)
    if declared:
        return declared[1]
    numeric = [row for row in content if _NUMERIC_LINE.fullmatch(row[1]) and _has_digit(row[1])]
    sample = numeric or [row for row in content if _has_digit(row[1])][-1:]
    bare = [re.sub(r'"[^"]*"', "0", line).strip() for _, line in sample]
    for delimiter in ";|":
        if any(delimiter in line for line in bare):
            return delimiter
    if any(re.search(r",\s|\s,", line) for line in bare):
        if all(re.fullmatch(r"-?\d+,\d+(,\s+-?\d+,\d+)+", line) for line in bare):
            raise InputError(
                f"line {sample[0][0]} seems to use commas both as decimal marks and between "
                "values. Separate the values by semicolons."
            )
        return ","
    if any("\t" in line for line in bare):
        # Tabs that only align columns, alone or with spaces, do not enclose empty cells.
        aligned = len({line.count("\t") for line in bare}) > 1 or any(
            re.search(r"\d +(?!\d{3}(?![\d.]))[\d.+-]", line) for line in bare
        )
        return " " if aligned else "\t"
    if numeric and any(" " in line for line in bare):
        return " "
    if not any("," in line for line in bare):
        return " "
    if not all(re.fullmatch(r"[+-]?\d+(,\d+([eEdD][+-]?\d+)?)?", line) for line in bare):
        return ","
    return _lone_comma(content, sample, decimal, columns)


def _has_digit(line: str) -> bool:
    return re.search(r"\d", line) is not None


def _lone_comma(
    content: list[tuple[int, str]],
    sample: list[tuple[int, str]],
    decimal: str | None,
    columns: int | None,
) -> str:
    """Decide between two columns of integers and one column with decimal commas."""
    if decimal:
        return " " if decimal == "," else ","
    if any('"' in line for _, line in sample):
        return ","
    if any(re.search(r",0\d|[eE][+-]", line) for _, line in sample):
        return " "
    above = [line for number, line in content if number < sample[0][0]]
    if above and re.fullmatch(r"[^,]+,[^, ][^,]*|\S+, \S+", above[-1].strip()):
        return ","
    if columns in (1, 2):
        return " " if columns == 1 else ","
    number, line = next(row for row in sample if "," in row[1])
    raise InputError(
        f"{quoted(line.strip())} on line {number} is ambiguous: it may be two values, or one with "
        f"a decimal comma. {DECIMAL_REMEDY}"
    )


def _split(number: int, line: str, delimiter: str) -> list[str]:
    """Return a line's cells, without a comment or empty cells at its end."""
    line = re.split(r"\s#\s", line, maxsplit=1)[0] if "#" in line else line
    if '"' not in line:
        cells = line.split(None if delimiter == " " else delimiter)
    else:
        line = " ".join(line.split()) if delimiter == " " else line
        try:
            cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])
        except csv.Error as error:
            raise InputError(f"line {number} has broken quotes ({error}). Correct it.") from error
    cells = [cell.strip().strip("'") for cell in cells]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def _commented_header(lines: list[str], first: int, delimiter: str) -> list[str]:
    """Return the names in a comment just above the data, where `numpy.savetxt` puts them."""
    above = lines[first - 2].strip() if first > 1 else ""
    return _split(first - 1, above.lstrip("#%!/- "), delimiter) if _COMMENT.match(above) else []


def _with_gaps(lines: list[str], rows: list[Row], header_line: int, delimiter: str) -> list[Row]:
    """Put back the rows that passed for comments or rules because they begin with a gap, `--`."""
    taken, widths = {number for number, _ in rows}, {len(cells) for _, cells in rows}
    found = []
    for number, line in enumerate(lines[header_line:], header_line + 1):
        if number in taken or line.count('"') % 2:
            continue
        if not _GAP.match(line.lstrip(" \t,;|\"'")):
            continue
        cells = _split(number, line, delimiter)
        filled = [cell for cell in cells if cell]
        if len(cells) not in widths or not filled or not _GAP.fullmatch(filled[0]):
            continue
        rest = [_VALUE.fullmatch(cell) for cell in filled if not _GAP.fullmatch(cell)]
        if rest:
            is_row = all(rest) if delimiter == " " else any(rest)
        else:
            is_row = rows[0][0] < number < rows[-1][0] and set(filled) <= {"-", "--"}
        if is_row:
            found.append((number, cells))
    return sorted(rows + found) if found else rows


def _first_data_row(rows: list[Row], delimiter: str) -> int:
    """Count the lines of title and header. A doubtful line is data, to be refused if it is not."""

    def values(cells: list[str]) -> int:
        return sum(_VALUE.fullmatch(cell) is not None for cell in cells)

    last = rows[-1][1]
    full = values(last)
    # Whatever stands above the names of the axes is a title, unless it is as full as a row of data.
    opening = takewhile(lambda row: values(row[1]) < full, rows)
    named = next((i for i, (_, cells) in enumerate(opening) if len(axis_columns(cells)) > 1), 0)
    for index, (_, cells) in enumerate(rows[named:], named):
        if index + 1 < len(rows) and _numbered_header(cells, rows[index + 1][1]):
            return index + 1
        count = values(cells)
        like_the_last = len(cells) == len(last) and count >= max(1, full - 1)
        if count > 0 and index > 0 and len(axis_columns(rows[index - 1][1])) > 1:
            return index
        # Spaces cut a title such as "Layer 3" into cells, too.
        if delimiter == " " and values(last[:1]) and _TITLE_WORD.fullmatch("".join(cells[:1])):
            continue
        if like_the_last or 2 * count > sum(map(bool, cells)):
            return index
    raise InputError(
        f"no line is a row of numbers; line {rows[-1][0]} has {quoted(' '.join(last))}. Separate "
        "numbers by commas, semicolons, tabs or spaces."
    )


def _numbered_header(cells: list[str], below: list[str]) -> bool:
    """Recognise `,0,1,2` above `0,…`, which is how pandas labels columns and rows."""
    return len(cells) > 1 and below[:1] == ["0"] and cells == ["", *counting(len(cells) - 1)]


def counting(count: int, start: int = 0) -> list[str]:
    """Return the labels "0", "1", … that programs give to rows and columns."""
    return [str(i) for i in range(start, start + count)]


def rectangle(table: Table, remedy: str = "") -> Table:
    """Check that all rows are as long as each other, and drop the columns that hold no data."""
    rows, header = table.rows, table.names or []
    width = Counter(len(cells) for _, cells in rows).most_common(1)[0][0]
    usual = next(number for number, cells in rows if len(cells) == width)
    for number, cells in rows:
        if len(cells) != width:
            raise InputError(
                f"line {number} has {len(cells)} value{'s' * (len(cells) != 1)}, but line {usual} "
                f"has {width}. Make all rows equally long, or start the line with # if it holds "
                f"no data.{remedy}"
            )
    names = header if len(header) == width else None
    # A column that the header gives a meaning must not vanish because its values are missing.
    named = {*axis_columns(names).values()}
    if names and _is_header(names):
        named |= {j for j, name in enumerate(names) if role_of(name)}
    keep = [j for j in range(width) if j in named or any(cells[j] for _, cells in rows)]
    if not keep:
        raise InputError("it holds no numbers. Check that this is the right file.")
    labels: list[str] = []
    if names and len(keep) > 1 and _ROW_NUMBERS.fullmatch(names[keep[0]]):
        first = [cells[keep[0]] for _, cells in rows]
        # Beside a column `col`, `row` is an index.
        is_index = names[keep[0]].lower() == "row" and Role("index", "x") in map(role_of, names)
        counts = first in (counting(len(rows)), counting(len(rows), 1))
        if (names[keep[0]] or counts) and not is_index:
            keep, labels = keep[1:], first
    if len(keep) < width:
        rows = [(number, [cells[j] for j in keep]) for number, cells in rows]
    return Table(rows, names and [names[j] for j in keep], table.spaced, labels)
