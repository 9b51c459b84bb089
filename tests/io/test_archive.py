import struct
import subprocess
import sys

import numpy as np
import pytest
import shapely
from hypothesis import given, strategies as st

import meshfree_pum as pum
from meshfree_pum.io.archive import read_arrays, write_arrays

SQUARE = pum.Box((0, 0), (1, 1))
WELLS = pum.Wells([[0.1, 0.1], [0.9, 0.2]], [1, -1])


def plain():
    return pum.multiscale_space(pum.discretize(pum.gallery.arc(), 1 / 16))


def quadratic_on_a_polygon():
    ring = shapely.box(0, 0, 1, 1).difference(shapely.box(0.4, 0.4, 0.6, 0.6))
    boundary = {"xmin": pum.Dirichlet(lambda x: x[:, 1]), "ymax": pum.Flux(1.0)}
    problem = pum.Problem(ring, lambda x: 2 + np.sin(30 * x[:, 0]), 1.0, boundary)
    return pum.multiscale_space(pum.discretize(problem, 0.1, "skfem-p2"))


def tensors_with_holes():
    values = np.exp(np.random.default_rng(0).normal(size=(16, 16, 2)))
    values[5:9, 6:12] = 0
    problem = pum.Problem(SQUARE, pum.Raster(values, SQUARE), 1.0, {"xmin": pum.Dirichlet(1)})
    hats = pum.Hats(SQUARE.mesh(3))
    return pum.multiscale_space(pum.discretize(problem, backend="grid"), hats, pu2=hats)


def adapted():
    return pum.multiscale_space(pum.discretize(pum.gallery.channels(1e4)), tol=0.01)


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    path = tmp_path_factory.mktemp("archive") / "arc.pum"
    plain().save(path)
    return path


def arrays_of(path):
    with open(path, "rb") as stream:
        return read_arrays(stream)


def answers(space):
    u = space.solve()
    return [
        u.values,
        u([[0.2, 0.3]]),
        u.flux("xmin"),
        u.estimate(),
        u.errors(space.fine.solve()),
        *(v.values for v in space.solve_many([WELLS, None])),
        space.solve(WELLS, source_correctors=True).values,
        space.solve(WELLS, tol=1e-9).values,
        space.basis.toarray(),
        space.mass.toarray(),
        space.corrector(1, 1).values,
        space.patch(1).nodes,
        space.preconditioner() @ np.cos(np.arange(space.fine.dim)),
        pum.heat(space, [0, 0.1], 1.0)[-1].values,
        pum.wave(space, [0, 0.1], source=WELLS)[-1].values,
        pum.eigenpairs(space, 3)[0],
    ]


@pytest.mark.parametrize("build", [plain, quadratic_on_a_polygon, tensors_with_holes, adapted])
@pytest.mark.filterwarnings("ignore:The space cannot carry")
def test_a_loaded_space_gives_the_same_answers(build, tmp_path):
    space = build()
    space.save(tmp_path / "first")
    loaded = pum.load(tmp_path / "first")
    assert repr(loaded) == repr(space)
    assert loaded.tol == space.tol
    for ours, theirs in zip(answers(loaded), answers(space), strict=True):
        assert np.max(abs(np.subtract(ours, theirs))) <= 1e-7 * np.max(np.abs(theirs))
    loaded.save(tmp_path / "second")
    assert pum.load(tmp_path / "second").solve().errors(space.solve()).l2 < 1e-10


@pytest.mark.parametrize("d", [1, 3])
def test_other_dimensions(d, tmp_path):
    problem = pum.Problem(pum.Box([0] * d, [1] * d), 1.0, 1.0, {"xmin": pum.Dirichlet(0)})
    space = pum.multiscale_space(pum.discretize(problem, 1 / 64 if d == 1 else 1 / 6))
    space.save(tmp_path / "space")
    assert pum.load(tmp_path / "space").solve(2).values == pytest.approx(2 * space.solve().values)


def test_another_process_needs_no_backend(saved):
    script = (
        "import sys, meshfree_pum as pum; sys.modules['skfem'] = None;"
        "sys.modules['meshfree_pum_skfem'] = None;"
        "print(pum.load(sys.argv[1]).solve(lambda x: x[:, 1] - 0.5)([[0.3, 0.9]])[0])"
    )
    printed = subprocess.check_output([sys.executable, "-c", script, saved])
    assert [float(printed)] == pytest.approx(plain().solve(lambda x: x[:, 1] - 0.5)([[0.3, 0.9]]))


def test_a_loaded_space_says_what_it_cannot_do(saved):
    space = pum.load(saved)
    for attempt in (lambda: space.updated(2.0), lambda: space.pu1, lambda: space.interpolation):
        with pytest.raises(pum.InputError, match="loaded space"):
            attempt()


def test_a_failed_save_leaves_the_old_file(saved, tmp_path, monkeypatch):
    def full(*_):
        raise OSError(28, "No space left on device")

    space, path = pum.load(saved), tmp_path / "kept"
    path.write_text("old")
    monkeypatch.setattr("meshfree_pum.io.archive.zlib.crc32", full)
    with pytest.raises(pum.InputError, match="no space left"):
        space.save(path)
    assert [file.read_text() for file in tmp_path.iterdir()] == ["old"]


@given(st.integers(1, 70) | st.integers(1, 10**9))
def test_a_cut_or_changed_file_is_refused(saved, place):
    content, bad = bytearray(saved.read_bytes()), saved.with_name("bad")
    place = place % (len(content) - 1) + 1
    bad.write_bytes(content[:place])
    with pytest.raises(pum.InputError, match="cut short"):
        pum.load(bad)
    content[place] ^= 4
    bad.write_bytes(content)
    with pytest.raises(pum.InputError, match="Cannot read"):
        pum.load(bad)


def test_foreign_and_newer_files_are_refused(saved, tmp_path):
    content = saved.read_bytes()
    (tmp_path / "newer").write_bytes(content[:16] + struct.pack("<I", 3) + content[20:])
    (tmp_path / "empty").touch()
    np.savez(tmp_path / "other.npz", a=[1])
    cases = {"newer": "version 3.*Upgrade", "empty": "is empty", "other.npz": "not a saved space"}
    for name, message in (cases | {"absent": "does not exist", ".": "folder"}).items():
        with pytest.raises(pum.InputError, match=message):
            pum.load(tmp_path / name)


def test_arrays_that_do_not_fit_are_refused(saved, tmp_path):
    arrays, bad = arrays_of(saved), tmp_path / "bad"
    for name, array in arrays.items():
        if name.startswith("fine/"):
            continue
        wrong = [None, np.char.add(array.astype(str), "?"), np.append(array, array.ravel()[-1])]
        if array.dtype.kind in "if":
            wrong.append(array * np.nan if array.dtype == float else array - 10**6)
        if array.dtype.kind == "i":
            wrong.append(array + 10**6)
        if array.dtype.kind == "i" and array.ndim and name != "weights/indices":
            wrong.append(array * 0)
        for value in wrong:
            write_arrays({k: v for k, v in (arrays | {name: value}).items() if v is not None}, bad)
            with pytest.raises(pum.InputError, match="stored array"):
                pum.load(bad)


def test_patches_and_blocks_must_hold_their_tiles(saved, tmp_path):
    arrays = arrays_of(saved)
    count = arrays["tile_of_cell"].max() + 1
    shifted = {"patches/starts": np.arange(count + 1), "patches/indices": np.zeros(count, int)}
    rolled = {"block_nodes/indices": (arrays["block_nodes/indices"] + 1) % 289}
    for change, message in [(shifted, "part of a support"), (rolled, "a tile's nodes")]:
        write_arrays(arrays | change, tmp_path / "bad")
        with pytest.raises(pum.InputError, match=message):
            pum.load(tmp_path / "bad")
