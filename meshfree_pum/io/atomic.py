"""Writing files so that a reader sees the old content or the new, never a part of it."""

import os
import secrets
import stat
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from meshfree_pum.errors import InputError

PathLike = str | os.PathLike[str]


def as_path(path: PathLike) -> Path:
    """Return a user's path as a `Path`, with `~` expanded."""
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"Expected the path of a file, as a str or a Path, but got {path!r:.80}.")
    name = os.fsdecode(path)
    if not name or "\0" in name:
        raise InputError(f"{name!r} is not the path of a file. Give a file name.")
    return Path(os.path.expanduser(name))


def check_writable(path: PathLike) -> None:
    """Raise an `InputError` now if `atomic_path(path)` would refuse later. Leaves no trace."""
    _reserve(path)[1].unlink()


@contextmanager
def atomic_path(path: PathLike) -> Iterator[Path]:
    """Give an empty temporary file that replaces `path` once the block ends without an exception.

    The temporary file lies beside the target and has its suffix, for writers that choose the format
    by it. A symbolic link is followed, and a file that is replaced keeps its permissions.
    """
    target, temporary = _reserve(path)
    try:
        yield temporary
        with temporary.open("rb+") as written:
            os.fsync(written.fileno())
        if target.exists():
            temporary.chmod(stat.S_IMODE(target.stat().st_mode))
        temporary.replace(target)
    except OSError as error:
        raise _refusal(path, error.strerror or str(error)) from error
    finally:
        temporary.unlink(missing_ok=True)


def _reserve(path: PathLike) -> tuple[Path, Path]:
    """Return the real target, and a new empty file in its folder."""
    given = as_path(path)
    target = Path(os.path.realpath(given))
    temporary = target.parent / f".{secrets.token_hex(8)}.part{given.suffix[:16]}"
    try:
        if target.is_dir() or os.fsdecode(path).endswith(("/", os.sep)):
            raise _refusal(path, "it is a folder")
        if not target.parent.is_dir():
            raise _refusal(path, f"the folder {target.parent} does not exist")
        if target.exists() and not target.is_file():
            raise _refusal(path, "it is not an ordinary file")
        if target.exists() and not os.access(target, os.W_OK):
            raise _refusal(path, "it is read-only")
        # Unlike the tempfile module, this leaves the permissions to the user's umask.
        temporary.touch(exist_ok=False)
    except OSError as error:
        raise _refusal(path, error.strerror or str(error)) from error
    return target, temporary


def _refusal(path: PathLike, cause: str) -> InputError:
    return InputError(
        f"Cannot write {os.fsdecode(path)}: {cause[:1].lower()}{cause[1:]}. Choose another path."
    )
