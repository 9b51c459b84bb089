import numpy as np
import pytest
from numpy.testing import assert_allclose

from meshfree_pum import AccuracyWarning, InputError, read_deck, read_raster

LAYERED = [109, 109, 10 / (1 / 1000 + 9 / 10)]
CASES = {
    **dict.fromkeys(["corner_point.grdecl", "dzv.data", "layer_thickness.data"], LAYERED),
    **dict.fromkeys(["pinched_layer.grdecl", "skip100.data", "include.data"], (100,) * 3),
    **dict.fromkeys(["ruler.data", "toplayer.data", "minvalue.data", "copyporo.data"], (100,) * 3),
    "multz.data": [100, 100, 0],
    "poro0.data": [50, 50, 0],
    "text_after_keyword.data": [100, 100, 1],
}
LOST = {
    "corner_point.grdecl": "ZCORN",
    "pinched_layer.grdecl": "ZCORN",
    "dzv.data": "DZV",
    "layer_thickness.data": "DZ",
    "multz.data": "MULTZ",
}


@pytest.mark.parametrize("name", CASES)
def test_small_cases(data, effective, name):
    file = data / "cases" / name
    deck = read_deck(file)
    assert_allclose(effective(deck), CASES[name], rtol=1e-12)
    if name in LOST:
        assert deck.raster is None
        with pytest.raises(InputError, match=f"cannot express its {LOST[name]}\\."):
            read_raster(file)
    else:
        raster = read_raster(file)
        assert_allclose(deck.raster.values, raster.values)
        assert deck.raster.box == raster.box


@pytest.mark.parametrize("read", [read_deck, read_raster, lambda file: read_raster(file, size=1)])
def test_a_radial_grid_is_refused(data, read):
    with pytest.raises(InputError, match="RADIAL on line 4"):
        read(data / "cases" / "radial.data")


def test_spe1(data, effective):
    file = data / "decks" / "spe1" / "SPE1CASE1.DATA"
    deck = read_deck(file)
    assert_allclose(effective(deck), [215, 215, 100 / (20 / 500 + 30 / 50 + 50 / 200)], rtol=1e-10)
    assert_allclose([deck.box.lower, deck.box.upper], [[0, 0, -8425], [10_000, 10_000, -8325]])
    with pytest.warns(AccuracyWarning, match="drops its DZ"):
        layer = read_raster(file, layer=2)
    assert (layer.values == 50).all()
    assert layer.box.upper.tolist() == [10_000, 10_000]


def test_spe9_lies_between_the_bounds_of_its_rows_and_slices(data, flow):
    deck = read_deck(data / "decks" / "spe9" / "SPE9.DATA")
    assert deck.shape == (24, 25, 15)
    assert len(deck.pairs) == 23 * 25 * 15 + 24 * 24 * 15 + 24 * 25 * 14
    assert_allclose(deck.permeability[14], [49.29276, 49.29276, 0.4929276])
    assert_allclose(deck.volumes.sum(), 7200 * 7500 * 359)
    # The layers dip by ten degrees along x.
    assert_allclose(deck.centres[25 * 15] - deck.centres[0], [300, 0, -52.898], atol=1e-3)
    conductance = (deck.permeability[:, 0] * deck.volumes / 300**2).reshape(deck.shape)
    rows, slices = (1 / (1 / conductance).sum(0)).sum(), 1 / np.sum(1 / conductance.sum((1, 2)))
    assert rows < flow(deck, 0) < slices


def test_hummocky(data, effective):
    deck = read_deck(data / "decks" / "Hummocky.grdecl")
    assert_allclose(effective(deck), [141.1, 144.5, 9.45], rtol=0.01)


@pytest.mark.parametrize("read", [read_deck, read_raster])
def test_a_binary_grid_is_refused_with_the_remedy(read, tmp_path):
    (tmp_path / "A.EGRID").write_bytes(b"\0\0\0\x10FILEHEAD\0\0\0dINTE\0\0\0\x10" + bytes(408))
    with pytest.raises(InputError, match="exported as GRDECL"):
        read(tmp_path / "A.EGRID")
