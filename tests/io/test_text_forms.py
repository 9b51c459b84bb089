"""Each text reader gives the clean file's result on the forms in which people save it."""

import itertools

import numpy as np
import pytest
from hypothesis import given, settings, strategies as st
from numpy.testing import assert_array_equal

from meshfree_pum import InputError, read_points, read_raster

ROWS = np.array([[1.5, 20.0, 0.003], [4000.25, 5.0, 6e-15]])
ENCODINGS = ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]
MARKS = [(",", "."), (", ", "."), *itertools.product([";", "\t", " ", "   "], ".,")]


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    folder = tmp_path_factory.mktemp("text")

    def save(content, name="file.txt", encoding="utf-8"):
        (folder / name).write_bytes(
            content.encode(encoding) if isinstance(content, str) else content
        )
        return folder / name

    return save


def lines_of(rows, delimiter, mark):
    return [delimiter.join(repr(float(v)).replace(".", mark) for v in row) for row in rows]


def as_rows(raster):
    return raster.values.T[::-1]


@pytest.mark.parametrize("encoding", ENCODINGS)
@pytest.mark.parametrize("end", ["\n", "\r\n", "\r"])
def test_every_reader_on_every_form(saved, encoding, end):
    for (delimiter, mark), case, dressed in itertools.product(
        MARKS, [str.lower, str.upper], [0, 1]
    ):
        first, second = lines_of(ROWS, delimiter, mark)
        title = ["Messung Köln, 3. März – Probe 12", "", delimiter * 2] * dressed

        def file(lines, encoding=encoding, case=case):
            return saved(case(end.join(lines)), encoding=encoding)

        table = [first, *["", delimiter * 2] * dressed, second, ""]
        header = [delimiter.join("xyz")] * dressed
        assert_array_equal(read_points(file(title + header + table)), ROWS)
        header = [delimiter.join(["k1", "k2", "k3"])] * dressed
        assert_array_equal(as_rows(read_raster(file(title + header + table))), ROWS)
        deck = file([*title, "PERMX", *table, "/"])
        assert_array_equal(as_rows(read_raster(deck, shape=(3, 1, 2))), ROWS)


@pytest.mark.parametrize(
    "text",
    [
        'sep=;\n"1500";"-2,5"\n"0,25";"4"',
        '"1,500.00","-2.50"\n"0.25","4.00"',
        "1.500,00;-2,50\n0,25;4,00",
        "1\u202f500\t−2,5\n0,25\t4",
        "1.5D3 -2.5\n\t.25\t\t+4.  # the last one\n\x1a",
        ",,\n,1500,-2.5,\n,0.25,4,\n,,",
        ",0,1\n0,1500,-2.5\n1,0.25,4",
        '"","x","y"\n"1",1500,-2.5\n"2",0.25,4',
        "Well;Y [m];X [m];depth\nNorth 1;-2,5;1500;7\nSouth;4;0,25;8",
        "y,x,remark\nm,m,\n-2.5,1500,\n4,0.25,dry",
        "Y (m)  X (m)\n-2.5 1500\n4 0.25",
        "id,a,b\n1,1500,-2.5\n2,0.25,4",
        "# y x\n-2.5 1500\n4 0.25",
        "Layer 3\n1500 -2.5\n0.25 4",
        "Grid 2 2\n1500 -2.5\n0.25 4",
        "Survey 2024\nx y\n1500 -2.5\n0.25 4",
        "2024 survey\nx y\n1500 -2.5\n0.25 4",
        "Survey;2024\nx;y\n--;--\n1500;-2.5\n0.25;4",
        "name,x,y\n--,1500,-2.5\nB,0.25,4",
        "-- first\n1500 -2.5\n-- 7 8\n# 7\n--\n0.25 4",
        "2024 survey of the site\n=====\n1500 | -2.5\n0.25 | 4",
    ],
)
def test_other_habits(saved, text):
    assert_array_equal(read_points(saved(text)), [[1500, -2.5], [0.25, 4]])


@pytest.mark.parametrize("read", [read_points, read_raster])
@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("title\n\n1,2,3\n4,5\n6,7,8", "line 4 has 2 values, but line 3 has 3"),
        ("1 2\n3 4 5\n6 7 8", "line 1 has 2 values"),
        ("1;2;3\n4;;6", "value 2 on line 2 is empty"),
        ("1\t2\t3\n4\t\t6", "value 2 on line 2 is empty"),
        ("1,2,3\n4,five,6", "value 2 on line 2 is 'five'"),
        ("1,2,x\n4,5,6", "value 3 on line 1 is 'x'"),
        ("1O\n2\n3", "line 1 is '1O'"),
        ("#N/A;2;3\n4;5;6", "line 1 is '#N/A'"),
        ("1;2\n--;3\n4;5", "value 1 on line 2 is '--'"),
        ("-- 3\n4 5", "value 1 on line 1 is '--'"),
        ("1;2\n4;5\n#####;3", "value 1 on line 3 is '#####'"),
        ("1;2\n-;-\n4;5", "value 1 on line 2 is '-'"),
        ("missing 2\n3 4", "line 1 is 'missing'"),
        ("l0 2\n3 4", "line 1 is 'l0'"),
        ("NaN 2\n3 4", "line 1 is 'NaN'"),
        ("1 2\n3 1e999", "line 2 is '1e999'"),
        ("1 2\n3 1_0", "line 2 is '1_0'"),
        ("1,5\n2,5", "'1,5' on line 1 is ambiguous"),
        ("7;1,234\n2,500;3", "'1,234' on line 1 is ambiguous"),
        ("0.5;1\n2;0,5", "line 1 has '0.5' and line 2 has '0,5'"),
        ("1,5, 2,5\n3,5, 4,5", "line 1 seems to use commas both"),
        ("", "no numbers"),
        ("x,y\n", "no numbers"),
    ],
)
def test_the_message_names_the_line_and_the_cause(saved, read, text, message):
    with pytest.raises(InputError, match=f"file.txt: .*{message}"):
        read(saved(text))


def test_what_settles_a_lone_comma(saved):
    two, one = [[1, 5], [2, 5]], [[1.5], [2.5]]
    assert_array_equal(read_points(saved("1,5\n2,5"), decimal="."), two)
    assert_array_equal(read_points(saved("1,5\n2,5"), decimal=","), one)
    assert_array_equal(read_points(saved("1,5\n2,5"), dim=2), two)
    assert_array_equal(read_points(saved("1,5\n2,5"), dim=1), one)
    assert_array_equal(read_points(saved("x,y\n1,5\n2,5")), two)
    assert_array_equal(read_points(saved("1,05\n2,5")), [[1.05], [2.5]])
    assert_array_equal(read_points(saved("7;1,234"), decimal="."), [[7, 1234]])


def test_named_columns_must_hold_coordinates(saved):
    with pytest.raises(InputError, match="value 2 on line 2 is empty"):
        read_points(saved("x,y\n0.5,\n1.5,"))
    with pytest.raises(InputError, match="line 4 is a row of totals"):
        read_points(saved("well,x,y\nA,0.5,1\nB,1.5,2\nTotal,2,3"))


def test_points_have_at_most_three_coordinates(saved, tmp_path):
    with pytest.raises(InputError, match=r"shape is \(1, 4\)"):
        read_points(saved("1 2 3 4"))
    with pytest.raises(InputError, match="of 2 coordinates"):
        read_points(saved("1 2 3"), dim=2)
    np.save(tmp_path / "cloud.npy", ROWS)
    assert_array_equal(read_points(tmp_path / "cloud.npy"), ROWS)


@pytest.mark.parametrize(
    ("text", "message"),
    [("x,y\n0,0.5\n1,2.5", "coordinates"), ("0,1,2\n1.5,2.0,3.5", "numbers the columns")],
)
def test_other_tables_are_not_taken_for_rasters(saved, text, message):
    with pytest.raises(InputError, match=message):
        read_raster(saved(text))


@settings(max_examples=100)
@given(
    st.integers(1, 3).flatmap(
        lambda d: st.lists(
            st.lists(st.floats(allow_nan=False, allow_infinity=False), min_size=d, max_size=d),
            min_size=1,
        )
    ),
    st.sampled_from(MARKS),
    st.sampled_from(ENCODINGS),
)
def test_a_table_is_read_exactly_or_called_ambiguous(saved, rows, marks, encoding):
    file = saved("\n".join(lines_of(rows, *marks)), encoding=encoding)
    try:
        points = read_points(file)
    except InputError as error:
        assert "is ambiguous" in str(error)
        points = read_points(file, decimal=marks[1])
    assert_array_equal(points, rows)


PIECES = [
    *"0123456789.,;\t \n\n\r\"'#*/-+eE|x",
    "\x00",
    "é",
    "٣",
    "nan",
    "1e999",
    "1.5",
    "2,5",
    "--",
]
KEYWORDS = [
    "PERMX",
    "PERMZ",
    "DIMENS\n",
    "COPY\n",
    "EQUALS\n",
    "MULTIPLY\n",
    "BOX\n",
    "DX\n",
    "/\n",
]


@settings(max_examples=300)
@given(
    st.lists(st.sampled_from(PIECES)).map("".join)
    | st.lists(st.sampled_from(PIECES + 3 * KEYWORDS)).map(lambda s: "PERMX\n2*1 /\n" + " ".join(s))
    | st.binary(),
    st.sampled_from([None, (2, 1, 1)]),
)
def test_any_file_gives_finite_numbers_or_an_input_error(saved, content, shape):
    for read in (read_points, lambda file: read_raster(file, shape=shape).values):
        try:
            assert np.isfinite(read(saved(content))).all()
        except InputError as error:
            assert "file.txt" in str(error)
