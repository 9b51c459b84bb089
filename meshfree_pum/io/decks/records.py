"""The text of one file of a deck, read as keywords and as records that end in a slash."""

import re

from meshfree_pum.errors import InputError
from meshfree_pum.io.text import quoted, to_number

#: A short record's items, with None for a default.
Items = list[str | None]

_SKIPPED = re.compile(r"^[ \t]*SKIP(100)?\b.*?(^[ \t]*ENDSKIP\b|\Z)", re.I | re.M | re.S)
_KEYWORD = re.compile(r"""\n[ \t,;]*+["']?(MULT[XYZ]-(?!-)|[A-Z]\w*+)["']?[ \t,;]*+(.*)""", re.I)
_COMMENT = re.compile(r"--.*")
_BLANK = re.compile(r"(?:[\s,;]++|--.*+)*+")
_DATA = re.compile(r"""[+-]?\.?\d|["'/*]""")
_VALUES = re.compile(r"\n[ \t]*+[+-]?\.?\d")
_REPEAT = re.compile(r"([0-9]+)\*(.*)")
_NAME = re.compile(r"""'([^'\n]*)'|"([^"\n]*)"|([^\s'"]+?)(?=/?(?:\s|\Z|--))""")


class Source:
    """A position in a file's text, which only moves forward."""

    def __init__(self, lines: list[str]) -> None:
        # With a line end in front, every line starts with one, which is quick to search for.
        text = "\n".join(["", *lines, ""])
        if "skip" in text.lower():
            text = _SKIPPED.sub(lambda match: "\n" * match[0].count("\n"), text)
        self._text = text
        self._at = 0
        #: The number of the current line.
        self.line = 0
        #: The text that follows the current keyword on its line, unless that is its data.
        self.remark = ""

    def keyword(self, closed: str = "") -> str | None:
        """Move to the next line that starts with a word. No values may follow a `closed` array."""
        match = _KEYWORD.search(self._text, self._at)
        end = match.start() if match else len(self._text)
        if closed and (stray := _VALUES.search(self._text, self._at, end)):
            self._move(stray.end())
            raise InputError(
                f"line {self.line} has values after the / that ends {closed}. Remove one of them."
            )
        if match is None:
            return None
        rest = match[2].partition("--")[0].rstrip(" \t,;")
        is_data = _is_data(rest)
        self.remark = "" if is_data else rest
        self._move(match.start(2) if is_data else match.end())
        return match[1].upper()

    def data_follows(self) -> bool:
        """Tell whether the next line starts with a number or a quote, or ends a record."""
        at = self._past_blanks()
        line = self._text[at : self._text.find("\n", at)]
        return _is_data(line.partition("--")[0].rstrip())

    def skip_line(self) -> None:
        """Pass over the next line that holds anything."""
        self._end_line(self._past_blanks())

    def record(self, where: str) -> str:
        """Take the text up to the next slash, without comments. The rest of its line is one."""
        text, start, at = self._text, self._at, self._at
        while (slash := text.find("/", at)) >= 0:
            if text.find("--", max(start, text.rfind("\n", 0, slash)), slash) < 0:
                self._end_line(slash)
                return _COMMENT.sub("", text[start:slash])
            at = text.find("\n", slash)
        raise InputError(f"{where} has no closing /. Check that the file is complete.")

    def items(self, where: str, count: int) -> Items:
        """Take a short record, in upper case, and pad it to `count` items."""
        text = self.record(where).upper()
        text = re.sub(r"'([^'\n]*)'", lambda name: f" {'_'.join(name[1].split()) or '*'} ", text)
        text = re.sub("[;'\"]", " ", text).strip()
        # A number that follows a name can be a fraction, and so have a decimal comma.
        text = re.sub(r"^([A-Z][\w*-]*\s+[+-]?\d*),(\d+(\s|$|E))", r"\1.\2", text)
        items: Items = []
        for token in text.replace(",", " ").split():
            repeat = _REPEAT.fullmatch("1*" if token == "*" else token)
            items += [repeat[2] or None] * min(int(repeat[1][:9]), count + 1) if repeat else [token]
            if any(items[count:]):
                raise InputError(
                    f"{where} has more than {count} item{'s' * (count > 1)} in the record that "
                    f"ends on line {self.line}. Check for a missing /."
                )
            del items[count:]
        return items + [None] * (count - len(items))

    def names(self, where: str) -> list[str]:
        """Take a record of file names, which keep their case and may hold slashes."""
        names = []
        while not self._text.startswith("/", at := self._past_blanks()):
            name = _NAME.match(self._text, at)
            if name is None:
                raise InputError(f"{where} has no closing quote or /. Add it.")
            names.append(name[name.lastindex or 0].strip())
            self._move(name.end())
        self._end_line(at)
        return names

    def _past_blanks(self) -> int:
        blank = _BLANK.match(self._text, self._at)
        return blank.end() if blank else self._at

    def _end_line(self, at: int) -> None:
        end = self._text.find("\n", at)
        self._move(len(self._text) if end < 0 else end)

    def _move(self, at: int) -> None:
        self.line += self._text.count("\n", self._at, at)
        self._at = at


def _is_data(text: str) -> bool:
    if text.endswith((" /", "\t/")):
        return True
    # "0.1 times PERMX" is a remark, though it starts with a number.
    remark = text[:1].isdigit() and "/" not in text and re.search("[A-Za-z]{2}", text)
    return _DATA.match(text) is not None and not remark


def to_index(item: str | None, where: str) -> int:
    """An item as a positive integer."""
    if not re.fullmatch(r"0{0,30}[1-9][0-9]{0,30}", item or ""):
        raise InputError(f"{where} has {quoted(item or '')} where a positive integer belongs.")
    return int(item or "")


def to_real(item: str | None, where: str) -> float:
    """An item as a finite number."""
    number = to_number(item or "")
    if number is None:
        raise InputError(f"{where} has {quoted(item or '')} where a number belongs.")
    return number


def to_amount(item: str | None, where: str) -> float:
    """An item as a number that is not negative."""
    number = to_real(item, where)
    if number < 0:
        raise InputError(f"{where} has the negative value {number:g}. Make it 0 or more.")
    return number


def to_choice(item: str | None, where: str, choices: tuple[str, ...]) -> str:
    """An item as one of `choices`, of which the first is the default."""
    if item is not None and item not in choices:
        raise InputError(f"{where} has {quoted(item)} where one of {', '.join(choices)} belongs.")
    return item or choices[0]
