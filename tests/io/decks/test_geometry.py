import pickle
from dataclasses import replace

import numpy as np
import pytest
import shapely
from hypothesis import given, strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from meshfree_pum import InputError


def layers(levels, nx=1, ny=1):
    """Depths [k, end, j, end, i, end] of flat layers between `levels`."""
    ends = np.column_stack([levels[:-1], levels[1:]]).astype(float)
    return np.tile(ends[:, :, None, None, None, None], (1, 1, ny, 2, nx, 2))


def links(deck, axis):
    """The transmissibilities along an axis, by the two cells' (i, j, k)."""
    along = deck.pair_axes == axis
    cells = deck.indices[deck.pairs[along]].tolist()
    return {(*a, *b): t for (a, b), t in zip(cells, deck.transmissibilities[along], strict=True)}


def test_the_arrays_of_a_small_grid(read):
    deck = read(
        "DIMENS|2 1 2 /|DXV|2 4 /|DYV|3 /|DZV|1 5 /|TOPS|2*100 /|PERMX|1 2 3 4 /|PERMZ|4*10 /|"
        "PORO|4*0.2 /|NTG|1 1 0.5 1 /"
    )
    assert deck.indices.tolist() == [[0, 0, 0], [0, 0, 1], [1, 0, 0], [1, 0, 1]]
    assert deck.permeability.tolist() == [[3, 3, 10], [1, 1, 10], [4, 4, 10], [2, 2, 10]]
    assert_allclose(deck.volumes, [30, 6, 60, 12])
    assert_allclose(deck.porosity, [0.1, 0.2, 0.2, 0.2])
    assert_allclose(deck.centres[1], [1, 1.5, -100.5])
    assert_allclose(deck.corners[2, [0, 1, 4]], [[2, 0, -106], [2, 0, -101], [6, 0, -106]])
    assert deck.pairs.tolist() == [[0, 2], [1, 3], [0, 1], [2, 3]]
    assert_allclose(deck.transmissibilities, [15 / (1 / 1.5 + 2 / 4), 3 / 2, 20, 40])
    top = deck.sides["zmax"]
    assert top.cells.tolist() == [1, 3]
    assert_allclose(top.areas, [6, 12])
    assert_allclose(top.centres, [[1, 1.5, -100], [4, 1.5, -100]])
    assert_allclose(top.transmissibilities, [120, 240])
    assert_allclose(deck.sides["xmin"].transmissibilities, [22.5, 3])
    assert "2 × 1 × 2 cells, 4 active" in repr(pickle.loads(pickle.dumps(deck)))
    assert not deck.pairs.flags.writeable
    with pytest.raises(InputError, match="a cell that it does not have"):
        replace(deck, pairs=deck.pairs + 1)
    with pytest.raises(InputError, match="volumes range from -60"):
        replace(deck, volumes=-deck.volumes)


@pytest.mark.parametrize("throw", [0, 0.25, 1, 1.5, 2.75, 3, 4])
@pytest.mark.parametrize("axis", [0, 1])
def test_a_fault_with_a_throw(read, pillars, flow, throw, axis):
    """With no vertical flow, each layer feeds the two that it faces: a small resistor network."""
    depths = layers([0, 1, 2, 3], *((2, 1), (1, 2))[axis])
    depths[(slice(None),) * (4 - 2 * axis) + (1,)] += throw
    fault = ("1 1 1 1 1 3 X", "1 1 2 2 1 3 Y-")[axis]
    deck = read(pillars(depths) + f"PERMX|6*8 /|PERMZ|6*0 /|FAULTS|F {fault} /|/|MULTFLT|F .5 /|/")
    k = np.arange(3)
    shared = np.maximum(0, 1 - abs(k[:, None] - k - throw))
    across = 0.5 * 8 * shared
    matrix = np.block(
        [[np.diag(16 + across.sum(1)), -across], [-across.T, np.diag(16 + across.sum(0))]]
    )
    expected = 16 * np.linalg.solve(matrix, np.repeat([16, 0], 3))[3:].sum()
    assert_allclose(flow(deck, axis), expected, atol=1e-12)
    assert len(deck.pairs) == np.count_nonzero(shared)


@pytest.mark.parametrize("throw", [0.5, 1.9])
def test_a_thrown_bed_conducts_through_its_window(read, pillars, flow, throw):
    depths = layers([0, 2], 4)
    depths[..., 2:, :] += throw
    deck = read(pillars(depths) + "PERMX|4*7 /")
    assert_allclose(flow(deck, 0), 7 / (3 / 2 + 1 / (2 - throw)))


@given(st.integers(0, 10**6))
def test_crossing_faces_share_the_area_that_shapely_finds(read, pillars, seed):
    rng = np.random.default_rng(seed)
    # Five layers, some pinched on one pillar, at heights that differ on every pillar and side.
    steps = rng.random((6, 2, 2)) * (rng.random((6, 2, 2)) > 0.3)
    levels = steps.cumsum(axis=0) + rng.normal(size=(2, 2))
    depths = np.stack([levels[:-1], levels[1:]], axis=1)[:, :, None, :, :, None].repeat(2, axis=5)
    depths[..., 0] = depths[..., 1]
    deck = read(pillars(depths) + "PERMX|10*1 /")

    def outline(k, i):
        (a, b), (c, d) = levels[k : k + 2, :, i]
        return shapely.make_valid(shapely.Polygon([(0, a), (1, b), (1, d), (0, c)]))

    areas = {
        (0, 0, 4 - a, 1, 0, 4 - b): outline(a, 0).intersection(outline(b, 1)).area
        for a, b in np.ndindex(5, 5)
    }
    assert links(deck, 0) == pytest.approx({key: a for key, a in areas.items() if a > 1e-14})


@given(st.integers(0, 10**6))
def test_blocks_and_pillars_agree(read, pillars, seed):
    rng = np.random.default_rng(seed)
    x, y, z = (np.append(0, rng.uniform(1, 3, n).cumsum()) for n in (3, 2, 4))
    words = lambda values: " ".join(map(str, values))  # noqa: E731
    rock = "".join(f"{n}|{words(rng.random(24))} /|" for n in ("PERMX", "PERMZ", "NTG", "MULTY-"))
    rock += f"ACTNUM|1 {words(rng.integers(0, 4, 23))} /"
    sizes = "".join(f"D{n}V|{words(np.diff(a))} /|" for n, a in zip("XYZ", (x, y, z), strict=True))
    blocks = read(f"DIMENS|3 2 4 /|{sizes}TOPS|6*0 /|{rock}")
    corner = read(pillars(layers(z, 3, 2), lambda i, j, _: (x[i], y[j])) + rock)
    for name in ("indices", "corners", "volumes", "pairs", "transmissibilities"):
        assert_allclose(getattr(blocks, name), getattr(corner, name), atol=1e-12)


def test_turning_mirroring_and_moving_a_faulted_grid_changes_nothing(read, pillars):
    rng = np.random.default_rng(1)
    depths = layers(np.arange(5), 3, 2) + rng.random((2, 2, 3, 2))

    def leaning(i, j, z):
        return i + 0.05 * z * j, j + 0.03 * z * i

    def moved(i, j, z):
        x, y = leaning(i, j, z)
        return 4.5e5 + 0.6 * x + 0.8 * y, 7.3e6 + 0.8 * x - 0.6 * y

    plain, far = (read(pillars(depths, place) + "PERMX|24*5 /") for place in (leaning, moved))
    assert len(plain.pairs) > 2 * 2 * 4 + 3 * 4 + 6 * 3
    assert_array_equal(plain.pairs, far.pairs)
    assert_allclose(plain.transmissibilities, far.transmissibilities, atol=1e-6)
    assert_allclose(plain.volumes, far.volumes, rtol=1e-6)


def test_a_slight_throw_on_leaning_pillars_is_nearly_none(read, pillars):
    depths, found = layers([0, 1, 2], 2), []
    for throw in (0, 1e-6):
        depths[..., 1, :] += throw
        deck = read(pillars(depths, lambda i, j, z: (i + z * j / 4, j * (1 + z))) + "PERMX|4*1 /")
        found.append(links(deck, 0)[0, 0, 0, 1, 0, 0])
    assert_allclose(*found, rtol=1e-5)


def test_the_volume_of_a_frustum_and_of_a_saddle(read, pillars):
    frustum = read(pillars(layers([0, 1]), lambda i, j, z: (i + i * z, j + j * z)) + "PERMX|1 /")
    assert_allclose(frustum.volumes, 7 / 3)
    depths = layers([0, 1])
    depths[0, 1, 0, 1, 0, 1] = 3
    assert_allclose(read(pillars(depths) + "PERMX|1 /").volumes, 1.5)


def test_heights_in_place_of_depths(read, pillars):
    deck = read(pillars(-layers([0, 1, 4])) + "PERMX|1 2 /")
    assert deck.permeability[:, 0].tolist() == [2, 1]
    assert_allclose(deck.centres[:, 2], [-2.5, -0.5])


def test_tops_place_blocks_but_make_no_throws(read):
    deck = read("DIMENS|2 1 2 /|DX|2*1 /|DY|2*1 /|DZ|4*1 /|TOPS|10 50 12 /|PERMX|4*3 /")
    assert_allclose(deck.centres[:, 2], [-12.5, -10.5, -51.5, -50.5])
    assert_allclose(deck.transmissibilities, [3] * 4)
    assert deck.raster is None


@pytest.mark.parametrize(
    ("middle", "keywords", "expected"),
    [
        (0, "", 1),
        (0, "MULTZ|0.5 0.1 1 /", 0.5),
        (0, "MULTZ|0.5 0.1 1 /|PINCH|4* ALL /", 0.1),
        (0, "MULTZ-|1 0.1 0.5 /", 0.5),
        (0, "NONNC", None),
        (0.01, "ACTNUM|1 0 1 /", None),
        (0.01, "ACTNUM|1 0 1 /|PINCH|/", None),
        (0.01, "ACTNUM|1 0 1 /|PINCH|0.02 /", 1),
        (0.01, "ACTNUM|1 0 1 /|PINCH|0.02 1* 0.005 /", None),
        (0.01, "ACTNUM|1 0 1 /|PINCH|0.005 /|GRIDUNIT|FEET /", 1),
        (0.01, "PERMX|1 0 1 /|PINCH|0.02 /", None),
        (0.01, "PORO|3*0.1 /|MINPV|0.002 /", None),
        (0.01, "PORO|3*0.1 /|MINPV|0.002 /|PINCH|/", 1),
        (0.01, "PORO|3*0.1 /|MINPVV|1* 0.002 1* /|PINCHOUT", 1),
        (0.01, "PORO|3*0.1 /|MINPV|0.002 /|PINCH|1* NOGAP /", None),
        # A barrel is 5.6 cubic feet.
        (0.01, "FIELD|PORO|3*0.1 /|MINPV|0.0002 /|PINCH|/", 1),
    ],
)
def test_what_passes_a_thin_layer(read, pillars, middle, keywords, expected):
    deck = read(pillars(layers([0, 1, 1 + middle, 2 + middle])) + "PERMX|3*1 /|" + keywords)
    assert links(deck, 2) == pytest.approx({(0, 0, 0, 0, 0, 2): expected} if expected else {})


def test_a_void_parts_two_layers_unless_pinch_joins_them(read, pillars):
    depths = layers([0, 1, 2])
    depths[1] += 0.5
    assert len(read(pillars(depths) + "PERMX|2*1 /").pairs) == 0
    assert_allclose(read(pillars(depths) + "PERMX|2*1 /|PINCH|/").transmissibilities, [1])


def test_the_top_side_reaches_past_pinched_cells_only(read, pillars):
    depths = layers([0, 1, 2], 3)
    depths[0, 0, :, :, 0] = 1
    deck = read(pillars(depths) + "PERMX|6*1 /|ACTNUM|1 0 4*1 /")
    assert deck.indices[deck.sides["zmax"].cells].tolist() == [[0, 0, 0], [2, 0, 1]]


def test_a_regular_corner_point_grid_is_a_raster(read, pillars):
    deck = read(pillars(layers([5, 7, 9], 2), lambda i, j, z: (3 * i, j)) + "PERMX|1 2 3 0 /")
    assert deck.raster.values[:, 0].tolist() == [[3, 1], [0, 2]]
    assert_allclose(deck.raster(deck.centres), deck.permeability[:, 0])
    assert_allclose(deck.raster.spacing, [3, 1, 2])
