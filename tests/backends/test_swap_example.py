import runpy
from pathlib import Path


def test_the_backends_give_alike_errors(tmp_path):
    example = runpy.run_path(str(Path(__file__).parents[2] / "examples" / "swap_backends.py"))
    errors = example["main"](small=True, out=tmp_path / "picture.png")
    assert len(errors) == 3 and max(errors.values()) < 1.5 * min(errors.values())
    assert (tmp_path / "picture.png").read_bytes().startswith(b"\x89PNG")
