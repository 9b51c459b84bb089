"""Values in a mesh file are the coefficient, or are said to be unused."""

from pathlib import Path

import pytest

# Two unit cubes in a row.
VOXELS = """# vtk DataFile Version 3.0
layers
ASCII
DATASET STRUCTURED_POINTS
DIMENSIONS 3 2 2
ORIGIN 0 0 0
SPACING 1 1 1
CELL_DATA 2
SCALARS perm float 1
LOOKUP_TABLE default
100 25
VECTORS diagonal float
2 7 7 6 7 7
"""


@pytest.mark.parametrize(
    ("options", "flux"),
    [
        ("--key perm", 20),
        ("--key perm --h 0.5", 20),
        ("--key diagonal", 1.5),
        ("--key perm --phases 100=1,25=3", 0.75),
        ("--phases all=1", 0.5),
    ],
)
def test_cell_data_as_the_coefficient(run, options, flux):
    Path("voxels.vtk").write_text(VOXELS)
    result = run(f"solve voxels.vtk --fine --json {options}")
    assert (result.status, result.json["warnings"]) == (0, [])
    assert abs(result.json["fluxes"]["xmin"]) == pytest.approx(flux)


def test_unused_cell_data_are_named(run):
    Path("voxels.vtk").write_text(VOXELS)
    assert "unused: the file's cell data 'perm'" in run("solve voxels.vtk --fine").err
    assert "one of perm, diagonal" in run("solve voxels.vtk --fine --key k").err
