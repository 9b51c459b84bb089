"""What the linters do not hold: no import circle inside a room, and the method's links."""

import ast
import re
from graphlib import TopologicalSorter
from pathlib import Path

import pytest

import meshfree_pum

SOURCE = Path(meshfree_pum.__file__).parent
ROOMS = sorted(path.parent.name for path in SOURCE.glob("*/__init__.py"))


def module_of(path):
    return ".".join(path.relative_to(SOURCE.parent).with_suffix("").parts)


@pytest.mark.parametrize("room", ROOMS)
def test_there_is_no_import_circle_even_in_functions_or_for_typing(room):
    files = {module_of(path): path for path in (SOURCE / room).rglob("[!_]*.py")}
    graph = {name: set() for name in files}
    for name, path in files.items():
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.ImportFrom):
                named = {node.module, *(f"{node.module}.{alias.name}" for alias in node.names)}
                graph[name] |= named & files.keys()
    assert set(TopologicalSorter(graph).static_order()) == set(files)


def test_nothing_is_planted_through_vars():
    assert not [
        path for path in SOURCE.rglob("*.py") if re.search(r"\bvars\(", path.read_text("utf-8"))
    ]


def test_the_method_page_links_to_functions_that_exist():
    page = (Path(__file__).resolve().parents[1] / "docs" / "method.md").read_text("utf-8")
    links = re.findall(r"\[`([\w.]+)`\]\(\.\./meshfree_pum/([\w/]+\.py)\)", page)
    assert len(links) > 10
    for name, file in links:
        text = (SOURCE / file).read_text("utf-8")
        assert all(re.search(rf"(def|class) {part}\b", text) for part in name.split(".")), name
