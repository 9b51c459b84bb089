import os
import stat

import pytest

from meshfree_pum import InputError
from meshfree_pum.io import atomic_path, check_writable


def test_the_target_changes_only_on_success(tmp_path):
    target = tmp_path / "u.vtu"
    target.write_text("old")
    with pytest.raises(KeyboardInterrupt), atomic_path(target) as temporary:
        temporary.write_text("half")
        raise KeyboardInterrupt
    assert target.read_text() == "old"
    with atomic_path(target) as temporary:
        assert temporary.suffix == ".vtu"
        temporary.write_text("new")
        assert target.read_text() == "old"
    assert target.read_text() == "new"
    assert list(tmp_path.iterdir()) == [target]


def test_permissions_are_those_of_an_ordinary_write(tmp_path):
    plain, target = tmp_path / "plain", tmp_path / "target"
    plain.touch()
    with atomic_path(target):
        pass
    assert target.stat().st_mode == plain.stat().st_mode
    target.chmod(0o640)
    with atomic_path(target):
        pass
    assert stat.S_IMODE(target.stat().st_mode) == 0o640


def test_a_link_is_written_through(tmp_path):
    (tmp_path / "link").symlink_to(tmp_path / "real")
    with atomic_path(tmp_path / "link") as temporary:
        temporary.write_text("new")
    assert (tmp_path / "link").is_symlink()
    assert (tmp_path / "real").read_text() == "new"


@pytest.mark.parametrize(
    ("name", "cause"),
    [
        ("missing/u.vtu", "does not exist"),
        (".", "is a folder"),
        ("new/", "is a folder"),
        ("pipe", "not an ordinary file"),
        ("x" * 300, "too long"),
    ],
)
def test_unwritable_places_are_named(tmp_path, name, cause):
    os.mkfifo(tmp_path / "pipe")
    with pytest.raises(InputError, match=cause):
        check_writable(f"{tmp_path}/{name}")


def test_checking_leaves_no_trace(tmp_path):
    check_writable(tmp_path / "u.vtu")
    assert not list(tmp_path.iterdir())
