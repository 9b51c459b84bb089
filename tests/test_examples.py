"""Every example runs at its small size, passes its own assertion and draws a picture."""

import ast
import runpy
import sys
from pathlib import Path

import numpy as np
import pytest
from PIL import Image

EXAMPLES = sorted((Path(__file__).resolve().parents[1] / "examples").glob("*.py"))
DATA_FILES = {
    "spe10": "spe10/model2.npz",
    "monte_carlo": "spe10/model2.npz",
    "well_placement": "spe10/model2.npz",
    "composite_stress": "images/three_phase_518.tiff",
    "heat_composite": "images/three_phase_518.tiff",
}


@pytest.mark.parametrize("script", EXAMPLES, ids=lambda script: script.stem)
def test_example(script, request, tmp_path, monkeypatch):
    tree = ast.parse(script.read_text(encoding="utf-8"))
    assert any(isinstance(node, ast.Assert) for node in ast.walk(tree))

    arguments = [str(script), "--small", "--out", "picture.png"]
    if script.stem in DATA_FILES:
        arguments.insert(1, str(request.getfixturevalue("data") / DATA_FILES[script.stem]))
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "argv", arguments)
    runpy.run_path(str(script), run_name="__main__")

    with Image.open("picture.png") as picture:
        assert np.asarray(picture.convert("L")).std() > 10
