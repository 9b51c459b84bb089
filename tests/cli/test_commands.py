"""Each command's results, against closed forms and the Python interface."""

import numpy as np
import pytest
from PIL import Image
from pytest import approx

import meshfree_pum as pum

PHASES = "--phases 85=1,255=3"


def is_a_picture(path):
    with Image.open(path) as image:
        return len(np.unique(np.asarray(image.convert("L")))) > 50


def test_flow_through_stripes_follows_the_harmonic_mean(run, tmp_path):
    result = run(f"solve stripes.png {PHASES} --size 4,1 --fine --out u.vtu --plot u.png --json")
    assert result.status == 0
    assert result.json["fluxes"] == approx({"xmin": 1.5 / 4, "xmax": -1.5 / 4})
    assert result.json["shape"] == [32, 16]
    assert is_a_picture("u.png")
    assert {file.name for file in tmp_path.iterdir()} == {
        "stripes.png",
        "rough.png",
        "u.vtu",
        "u.png",
    }


def test_source_and_flux_leave_by_the_dirichlet_side(run):
    options = "--dirichlet XMIN=0 --flux xmax=2 --flux ymax=-1 --source -1e-1 --backend skfem-p2"
    fluxes = run(f"solve stripes.png {PHASES} {options} --fine --json").json["fluxes"]
    assert fluxes == approx({"xmin": 51.2, "xmax": 32, "ymax": -32})


def test_robin_sides_add_their_resistances(run):
    result = run(
        f"solve stripes.png {PHASES} --size 3,1 --robin xmin=2:10 --robin XMAX=0.5 --fine --json"
    )
    flux = 10 / (1 / 2 + 1.5 / 1 + 1.5 / 3 + 1 / 0.5)
    assert result.json["fluxes"] == approx({"xmin": flux, "xmax": -flux})
    for bad in ("xmin=-1:0", "2:10", "xmin=1:2:3"):
        refused = run(f"solve stripes.png {PHASES} --robin {bad}")
        assert refused.status and "Traceback" not in refused.err


def test_the_plain_report(run):
    result = run(f"solve rough.png {PHASES} --workers 1")
    assert result.status == 0
    labels = [line[:14].strip() for line in result.out.splitlines()]
    assert labels == [
        *("Read", "Coefficient", "Problem", "Fine space", "Multiscale", "Solution"),
        *("Flux", "Flux", "Error", "Time"),
    ]
    assert "48 × 48 cells" in result.out and "tolerance 0.05 met" in result.out
    assert "Building" in result.err and "Building" not in result.out


@pytest.mark.parametrize("options", ["--points 25", "--pu hats --points 25", "--points cloud.csv"])
def test_a_saved_space_meets_the_tolerance(run, options):
    np.savetxt("cloud.csv", pum.point_cloud(pum.Box([0, 0], [48, 48]), 25), delimiter=";")
    result = run(f"solve rough.png {PHASES} {options} --tol 3% --save s.pum --workers 1 --json")
    assert result.status == 0
    space = pum.load("s.pum")
    reference = space.fine.solve()
    assert space.dim == result.json["dim"] >= 25
    assert space.solve().errors(reference).energy <= 0.03
    assert result.json["fluxes"]["xmin"] == approx(reference.flux("xmin"), rel=2e-3)


@pytest.mark.parametrize("source", [0, 1])
def test_islands_are_left_out_and_reported(run, source):
    values = np.ones((7, 7))
    values[2:5, 2:5] = 0
    values[3, 3] = 1
    np.savetxt("moat.txt", values)
    result = run(
        f"solve moat.txt --dirichlet xmin=0 --source {source} --backend grid --fine --json"
    )
    assert result.json["left_out"] == 1
    assert result.json["fluxes"]["xmin"] == approx(-40 * source)


def test_a_mesh_with_its_tags_and_regions(run, data):
    ring = f"solve {data}/meshes/annulus.msh --dirichlet inter=1,exter=0 --h 0.02 --fine --json"
    assert run(ring).json["fluxes"]["inter"] == approx(2 * np.pi / np.log(5), rel=0.1)
    squares = f"solve {data}/meshes/oriented_squares.msh --fine --json"
    plain = run(squares).json["fluxes"]["xmin"]
    assert run(f"{squares} --phases poly_box=2,background=2").json["fluxes"]["xmin"] == approx(
        2 * plain
    )


def test_a_region_of_conductivity_zero_is_a_hole(run, data):
    squares = f"solve {data}/meshes/oriented_squares.msh --fine --json --phases background=1"
    hole, insulator = (run(f"{squares},poly_box={value}").json for value in (0, 1e-9))
    assert hole["cells"] < insulator["cells"]
    assert hole["fluxes"] == approx(insulator["fluxes"])


def test_a_3d_raster_is_solved_on_voxels(run):
    np.save("block.npy", np.full((2, 3, 4), 5.0))
    result = run("solve block.npy --dirichlet zmin=1,zmax=0 --fine --plot u.png --plane y=1 --json")
    assert result.json["cells"] == 24
    assert result.json["fluxes"]["zmin"] == approx(5 * 12 / 2)


def test_effective_conductivity_of_a_laminate(run):
    assert run(f"effective stripes.png {PHASES} --json").json["conductivity"] == approx([1.5, 2])
    np.savetxt("wall.csv", [[1, 0, 1, 0, 1], [1, 0, 0, 0, 1]], delimiter=",")
    lines = run("effective wall.csv").out.splitlines()
    assert "Along x       0 (no path across; 1 cell in islands left out)" in lines
    assert "Along y       0.4" in lines


def test_effective_conductivity_of_a_real_deck(run, data):
    file = data / "spe10" / "PERM_SPE10MODEL1.INC"
    k = pum.read_raster(file, shape=(100, 1, 20)).values
    found = run(f"effective {file} --shape 100,1,20 --size 2500,25,50 --json").json["conductivity"]
    for axis in (0, 1):
        # The bounds of insulated stream tubes, and of perfectly mixed cross sections.
        assert np.mean(1 / np.mean(1 / k, axis)) < found[axis] < 1 / np.mean(1 / k.mean(1 - axis))


def test_compare_reports_the_errors_of_the_python_interface(run):
    result = run(f"compare rough.png {PHASES} --points 25 --workers 1 --json")
    hats, shepard = result.json["rows"]
    assert (hats["partition"], hats["dim"], shepard["dim"]) == ("hats", 25, 25)
    raster = pum.read_raster("rough.png", phases={85: 1, 255: 3})
    boundary = {"xmin": pum.Dirichlet(1), "xmax": pum.Dirichlet(0)}
    fine = pum.discretize(pum.Problem(raster.box, raster, 0, boundary))
    u = pum.multiscale_space(fine, pum.Hats(raster.box.mesh(4)), workers=1).solve()
    assert hats["energy"] == approx(u.errors(fine.solve()).energy)
    assert is_a_picture("compare.png")


def test_a_small_demo(run):
    result = run("demo --cells 48 --points 49 --workers 1 --plot small.png --json")
    assert result.status == 0
    assert result.json["dim"] == 49
    assert 0 < result.json["errors"]["l2"] < result.json["errors"]["energy"] < 0.3
    assert is_a_picture("small.png")


def test_a_deck_with_zero_permz_needs_a_floor(run, tmp_path):
    (tmp_path / "perm.inc").write_text("DIMENS\n2 1 2 /\nPERMX\n4*100 /\nPERMZ\n4*0 /\n")
    refused = run("effective perm.inc")
    assert refused.status == 2 and "--floor" in refused.err
    result = run("effective perm.inc --floor 1e-3 --json").json
    assert result["conductivity"] == approx([100, 0.1])
    assert "in 4 cells" in result["format"]


def test_no_path_between_the_dirichlet_sides_is_reported(run):
    np.savetxt("wall.txt", [[1, 2, 0, 3, 1]] * 4)
    lines = run("solve wall.txt --fine").out.splitlines()
    assert any(line.startswith("No path") for line in lines)
    assert "Flux          0 on xmin" in lines
    assert not run("solve wall.txt --fine --dirichlet ymin=1,ymax=0 --json").json["no_path"]


def test_a_small_range_beside_an_offset_is_shown(run):
    out = run(f"solve stripes.png {PHASES} --fine --dirichlet xmin=-5,xmax=-5.0000001").out
    assert "-5.0000001 to -5\n" in out


def test_a_round_mesh_is_told_how_to_state_a_problem(run, data):
    result = run(f"solve {data}/meshes/annulus.msh")
    assert result.status == 2
    assert "--dirichlet inter=" in result.err and "predicate" not in result.err


def test_compare_says_when_the_mesh_is_too_coarse(run):
    np.savetxt("small.txt", np.ones((4, 4)))
    assert "--h" in run("compare small.txt --source 1 --dirichlet all=0 --workers 1").out


def test_one_conductivity_is_not_printed_as_a_range(run):
    np.savetxt("even.txt", np.full((4, 4), 2.5))
    assert "Coefficient   2.5\n" in run("solve even.txt --fine").out
