"""How the command line behaves: help, mistakes, warnings and interruptions."""

import os
import shlex
import subprocess
import sys
from pathlib import Path

import pytest

import meshfree_pum as pum
from meshfree_pum.cli import parser

SOLVE = "solve stripes.png --phases 85=1,255=3"


@pytest.mark.parametrize("words", ["--help", "solve --help", "--version"])
def test_help_and_version_load_nothing_numerical(words):
    command = [sys.executable, "-X", "importtime", "-m", "meshfree_pum.cli", *words.split()]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    assert (pum.__version__ if words == "--version" else "examples:") in done.stdout
    assert "argparse" in done.stderr and "numpy" not in done.stderr


def test_the_examples_in_the_help_and_the_manual_parse(run):
    manual = Path(__file__).parents[2] / "docs" / "command-line.md"
    for command in ("demo", "solve", "effective", "compare"):
        text = run(f"{command} --help").out + manual.read_text("utf-8")
        lines = [line.strip(" $") for line in text.splitlines()]
        examples = [line for line in lines if line.startswith(f"meshfree-pum {command}")]
        assert {parser.parse(shlex.split(line)[1:]).command for line in examples} == {command}


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("solve none.png", "does not exist"),
        ("solve stripes.png", "phases found are 85 (50%), 255 (50%)"),
        ("effective stripes.png --phases 85=1", "phase 255"),
        ("effective stripes.png --phases 85=0,255=0", "0 in every pixel"),
        ("effective ring.msh", "needs a raster"),
        ("solve ring.msh --layer 2", "is for rasters"),
        ("solve stripes.png --phases 85=0,5", "decimal point"),
        (f"{SOLVE},85=2", "twice"),
        (f"{SOLVE} --dirichlet left=1", "'xmin'"),
        (f"{SOLVE} --dirichlet xmin=1 --flux xmin=1", "twice"),
        (f"{SOLVE} --dirichlet xmin=nan", "finite"),
        (f"{SOLVE} --source 1", "balance"),
        (f"{SOLVE} --backend fenics", "skfem"),
        (f"{SOLVE} --tol 5", "between 0 and 1"),
        (f"{SOLVE} --points 0", "whole number"),
        (f"{SOLVE} --points 1000000000", "fine nodes"),
        (f"{SOLVE} --points none.csv", "does not exist"),
        (f"{SOLVE} --fine --save s.pum", "builds none"),
        (f"{SOLVE} --plane z", "2D"),
        (f"{SOLVE} --out none/u.vtu", "does not exist"),
        (f"{SOLVE} --out u.txt", ".vtu"),
        (f"{SOLVE} --plot u.doc", ".png"),
        (f"{SOLVE} --save .", "folder"),
        (f"{SOLVE} --save u.vtu --out ./u.vtu", "overwrite the file of --out"),
        ("demo --plot none/demo.png", "does not exist"),
        ("", "examples"),
    ],
)
def test_a_mistake_is_reported_before_the_work(run, tmp_path, line, message):
    result = run(line and f"{line} --json")
    assert (result.status, result.out) == (2, "")
    assert message in result.err
    assert "Building" not in result.err and "Solving" not in result.err
    assert len(list(tmp_path.iterdir())) == 2


def test_an_input_is_never_overwritten(run):
    os.symlink("stripes.png", "soft.png")
    os.link("stripes.png", "hard.png")
    os.link("rough.png", "compare.png")
    Path("cloud.csv").write_text("1.5 1.5")
    before = {file: file.read_bytes() for file in Path().iterdir()}
    lines = [f"{SOLVE} --plot {name}" for name in ("./stripes.png", "soft.png", "hard.png")]
    for line in [*lines, f"{SOLVE} --points cloud.csv --save cloud.csv", "compare rough.png"]:
        assert "would overwrite the input" in run(line).err
    assert {file: file.read_bytes() for file in Path().iterdir()} == before


def test_grey_values_are_conductivities_only_on_request(run):
    result = run("solve stripes.png --grey --fine --json")
    assert result.json["coefficient_range"] == [85, 255]


def test_a_missed_tolerance_shows_in_the_output_and_the_status(run):
    result = run(f"{SOLVE} --fine --tol 1e-30 --out u.vtu")
    assert result.status == 3
    assert "NOT MET" in result.out and "meshfree-pum: warning:" in result.err
    assert Path("u.vtu").exists()


def test_an_accuracy_warning_is_shown_plainly(run):
    result = run(f"{SOLVE} --fine --h 2 --json")
    assert result.status == 3
    assert f"meshfree-pum: warning: {result.json['warnings'][0]}\n" in result.err
    assert ".py" not in result.err


def test_ctrl_c_is_quiet_and_keeps_the_old_output(run, monkeypatch, tmp_path):
    def interrupted(path, _):
        Path(path).write_text("half")
        raise KeyboardInterrupt

    Path("u.vtu").write_text("old")
    monkeypatch.setattr("meshio.vtu.write", interrupted)
    result = run(f"{SOLVE} --fine --out u.vtu --json")
    assert (result.status, result.out) == (130, "")
    assert Path("u.vtu").read_text() == "old"
    assert len(list(tmp_path.iterdir())) == 3
