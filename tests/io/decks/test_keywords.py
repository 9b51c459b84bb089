import warnings

import numpy as np
import pytest
from hypothesis import given, settings, strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from meshfree_pum import AccuracyWarning, InputError, read_deck, read_raster

ROW = "RUNSPEC|DIMENS|4 1 1 /|GRID|PERMX|1 2 3 4 /|"
EVEN = "RUNSPEC|DIMENS|4 1 1 /|GRID|PERMX|4*1 /|"
FAULTS = "FAULTS|'F 1' 1 1 1 1 1 1 X /|F2 3 3 1 1 1 1 'I-' /|/|"


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("PERMX  horizontal, kx/ky = 1|2* 7 1* /", [1, 2, 7, 4]),
        ("permx ------|-- a/b|1D1 2*.5 -- c/d|+3. / 9 9", [10, 0.5, 0.5, 3]),
        ("BOX|2 3 /|PERMX|8 9 /|MULTIPLY|PERMX 2 /|/|ENDBOX|ADD|PERMX 1 /|/", [2, 17, 19, 5]),
        ("EQUALS|PERMX 9 2 2 /|NTG 1 3 3 /|PERMX 8 /|/", [1, 9, 8, 4]),
        ("MINVALUE|PERMX 2 /|/|MAXVALUE|'PERMX' 3 /|/", [2, 2, 3, 3]),
        ("COPYBOX|PERMX 1 2 1 1 1 1 2 3 1 1 1 1 /|/", [1, 1, 2, 4]),
        ("PORO|.1 .2 .3 .4 /|OPERATE|PERMX 1 2 4* SLOG PORO 1 10 /|/", [100, 1000, 3, 4]),
        ("OPERATE|WORK1 6* MULTA PERMX 2 1 /|PERMX 6* POLY WORK1 1 2 /|/", [10, 27, 52, 85]),
        ("FLUXNUM|1 2 2 3 /|EQUALREG|PERMX 7 2 /|/|ADDREG|PERMX 1 3 F /|/", [1, 7, 7, 5]),
        ("GRIDOPTS|YES 2 /|MULTNUM|1 1 2 2 /|MULTIREG|PERMX 10 2 /|/", [1, 2, 30, 40]),
        ("OPERNUM|1 1 2 2 /|OPERATER|PERMX 1 INV PERMX /|/", [1, 0.5, 3, 4]),
        ("PERMY|4*9 /|MULTNUM|2 3*1 /|COPYREG|PERMY PERMX 2 M /|/", [9, 2, 3, 4]),
        ("SKIP100|PERMX|4*9 /|ENDSKIP|SKIP300|ADD|PERMX 1 /|/|ENDSKIP", [2, 3, 4, 5]),
        ("PERMX|1 2|SKIP|9 9|ENDSKIP|5 6 /", [1, 2, 5, 6]),
        ("TITLE on this line|PERMX  2 times the core's|4*9 /|COORDSYS|1 1 /", [9, 9, 9, 9]),
        ("PROPS =======|PERMX|4*9 /|NNC", [1, 2, 3, 4]),
        ("MAPUNITS|METRES /|RPTGRID|TRANX|/|THPRESFT|F1 2 /|/|SATNUM|4*1 /|INIT", [1, 2, 3, 4]),
    ],
)
def test_syntax_and_edits(read, text, expected):
    assert_allclose(read(ROW + text).permeability[:, 0], expected)


@pytest.mark.parametrize("title", ["Copy of model 3", "End of March", "PERMX for the north"])
def test_a_title_is_no_keyword(read, title):
    deck = read(f"{title}|PERMX in mD|1 2 /|FACIES|2*1 /", shape=(2, 1, 1))
    assert deck.permeability[:, 0].tolist() == [1, 2]


def test_the_top_layer_serves_those_below(read):
    deck = read("DIMENS|2 1 2 /|BOX|4* 1 1 /|PERMX|1 2 /|ENDBOX|MULTIPLY|PERMX 3 4* 2 2 /|/")
    assert deck.permeability[:, 0].tolist() == [3, 1, 6, 2]


def test_inactive_cells_need_no_values(saved):
    file = saved("DIMENS|3 1 1 /|PERMX|1 1* -999 /|PORO|0.1 1* 0 /|ACTNUM|1 0 1 /")
    assert read_deck(file).indices.tolist() == [[0, 0, 0]]
    assert read_raster(file).values.tolist() == [1, 0, 0]


@pytest.mark.parametrize(
    ("text", "expected", "lost"),
    [
        ("MULTX|2 3 0 5 /", [2, 3, 0], "MULTX"),
        ("MULTX|4*2 /|MULTX-|7 3 1 1 /", [6, 2, 2], "MULTX and MULTX-"),
        ("MULTX|4*2 /|MULTX|4*3 /|EDIT|MULTX|4*9 /|EQUALS|MULTX 5 /|/", [15, 15, 15], "MULTX"),
        ("NTG|1 1 0.5 0.5 /", [1, 2 / 3, 0.5], "NTG"),
        (FAULTS + "MULTFLT|'F 1' 0.5 /|'F 1' 0.1 /|F2 0 /|/", [0.1, 0, 1], "MULTFLT"),
        (FAULTS + "MULTFLT|'F*' 0.5 /|/|EDIT|MULTFLT|F2 0.1 /|/", [0.5, 0.05, 1], "MULTFLT"),
        ("MULTNUM|1 2 3 3 /|MULTREGT|2* 0.5 /|2 1 0.1 /|/", [0.1, 0.5, 1], "MULTREGT"),
        ("MULTNUM|1 2 3 3 /|MULTREGT|3 3 0.5 /|2 -1 0.1 /|/", [0.1, 0.05, 0.5], "MULTREGT"),
        ("FLUXNUM|1 2 3 4 /|MULTREGT|1 2 0 Y 1* F /|2 3 0 X NNC /|3 4 0 /|/",
         [1, 1, 0], "MULTREGT"),
        (FAULTS + "MULTX|3*1 0 /|MULTZ|4*0 /|NTG|4*1 /|PINCH|/", [1, 1, 1], None),
        ("TOPS|4*9 /|DXV|4*1 /|DYV|1 /|DZV|1 /", [1, 1, 1], None),
    ],
)  # fmt: skip
def test_barriers_are_honoured_or_named(saved, text, expected, lost):
    file = saved(EVEN + text)
    deck = read_deck(file)
    assert_allclose(np.bincount(deck.pairs[:, 0], deck.transmissibilities, 3), expected)
    assert (deck.raster is None) == bool(lost)
    if not lost:
        assert_array_equal(read_raster(file).values, 1)
        return
    with pytest.raises(InputError, match=f"cannot express its {lost}\\. Use read_deck"):
        read_raster(file)
    for option in ({"size": 8}, {"layer": 1}):
        with pytest.warns(AccuracyWarning, match=f"drops its {lost}\\."):
            assert_array_equal(read_raster(file, **option).values, 1)


def test_multz_acts_on_the_face_below(read):
    deck = read("DIMENS|1 1 3 /|PERMX|3*1 /|MULTZ|0.5 1 0 /|MULTZ-|0 1 0.1 /")
    assert_allclose(deck.transmissibilities, [0.1, 0.5])


def test_a_multiplier_of_no_fault_warns(read):
    with pytest.warns(AccuracyWarning, match="the fault 'F3'"):
        read(EVEN + FAULTS + "MULTFLT|F3 0 /|/")


@pytest.mark.parametrize(
    ("text", "name"),
    [
        ("NNC|1 1 1 4 1 1 5 /|/", "NNC"),
        ("EDIT|MULTIPLY|TRANX 0 /|/", "TRANX"),
        ("EDIT|PORV|4*0 /", "PORV"),
        ("EDIT|MULTIPLY|PERMX 2 /|/", "PERMX in"),
        ("PERMXY|4*1 /", "PERMXY"),
        ("GDFILE|'grid.EGRID' /", "GDFILE"),
        ("PREMZ|4*1 /", "PREMZ"),
        ("EQUALS|PREMZ 1 /|/", "PREMZ"),
        ("DUALPORO", "DUALPORO"),
        ("RPTISOL|NNC|1 1 1 4 1 1 5 /|/", "NNC"),
        ("PORO|4*0.2 /|MINPV|50 /", "MINPV"),
    ],
)
def test_what_is_not_followed_is_named(saved, text, name):
    file = saved(ROW + text)
    for read in (read_deck, read_raster):
        with pytest.raises(InputError, match=name):
            read(file)
    with pytest.warns(AccuracyWarning, match=name):
        assert read_raster(file, size=1).values.tolist() == [1, 2, 3, 4]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("IMPORT|'perm.bin' /", "IMPORT on line 7"),
        ("CARFIN|L 1 1 1 1 1 1 2 2 2 /", "CARFIN"),
        ("SPECGRID|4 1 1 1 T /", "RADIAL"),
        ("SPECGRID|4 1 1 2 F /", "NUMRES"),
        ("PERMZ|1 -2 3 4 /", r"PERMZ is -2 in cell \(2, 1, 1\)"),
        ("MULTX|1 -1 1 1 /", "MULTX is -1"),
        ("MULTIPLY|PERMX 1e300 /|PERMX 1e300 /|/", "PERMX is inf"),
        ("MULTIPLY|PERMX /|/", "where a number belongs"),
        ("EQUALS|PERMX 1 /|PERMZ|8*1 /", "more than 8 items"),
        ("OPERATE|PERMX 6* SQRT PERMX /|/", "operation 'SQRT'"),
        ("SATNUM|4*1 /|COPY|SATNUM PERMX /|/", "not an array that is read"),
        ("EQUALREG|PERMX 1 1 /|/", "'FLUXNUM' before it is set"),
        ("DX|4*1 /|DY|4*1 /", "neither DZ nor DZV"),
        ("DXV|3*1 /", "has 3 values"),
        ("ZCORN|32*1 /", "both COORD and ZCORN"),
        ("ZCORN|32* /", "no default"),
        ("PERMX|1 1.5*2 2 /", r"'1.5\*2' on line 8"),
        ("PERMX|1 2*2*2 /", r"'2\*2\*2' on line 8"),
        ("PERMX|1 2 *3 4 /", r"'\*3' on line 8"),
        ("PERMX|1 2 1e999 4 /", "'1e999' on line 8"),
        ("ACTNUM|4*0 /", "none of its 4 × 1 × 1 cells"),
        ("MINPV|1 /", "no PORO"),
        ("FAULTS|F 1 2 1 1 1 1 X /|/", "range along that same axis"),
        ("FAULTS|F 1 1 1 1 1 1 /|/", "where one of X"),
        ("INCLUDE|'open /", "no closing quote"),
        ("DXV|4*1 /|DYV|1 /|DZV|1e-320 /", "out of bounds|none of its"),
    ],
)
def test_refusals(read, text, message):
    with pytest.raises(InputError, match=message):
        read(ROW + text)


def test_pinch_through_all_cells_is_refused_where_it_matters(read):
    text = "DIMENS|1 1 3 /|PERMX|3*1 /|PINCH|2 2* ALL /|"
    assert len(read(text).pairs) == 2
    with pytest.raises(InputError, match="PINCH has ALL"):
        read(text + "ACTNUM|1 0 1 /")


def test_included_files_are_found_from_the_main_one(saved, read):
    saved("INCLUDE|'rock/Two--b.inc' /|ENDINC|PERMX|4*9 /", "rock/one.inc")
    saved("MULTIPLY|PERMX 2 /|/", "rock/Two--b.inc")
    deck = read(
        "PATHS|'R' 'rock' /|/|" + ROW + "INCLUDE|  rock/one.inc/|INCLUDE '$R\\one.inc' / again|"
        "INCLUDE|-- why|'./rock/one.inc'|/|ADD|PERMX 1 /|/"
    )
    assert deck.permeability[:, 0].tolist() == [9, 17, 25, 33]


def test_an_include_names_its_file_and_line(saved, read):
    saved("|PERMX|1 x /", "bad.inc")
    with pytest.raises(InputError, match=r"DATA: INCLUDE on line 7: .*bad.inc: 'x' on line 3"):
        read(ROW + "INCLUDE|bad.inc /")


def test_cycles_and_depth_are_refused(saved, read):
    saved("INCLUDE|'./MODEL.DATA' /", "back.inc")
    with pytest.raises(InputError, match="Break the cycle"):
        read(ROW + "INCLUDE|back.inc /")
    for depth in range(40):
        saved(f"INCLUDE|{depth + 1}.inc /", f"{depth}.inc")
    saved("", "40.inc")
    assert len(read(ROW + "INCLUDE|11.inc /").volumes) == 4
    with pytest.raises(InputError, match="at most 30 deep"):
        read(ROW + "INCLUDE|10.inc /")


def test_a_long_record_keeps_its_values_and_line_numbers(read):
    rng = np.random.default_rng(0)
    values, counts = rng.random(30_000), rng.integers(1, 3, 30_000)
    words = [f"{n}*{v}" if n > 1 else str(v) for n, v in zip(counts, values, strict=True)]
    text = f"DIMENS|{counts.sum()} 1 1 /|PERMX|" + "|".join(words)
    assert_array_equal(read(text + "/").permeability[:, 0], np.repeat(values, counts))
    with pytest.raises(InputError, match="'x' on line 30004"):
        read(text + "|x /")


TEXT = (
    "RUNSPEC | DIMENS | 2 1 2 / | GRID | COORD | 0 0 0 0 0 9 1 0 0 1 0 9 2 0 0 2 0 9 0 1 0 0 1 9 "
    "1 1 0 1 1 9 2 1 0 2 1 9 / | ZCORN | 0 0 .5 .5 0 0 .2 .2 16*1 8*2 / | PERMX | 1 2 3 4 / | PORO "
    "| 4*.2 / | PINCH | .1 GAP 1* TOPBOT ALL / | MINPV | .01 / | FAULTS | F 1 1 1 1 1 2 X / | / | "
    "MULTFLT | F .5 / | / | OPERATE | PERMZ 6* MULTP PERMX 2 2 / | / | MULTREGT | 1 1 .5 / | /"
)
SAMPLE = TEXT.split()
WORDS = [*SAMPLE, "0", "-1", "1e308", "1e-308", "*", "'", "--", "DZ", "TOPS", "NTG", "EDIT", ""]


@settings(max_examples=200)
@given(st.dictionaries(st.integers(0, len(SAMPLE) - 1), st.sampled_from(WORDS), max_size=3))
def test_a_damaged_deck_gives_finite_numbers_or_an_input_error(saved, changes):
    file = saved(" ".join(changes.get(i, word) for i, word in enumerate(SAMPLE)))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", AccuracyWarning)
        for read in (
            lambda: read_deck(file).transmissibilities,
            lambda: read_raster(file, size=1).values,
        ):
            try:
                assert np.isfinite(read()).all()
            except InputError as error:
                assert changes
                assert "MODEL.DATA" in str(error)
