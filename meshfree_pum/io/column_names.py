"""What the name of a table's column says that it holds."""

import re
from typing import Literal, NamedTuple

Kind = Literal["coordinate", "index", "angle", "width", "component", "value", "active", "other"]


class Role(NamedTuple):
    """A column's meaning. `axis` is "x", "y" or "z", with "-" if the column counts downward.

    A tensor's component has two letters, as in "xy".
    """

    kind: Kind
    axis: str = ""


_UNIT = r"(?:[mckunµμ]?m|ft|md|d|darcy|m2|ms|mday|wmk|si)?"
_PLACE = r"(?:coord(?:inate)?s?|pos(?:ition)?|points?|cent(?:er|re|roid)s?|loc(?:ation)?|utm|mid|c)"
_COUNTER = r"(?:index|idx|ind|cell|grid|block|voxel|pixel|no|nr|num(?:ber)?)"
_QUANTITY = (
    r"(?:k|perm(?:eability)?|(?:hydraulic|thermal|electrical)?cond(?:uctivity)?|kappa|lambda|sigma"
    r"|diff(?:usivity)?|coef(?:f|ficient)?|hk|ksat|ks|κ|λ|σ)"
)


def _roles() -> list[tuple[str, Role]]:
    """Patterns for names in lower case, without spaces and punctuation. The first match counts."""
    roles = [
        (rf"east(?:ing)?{_UNIT}|utme", Role("coordinate", "x")),
        (rf"north(?:ing)?{_UNIT}|utmn", Role("coordinate", "y")),
        (rf"(?:elev(?:ation)?|height|alt(?:itude)?){_UNIT}", Role("coordinate", "z")),
        (rf"(?:depth|tvd(?:ss)?){_UNIT}", Role("coordinate", "-z")),
        (r"lon(?:g|gitude)?|lat(?:itude)?", Role("angle")),
        (rf"col(?:umn)?{_COUNTER}?", Role("index", "x")),
        (rf"row{_COUNTER}?", Role("index", "-y")),
        (rf"(?:lay(?:er)?|slice|page){_COUNTER}?", Role("index", "-z")),
        (r"actnum|active|ibound|idomain", Role("active")),
        (
            r"poro(?:sity)?|phi[et]?|facies|litho?(?:logy)?|ntg|zone|region|phase|material",
            Role("other"),
        ),
    ]
    for number, (axis, letter) in enumerate(zip("xyz", "ijk", strict=True)):
        # As in a deck, k counts layers from the top.
        layered = Role("index", "-z" if letter == "k" else axis)
        roles += [
            (rf"(?:cell|{_PLACE})?{axis}{_PLACE}?{_UNIT}", Role("coordinate", axis)),
            (rf"(?:points?|coord(?:inate)?s?){number}", Role("coordinate", axis)),
            (rf"{_COUNTER}?{letter}{_COUNTER}?", layered),
            (rf"(?:i|{_COUNTER}){axis}|{axis}(?:i|{_COUNTER})", Role("index", axis)),
            (rf"(?:d|delta){axis}{_UNIT}", Role("width", axis)),
            (rf"{_QUANTITY}{axis}{_UNIT}|perm{letter}{_UNIT}", Role("component", 2 * axis)),
            (rf"{axis}{_QUANTITY}{_UNIT}", Role("component", 2 * axis)),
        ]
        for other, second in enumerate("xyz"):
            pair = rf"(?:{axis}{second}|{number + 1}{other + 1})"
            roles.append((rf"(?:{_QUANTITY}|[adt]){pair}{_UNIT}", Role("component", axis + second)))
    return [
        *roles,
        (rf"{_QUANTITY}h(?:or(?:iz(?:ontal)?)?)?{_UNIT}", Role("component", "xx")),
        (rf"{_QUANTITY}v(?:ert(?:ical)?)?{_UNIT}|vk", Role("component", "zz")),
        (rf"(?:{_QUANTITY}|values?){_UNIT}", Role("value")),
    ]


_ROLES = [(re.compile(pattern), role) for pattern, role in _roles()]


def role_of(name: str) -> Role | None:
    """The meaning of a column's name, whatever its case, punctuation and unit: `PERM_X [mD]`."""
    if len(name) > 80:
        return None
    bare = re.sub(r"[\W_]", "", re.sub(r"(?<=\w)\s*[\[(/].*|\sin\s.*", "", name.lower()))
    return next((role for pattern, role in _ROLES if pattern.fullmatch(bare)), None)
