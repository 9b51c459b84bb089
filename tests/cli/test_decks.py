"""Decks from the file to the answer, in Python and on the command line."""

import meshio
import numpy as np
import pytest
from scipy import sparse
from scipy.sparse.linalg import spsolve

import meshfree_pum as pum

UNEQUAL_LAYERS = [109, 109, 11.10]
CASES = {
    "corner_point.grdecl": UNEQUAL_LAYERS,
    "dzv.data": UNEQUAL_LAYERS,
    "layer_thickness.data": UNEQUAL_LAYERS,
    "pinched_layer.grdecl": [100, 100, 100],
    "multz.data": [100, 100, 0],
    "poro0.data": [50, 50, 0],
    "text_after_keyword.data": [100, 100, 1],
} | {
    f"{name}.data": [100, 100, 100]
    for name in ("skip100", "include", "ruler", "toplayer", "minvalue", "copyporo")
}
# Along x: a cell at the inlet, a pair that barriers isolate, and a cell at the outlet.
POCKET = "DIMENS\n4 1 1 /\nDXV\n1 2 3 4 /\nDYV\n1 /\nDZV\n1 /\nPERMX\n4*5 /\nMULTX\n0 1 0 1 /\n"


def flow(deck, axis="x", **terms):
    boundary = {f"{axis}min": pum.Dirichlet(1), f"{axis}max": pum.Dirichlet(0)}
    return pum.discretize(pum.Problem(deck.box, deck, 0.0, boundary, **terms))


def faulted(path, columns=6, layers=10, throw=2.5, scale=1.0):
    """Unit cubes, whose right half is `throw` lower, and whose far column has thinner layers."""
    pillars = [[i, j, 0, i, j, 99] for j in range(2) for i in range(columns + 1)]
    depths = np.repeat(np.arange(layers + 1.0), 2)[1:-1, None, None] * np.ones((2, 2 * columns))
    depths[..., columns:] += throw
    depths[..., -2:] = throw + 2 + (depths[..., -2:] - throw) / 8
    permeability = scale * np.random.default_rng(0).lognormal(0, 1, columns * layers)
    arrays = {"COORD": pillars, "ZCORN": depths, "PERMX": permeability}
    text = "".join(f"{k}\n{' '.join(map(str, np.ravel(v)))} /\n" for k, v in arrays.items())
    path.write_text(f"SPECGRID\n{columns} 1 {layers} /\n{text}")
    return pum.read_deck(path)


@pytest.mark.parametrize("name", CASES)
def test_every_case_gives_its_right_value(name, run, data):
    file, expected = data / "cases" / name, pytest.approx(CASES[name], rel=1e-3)
    deck, result = pum.read_deck(file), run(f"effective {file} --json")
    assert pum.effective_conductivity(deck) == expected
    assert (result.status, result.json["conductivity"]) == (0, expected)
    assert (result.json["upper"] is None) == (deck.raster is None)
    solved = run(f"solve {file} --dirichlet zmin=1,zmax=0 --json")
    if name == "poro0.data":  # a whole outer layer is inactive
        assert "is empty" in solved.err
        return
    x, y, z = deck.box.upper - deck.box.lower
    assert solved.json["fluxes"]["zmin"] * z / (x * y) == pytest.approx(CASES[name][2], rel=5e-3)
    assert solved.json["no_path"] == (CASES[name][2] == 0)


def test_what_a_deck_cannot_do_is_refused_by_name(run, data):
    layers = data / "cases" / "dzv.data"
    for line, cause in {
        f"effective {data}/cases/radial.data": "RADIAL",
        f"effective {layers} --refine 2": "--refine needs equal voxels",
        f"effective {layers} --backend grid": "'grid' needs equal voxels",
        f"effective {layers} --crop 0:1,0:1,0:1": "--crop is for rasters",
        f"solve {layers} --backend skfem": "needs equal voxels",
        f"solve {layers} --h 0.1": "h needs equal voxels",
    }.items():
        result = run(line)
        assert result.status not in (0, 3)
        assert cause in result.err
    with pytest.raises(pum.InputError, match="bound needs equal voxels"):
        pum.effective_bounds(pum.read_deck(layers))


def test_dropped_keywords_do_not_miss_the_tolerance(run, data):
    result = run(f"effective {data}/cases/dzv.data --size 1,1,1")
    assert "drops its DZV" in result.err
    assert (result.status, "NOT MET" in result.out) == (0, False)


def test_published_values(run, data):
    decks = data / "decks"
    spe1 = run(f"effective {next(decks.glob('spe1/SPE1*.DATA'))} --json").json
    assert spe1["conductivity"] == pytest.approx([215, 215, 112.4], rel=1e-3)
    hummocky = pum.effective_conductivity(pum.read_deck(decks / "Hummocky.grdecl"))
    assert hummocky == pytest.approx([141.1, 144.5, 9.45], rel=0.01)
    assert "fills 23" in run(f"effective {decks}/spe9/SPE9.DATA --axis x").out


@pytest.mark.parametrize("name", ["spe9/SPE9.DATA", "Hummocky.grdecl"])
def test_a_multiscale_space_meets_its_tolerance(name, data):
    fine = flow(pum.read_deck(data / "decks" / name))
    assert pum.multiscale_space(fine, tol=0.01).solve().errors(fine.solve()).energy <= 0.01


def test_points_are_found_in_thin_warped_cells(data):
    deck = pum.read_deck(data / "decks" / "Hummocky.grdecl")
    u = flow(deck).solve()
    assert (u(u.space.nodes) == u.values).all()
    assert len(u(deck.corners[::10].reshape(-1, 3))) == 8 * len(deck.corners[::10])


def test_a_faulted_deck_is_the_network_of_its_connections(tmp_path):
    deck = faulted(tmp_path / "fault.grdecl")
    n, m = len(deck.volumes), len(deck.pairs)
    drops = sparse.csr_array(([1, -1] * m, deck.pairs.ravel(), 2 * np.arange(m + 1)), (m, n))
    inlet, outlet = (
        np.bincount(deck.sides[end].cells, deck.sides[end].transmissibilities, n)
        for end in ("xmin", "xmax")
    )
    matrix = drops.T @ (deck.transmissibilities[:, None] * drops)
    expected = spsolve(sparse.csr_array(matrix + sparse.diags_array(inlet + outlet)), inlet)
    fine = flow(deck)
    u = fine.solve()
    assert u(deck.centres) == pytest.approx(expected)
    assert u.flux("xmin") == pytest.approx(outlet @ expected)
    assert fine.cell_nodes.shape[1] <= 5 < np.bincount(deck.pairs[:, 0]).max()
    with pytest.raises(pum.InputError, match="outside the domain"):
        u([[0.5, 0.5, -12]])


def test_a_space_on_a_deck_is_updated_saved_drawn_and_written(tmp_path):
    deck = faulted(tmp_path / "fault.grdecl", 24, 16)
    fine = flow(deck, capacity=deck.volumes)
    pu1 = pum.Shepard.covering(fine.mesh, pum.point_cloud(fine.mesh, 8, 0))
    space = pum.multiscale_space(fine, pu1, tol=0.01)
    u = space.solve()
    assert u.errors(fine.solve()).energy <= 0.01
    assert fine.operator.capacity_matrix.diagonal() == pytest.approx(deck.volumes**2)
    doubled = space.updated(faulted(tmp_path / "other.grdecl", 24, 16, scale=2.0))
    assert doubled.solve().flux("xmin") == pytest.approx(2 * u.flux("xmin"))
    space.save(tmp_path / "space.pum")
    v = pum.load(tmp_path / "space.pum").solve()
    assert v(deck.centres) == pytest.approx(u.values)
    assert v.flux("xmax") == pytest.approx(u.flux("xmax"))
    v.write(tmp_path / "u.vtu")
    mesh = meshio.read(tmp_path / "u.vtu")
    assert mesh.points[mesh.cells[0].data].mean(axis=1) == pytest.approx(deck.centres)
    assert mesh.cell_data["u"][0] == pytest.approx(u.values)
    assert pum.check(fine, pu1).constants["(PU 1) Lipschitz"] > 1


def test_islands_and_empty_sides(run, tmp_path):
    (tmp_path / "pocket.grdecl").write_text(POCKET)
    result = run("solve pocket.grdecl --json --plot u.png").json
    assert (result["left_out"], result["no_path"], result["fluxes"]["xmin"]) == (2, True, 0)
    fed = run("solve pocket.grdecl --source 1 --dirichlet xmax=0 --json").json
    assert (fed["left_out"], fed["fluxes"]["xmax"]) == (3, pytest.approx(-4))
    assert run("effective pocket.grdecl --json").json["left_out"] == [2, 0, 0]
    (tmp_path / "short.grdecl").write_text(POCKET + "ACTNUM\n0 1 1 1 /\n")
    assert "'xmin' is empty" in run("solve short.grdecl").err
    assert run("effective short.grdecl --json").json["conductivity"] == pytest.approx([0, 4.5, 4.5])


def test_the_gradient_on_a_deck_allows_for_its_net_rock(tmp_path):
    (tmp_path / "net.grdecl").write_text(POCKET.replace("MULTX\n0 1 0 1", "NTG\n4*0.5"))
    deck = pum.read_deck(tmp_path / "net.grdecl")
    u = flow(deck).solve()
    assert u.gradient(deck.centres) == pytest.approx(np.tile([-0.1, 0, 0], (4, 1)))
    assert u.flux_density(deck.centres)[:, 0] == pytest.approx(-0.25)
