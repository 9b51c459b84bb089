import numpy as np
import pytest
from pytest import approx

import meshfree_pum as pum

ROUGH = "effective rough.png --phases 85=1,255=3"


def test_both_bounds_by_default_and_one_on_request(run):
    raster = pum.read_raster("rough.png", phases={85: 1, 255: 3})
    lower, upper = (bound.tolist() for bound in pum.effective_bounds(raster))
    keys = ("axes", "lower", "upper", "conductivity", "tortuosity", "warnings")
    for options, expected in [
        ("", [["x", "y"], lower, upper, upper]),
        ("--backend fv --axis y", [["y"], lower[1:], None, lower[1:]]),
        ("--backend grid --axis Y --axis x --axis y", [["y", "x"], None, upper[::-1], upper[::-1]]),
    ]:
        result = run(f"{ROUGH} {options} --json").json
        assert [result[key] for key in keys] == [*expected, None, []]
    finer = run(f"{ROUGH} --refine 2 --axis x --json").json
    assert lower[0] < finer["lower"][0] < finer["upper"][0] < upper[0]
    other = run(f"{ROUGH} --backend skfem --axis x --json").json
    assert other["lower"] is other["upper"] is None and other["conductivity"][0] > upper[0]


def test_bounds_far_apart_are_a_warning_but_meet_the_tolerance(run):
    np.savetxt("board.csv", np.where(np.indices((8, 8)).sum(axis=0) % 2, 1000, 1), delimiter=",")
    result = run("effective board.csv")
    assert "Along x       2.18092 to 430.827" in result.out and "0.01 met" in result.out
    assert "factor of two" in result.err and result.status == 0
    assert "--refine 2" in run("effective board.csv --json").json["warnings"][0]


def test_a_missed_tolerance_is_reported(run):
    result = run(f"{ROUGH} --tol 1e-15 --axis x")
    assert "NOT MET" in result.out and result.status == 3


def test_porosity_and_tortuosity_of_one_phase(run):
    # A straight channel and a closed pore: 4 of 6 pore cells carry the flow.
    np.savetxt("pores.csv", [[5, 5, 5, 5], [0, 0, 0, 0], [0, 5, 5, 0], [0, 0, 0, 0]], delimiter=",")
    result = run("effective pores.csv --json").json
    assert result["porosity"] == 6 / 16 and result["tortuosity"] == [approx(1.5), None]
    assert "Tortuosity    1.5 along x, inf along y" in run("effective pores.csv").out


def test_a_full_tensor_has_no_lower_bound(run, monkeypatch):
    turned = np.broadcast_to([[2.0, 1.0], [1.0, 2.0]], (4, 4, 2, 2))
    raster = pum.Raster(turned, pum.Box([0, 0], [1, 1]))
    monkeypatch.setattr("meshfree_pum.cli.effective.load_cells", lambda *_: raster)
    result = run("effective turned.npy --json").json
    assert result["lower"] is None and 1.5 < result["upper"][0] < 2
    assert "full tensor" in run("effective turned.npy --backend fv").err


@pytest.mark.parametrize(
    ("option", "cause"),
    [("--axis z", "is 2D"), ("--backend fw", "'fw'"), ("--refine 99999", "refine it less")],
)
def test_bad_options_are_refused(run, option, cause):
    result = run(f"{ROUGH} {option}")
    assert result.status == 2 and cause in result.err
