import itertools

import numpy as np
import pytest
from hypothesis import given, strategies as st
from numpy.testing import assert_array_equal

from meshfree_pum import InputError, read_raster


@pytest.fixture(scope="module")
def deck(tmp_path_factory):
    file = tmp_path_factory.mktemp("deck") / "perm.txt"

    def read(text, **options):
        file.write_text(text)
        return read_raster(file, **options)

    return read


def test_spe10_model_1_is_an_upright_section(data):
    file = data / "spe10" / "PERM_SPE10MODEL1.INC"
    raster = read_raster(file, shape=(100, 1, 20), size=(2500, 25, 50))
    words = file.read_text().split("PERMX")[1].split("/")[0].split()
    assert_array_equal(raster.values.T[::-1].ravel(), np.array(words, dtype=float))
    assert raster.values[0, -1] == 69.449
    assert_array_equal(raster.box.upper, [2500, 50])
    with pytest.raises(InputError, match=r"2,000 values.*--shape"):
        read_raster(file)


def test_x_is_fastest_and_the_top_layer_first(deck):
    text = "SPECGRID\n2 3 2 1 F /\nPERMX\n" + " ".join(map(str, range(1, 13))) + "/"
    values = deck(text).values
    assert values.shape == (2, 3, 2)
    assert [values[0, 0, 1], values[1, 0, 1], values[0, 1, 1], values[0, 0, 0]] == [1, 2, 3, 7]
    assert_array_equal(deck(text, layer=1).values, values[:, :, 1])


def test_a_whole_deck(deck):
    raster = deck(
        """RUNSPEC
        TITLE
          END
        DIMENS
          2 2 2 /
        GRID
        RPTGRID
          PERMX
        /
        DX
          8*10 /
        EQUALS
          'DY' 20 /
          PORO 0.2 /
          DZ 0.5 /
        /
        PORO
          8*0.3 /
        permx -- 9*9 / is only a comment
          4*100, 4*1.0E1 / and so is this
        COPY
          PERMX PERMY /
          'PERMX' 'PERMZ' /
        /
        MULTIPLY
          PERMZ 0.5 4* 2 2 /
          PERMY 2 /
        /
        BOX
          1 1 1 1 1 1 /
        ACTNUM
          0 /
        ENDBOX
        SKIP
        PERMX
          8*1 /
        ENDSKIP
        PROPS
        INCLUDE
          'fluid.inc' /
        """
    )
    assert_array_equal(raster.box.upper, [20, 40, 1])
    assert_array_equal(raster.values[1, 1], [[10, 20, 5], [100, 100, 100]])
    assert_array_equal(raster.values[0, 0], [[10, 20, 5], [0, 0, 0]])


def test_a_section_keeps_the_components_of_its_own_axes(deck):
    raster = deck("PERMX\n4*1/\nPERMY\n4*2/\nPERMZ\n4*3/", shape=(2, 1, 2))
    assert_array_equal(raster.values, np.broadcast_to([1, 3], (2, 2, 2)))


def test_the_count_settles_a_lone_comma(deck):
    assert_array_equal(deck("PERMX\n1,5\n2,5\n/", shape=(2,)).values, [1.5, 2.5])
    assert_array_equal(deck("PERMX\n1,5\n2,5\n/", shape=(4,)).values, [1, 5, 2, 5])


@given(st.lists(st.sampled_from([0.0, 1e-15, 0.25, 3.0]), min_size=2), st.sampled_from(" \n"))
def test_repeats_expand_to_the_plain_list(deck, values, gap):
    runs = [f"{len(list(run))}*{value}" for value, run in itertools.groupby(values)]
    assert_array_equal(deck(f"PERMX\n{gap.join(runs)} /", shape=(len(values),)).values, values)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("PERMX\n1 2\n3 4", "PERMX on line 1 has no closing /"),
        ("PERMX\n3*1 /", "has 3 values, but 2 × 2 × 1 cells need 4"),
        ("PERMX\n4*1\nPERMY\n4*1 /", "'PERMY' on line 3"),
        ("PERMX\n1 1\n2* /", r"not set in 2 cells, such as \(1, 2, 1\)"),
        ("PERMX\n4*1 /\n5 6 /", "line 3 has values after the /"),
        ("PERMX\n1000000000000*1 /", "line 2 .* limit"),
        ("PERMX\n" + "9" * 5000 + "*1 /", "line 2 .* limit"),
        ("PERMX\n200000000*1 /", "200,000,000 values"),
        ("DIMENS\n10000 10000 10000 /\nPERMX\n1 /", "DIMENS on line 1 claims .* limit"),
        ("DIMENS\n4 1 1 /\nPERMX\n4*1 /", "gives 4 × 1 × 1 cells"),
        ("PERMX\n4*1 /\nINCLUDE\n'more.inc' /", "INCLUDE on line 3.*more.inc.*does not exist"),
        ("PERMX\n4*1 /\nMULTIPLY\nPERMZ 2 /\n/", "before it is set"),
        ("PERMX\n4*1 /\nADD\nPERMX 2 1 3 /\n/", "range 1 to 3"),
        ("BOX\n1 1 /\nPERMX\n2*1 /", "not set in 2 cells"),
        ("PERMX\n4*1 /\nDX\n1 2 1 2 /\nDY\n4*1 /", "cannot express its DX"),
    ],
    ids=lambda value: value[:30],
)
def test_refusals(deck, text, message):
    with pytest.raises(InputError, match=message):
        deck(text, shape=(2, 2, 1))


def test_floor_raises_zero_components_and_keeps_holes(deck):
    text = "PERMX\n100 0 10 5 /\nPERMZ\n0 0 1e-9 5 /\n"
    values = deck(text, shape=(2, 1, 2), floor=0.01).values
    assert values.tolist() == [[[10, 1e-9], [100, 1]], [[5, 5], [0, 0]]]
    with pytest.raises(InputError, match="floor must be"):
        deck(text, shape=(2, 1, 2), floor=2)
