"""Write api.md from the docstrings: `python docs/make_api.py`. A test checks that it is current."""

import inspect
import re
from functools import cached_property
from pathlib import Path

import meshfree_pum as pum
from meshfree_pum.checks import Report
from meshfree_pum.fine import Errors
from meshfree_pum.partitions import Sampled
from meshfree_pum.patches import Supports, Tiles
from meshfree_pum.space import Patch

# Users receive these, and never make one, so their constructors are not public.
RECEIVED = [Errors, Patch, Report, Sampled, Supports, Tiles]
NOT_CONSTRUCTED = [*RECEIVED, pum.Family, pum.FineSpace, pum.MultiscaleSpace, pum.Solution]
TITLES = {
    "errors": "Errors and warnings",
    "geometry": "Domains",
    "problem": "Problems",
    "fine": "The fine scale",
    "space": "The multiscale space",
    "io": "Files",
}


def sections():
    """Each title, with the public names and objects under it."""
    for room, names in pum._ROOMS.items():
        yield TITLES.get(room, room.capitalize()), {name: getattr(pum, name) for name in names}
    for name in pum._MODULES:
        module = getattr(pum, name)
        yield name.capitalize(), {f"{name}.{n}": getattr(module, n) for n in module.__all__}
    yield "Objects that you receive", {kind.__name__: kind for kind in RECEIVED}


def members(kind, inherited):
    """A class's public methods, properties and fields; a field's value is None."""
    found = {}
    for base in reversed(kind.__mro__):
        private = base.__name__ not in pum.__all__
        if base.__module__.startswith("meshfree_pum") and (inherited or private or base is kind):
            found |= dict.fromkeys(vars(base).get("__annotations__", ())) | vars(base)
    return {
        name: member
        for name, member in found.items()
        if (not name.startswith("_") or name == "__call__")
        and not (inspect.getdoc(getattr(kind, name, None)) or "").startswith("Internal")
    }


def signature(thing):
    """The parameters, without annotations; None if it is not for calling."""
    thing = getattr(thing, "__func__", thing)
    if inspect.isclass(thing):
        if thing in NOT_CONSTRUCTED or issubclass(thing, BaseException):
            return None
    elif not inspect.isfunction(thing):
        return None
    return inspect.Signature(
        [
            parameter.replace(annotation=parameter.empty)
            for parameter in inspect.signature(thing).parameters.values()
            if parameter.name not in ("self", "cls")
        ]
    )


def call(name, thing):
    return re.sub(r"<function (\w+) at \w+>", r"\1", f"{name}{signature(thing) or ''}")


def page():
    lines = [
        "# API reference\n",
        "Made from the docstrings by `docs/make_api.py`. These names stay in every later release;",
        "anything else is internal. Points are always arrays of shape `(n, d)`.",
    ]
    for title, things in sections():
        lines.append(f"\n## {title}")
        for name, thing in things.items():
            lines.append(f"\n### `{call(name, thing)}`\n\n{inspect.getdoc(thing)}")
            own = members(thing, inherited=False) if inspect.isclass(thing) else {}
            entries = []
            for key, member in own.items():
                described = signature(member) is not None or isinstance(
                    member, property | cached_property
                )
                text = (
                    " ".join((inspect.getdoc(getattr(thing, key)) or "").split())
                    if described
                    else ""
                )
                entries.append(f"- `{call(key, member)}`" + (f": {text}" if text else ""))
            lines += ["", *entries] if entries else []
    return "\n".join(lines) + "\n"


if __name__ == "__main__":
    Path(__file__).with_name("api.md").write_text(page(), encoding="utf-8")
