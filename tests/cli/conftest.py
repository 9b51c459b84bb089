import json
from types import SimpleNamespace

import numpy as np
import pytest
from PIL import Image

from meshfree_pum.cli import main


@pytest.fixture
def run(tmp_path, monkeypatch, capfd):
    """Run a command in a folder that holds two pictures.

    `stripes.png` is 32 × 16, with grey 85 on the left half and 255 on the right. `rough.png` is
    48 × 48, with both values at random.
    """
    monkeypatch.chdir(tmp_path)
    Image.fromarray(np.uint8([[85] * 16 + [255] * 16] * 16)).save("stripes.png")
    Image.fromarray(np.random.default_rng(0).choice(np.uint8([85, 255]), (48, 48))).save(
        "rough.png"
    )

    def command(line):
        try:
            status = main(line.split())
        except SystemExit as exit:
            status = exit.code
        out, err = capfd.readouterr()
        parsed = json.loads(out) if "--json" in line and out else None
        return SimpleNamespace(status=status, out=out, err=err, json=parsed)

    return command
