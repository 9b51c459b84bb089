"""Abaqus files: no cell or set is lost or moved."""

import numpy as np
import pytest
from hypothesis import given, strategies as st

from meshfree_pum import AccuracyWarning, InputError, read_mesh
from meshfree_pum.geometry import boundary_facets, select_facets

# Four unit squares in a row.
NODES = "*Node\n" + "".join(f"{1 + i + 5 * j}, {i}., {j}.\n" for j in (0, 1) for i in range(5))
SQUARES = [f"{i}, {i}, {i + 1}, {i + 6}, {i + 5}\n" for i in range(1, 5)]
STRIP = NODES + "*Element, type=DC2D4\n" + "".join(SQUARES)
PART = f"*Part, name=P\n{STRIP}*Elset, elset=End\n4,\n*End Part\n*Assembly, name=A\n"
CUBE = [[0, 0, 0], [1, 0, 0], [1, 1, 0], [0, 1, 0], [0, 0, 1], [1, 0, 1], [1, 1, 1], [0, 1, 1]]
CORNERS = np.eye(4, 3, k=-1)
MIDDLES = CORNERS[[[0, 1], [1, 2], [2, 0], [0, 3], [1, 3], [2, 3]]].mean(axis=1)


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("abaqus")


@pytest.fixture(scope="module")
def read(folder):
    def read(text):
        (folder / "mesh.inp").write_text(text)
        return read_mesh(folder / "mesh.inp")

    return read


def squares(mesh, name):
    """The lower left corners of the unit squares in a region."""
    return sorted({tuple(p) for p in np.floor(mesh.centroids[mesh.regions[name]]).tolist()})


def columns(mesh, name):
    return [x for x, _ in squares(mesh, name)]


def area(mesh, where):
    return boundary_facets(mesh).areas[select_facets(mesh, where)].sum()


@given(st.lists(st.integers(0, 16)), st.sampled_from([str.lower, str.upper]))
def test_comments_anywhere(read, places, case):
    lines = STRIP.splitlines()
    for place in places:
        lines.insert(place, "** *Element, 1, 2\n")
    assert read(case("\n".join(lines) + "\n")).volumes.sum() == pytest.approx(4)


def test_sets(read):
    mesh = read(
        f"*Elset, elset=early, generate\n2, 1000000000000, 2\n{NODES}"
        f"*Element, type=CPE4R,\n elset=ends\n{SQUARES[3]}"
        f"*Element, type=CPS4\n{SQUARES[1]}3, 3, 4,\n9, 8\n"
        f"*Element, type=DC2D4, elset=ENDS\n{SQUARES[0]}"
        '*Elset, elset="a, b"\n2\n*Elset, elset="a, b"\n3\n*Elset, elset=mixed\nEnds, 3\n'
        '*Elset, elset=nested\nmixed, "a, b"\n'
    )
    assert {name: columns(mesh, name) for name in mesh.regions} == {
        "early": [1, 3],
        "ends": [0, 3],
        "a, b": [1, 2],
        "mixed": [0, 2, 3],
        "nested": [0, 1, 2, 3],
    }


def test_instances_are_moved_and_then_turned(read):
    mesh = read(
        f"{PART}*Instance, name=I, part=P\n*End Instance\n"
        "*Instance, name=J, part=p\n10., 0., 0.\n9., 0., 0., 9., 0., 1., 90.\n*End Instance\n"
        "*Elset, elset=first, instance=J\n1\n*Elset, elset=both\nI.2, J.End\n*End Assembly\n"
    )
    assert squares(mesh, "J") == [(8, 1), (8, 2), (8, 3), (8, 4)]
    assert squares(mesh, "End") == [(3, 0), (8, 4)] and squares(mesh, "I.End") == [(3, 0)]
    assert squares(mesh, "first") == [(8, 1)] and squares(mesh, "both") == [(1, 0), (8, 4)]


def test_one_name_in_a_part_and_in_the_assembly(read):
    mesh = read(
        f"*Part, name=unused\n{STRIP}*End Part\n{PART}*Instance, name=I, part=P\n*End Instance\n"
        "*Node\n1, 9., 9., 9.\n*Elset, elset=End, instance=I\n1\n"
        "*Nset, nset=End, instance=I\n1, 6\n"
        "*Surface, type=ELEMENT, name=top\nI.End, S3\nEnd, S3\n*End Assembly\n"
    )
    assert (columns(mesh, "End"), columns(mesh, "I.End"), len(mesh.cells)) == ([0], [3], 8)
    assert mesh.points[mesh.boundaries["End"]].mean(axis=1).tolist() == [[0, 0.5]]
    assert sorted(mesh.points[mesh.boundaries["top"]].mean(axis=1).tolist()) == [[0.5, 1], [3.5, 1]]


@pytest.mark.parametrize(
    ("name", "points", "volume", "centres"),
    [
        (
            "DC3D8",
            CUBE,
            1,
            np.array([[1, 1, 0], [1, 1, 2], [1, 0, 1], [2, 1, 1], [1, 2, 1], [0, 1, 1]]) / 2,
        ),
        ("DC3D4", CORNERS, 1 / 6, np.array([[1, 1, 0], [1, 0, 1], [1, 1, 1], [0, 1, 1]]) / 3),
        (
            "C3D10MT",
            [*CORNERS, *MIDDLES],
            1 / 6,
            np.array([[1, 1, 0], [1, 0, 1], [1, 1, 1], [0, 1, 1]]) / 3,
        ),
        ("DC2D6", [*CORNERS[:3], *MIDDLES[:3]], 1 / 2, [[0.5, 0], [0.5, 0.5], [0, 0.5]]),
        ("DC1D3", [[0], [1], [2]], 2, [[0]]),
    ],
)
def test_types_and_their_faces(read, name, points, volume, centres):
    text = "*Node\n" + "".join(f"{i}, {', '.join(map(str, p))}\n" for i, p in enumerate(points, 1))
    text += f"*Element, type={name}\n1, {', '.join(str(i + 1) for i in range(len(points)))}\n"
    text += "".join(f"*Surface, name=f{i}\n1, S{i + 1}\n" for i in range(len(centres)))
    mesh = read(text)
    assert mesh.volumes.sum() == pytest.approx(volume)
    for i, centre in enumerate(centres):
        assert mesh.points[mesh.boundaries[f"f{i}"]].mean(axis=(0, 1)) == pytest.approx(centre)
        assert area(mesh, f"f{i}") > 0


def test_included_files(read, folder):
    (folder / "nodes.inp").write_text(NODES.removeprefix("*Node\n"), "utf-16")
    (folder / "rest.inp").write_text("".join(SQUARES[2:]) + "*Elset, elset=a\n1, 4")
    text = f"*Node, input=nodes.inp\n*Element, type=S4R\n{SQUARES[0]}{SQUARES[1]}"
    assert columns(read(text + "*Include, input=rest.inp"), "a") == [0, 3]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (STRIP + "*Include, input=mesh.inp", "include itself"),
        (STRIP + "*Include, input=none.inp", "names none.inp"),
        (STRIP + "*Elgen\n1, 2", r"\*ELGEN on line 17"),
        (STRIP + "*Tie, name=t\na, b", r"\*TIE"),
        (STRIP.replace("*Node", "*Node, system=C"), "SYSTEM="),
        ("*System\n1., 0., 0.\n" + STRIP, r"\*SYSTEM"),
        (STRIP.replace("DC2D4", "SPRING2"), "SPRING2"),
        (STRIP.replace("DC2D4", "DC2D3"), "does not fit a DC2D3"),
        (STRIP + "*Elset, elset=a\nb", "lists 'b'"),
        (STRIP + NODES, "node 1 is defined twice"),
        (STRIP + "5, 1, 2, 3, 11", "node that is not defined, 11"),
        (STRIP[:-4], "cut short"),
        (STRIP + "*Elset, elset=a\n1\n" + "*Elset, elset=a\na, 1\n" * 800, "the limit"),
        (PART, r"no \*END ASSEMBLY"),
    ],
    ids=lambda value: repr(value)[-20:],
)
def test_refusals(read, text, message):
    with pytest.raises(InputError, match=message):
        read(text)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (STRIP.replace("DC2D4", "DCAX4"), "axisymmetric"),
        (STRIP + "*Equation\n2\n1, 11, 1., 5, 11, -1.", r"\*EQUATION"),
        (STRIP + "*Surface, name=s\n1,", "surface s"),
    ],
    ids=["DCAX4", "equation", "surface"],
)
def test_what_is_left_out_is_named(read, text, message):
    with pytest.warns(AccuracyWarning, match=message):
        assert read(text).volumes.sum() == pytest.approx(4)


def test_a_spare_node_is_accepted_once_the_end_is_marked(read):
    text = "*Node\n99, 7., 7.\n" + STRIP
    with pytest.warns(AccuracyWarning, match=r"cut short.*\*\* End"):
        read(text)
    assert len(read(text + "** End\n").points) == 10
