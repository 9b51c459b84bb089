"""The modules of the room import each other in one direction."""

import ast
from graphlib import TopologicalSorter
from pathlib import Path

from meshfree_pum import geometry


def test_there_is_no_import_circle_even_in_functions_or_for_typing():
    files = {path.stem: path for path in Path(geometry.__file__).parent.glob("[!_]*.py")}
    graph = {name: set() for name in files}
    for name, path in files.items():
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.ImportFrom) and node.module.startswith(geometry.__name__):
                graph[name] |= set(node.module.split(".")[2:] or [a.name for a in node.names])
    assert "lattice" in graph["mesh"]
    assert set(TopologicalSorter(graph).static_order()) == set(files)
