import numpy as np
import pytest
from PIL import Image


@pytest.mark.parametrize("name", ["ct.raw", "ct.vol"])
def test_a_part_of_a_raw_scan_with_ranges(run, name):
    scan = np.full((6, 4, 8), -500, ">i2")
    scan[:, :, 4:] = 700
    scan.tofile(name)
    options = "--shape 8,4,6 --dtype int16be --phases -1000-0=1,1-3000=3"
    result = run(f"effective {name} {options} --crop 3:7,:,1:3 --json")
    assert result.json["shape"] == [4, 4, 2]
    assert result.json["conductivity"] == pytest.approx([2, 2.5, 2.5], rel=1e-3)


def test_a_picture_is_not_written_among_the_slices(run, tmp_path):
    (tmp_path / "scan").mkdir()
    for index in range(2):
        Image.new("L", (3, 3), 1).save(f"scan/{index}.png")
    assert run("effective scan --grey --json").json["shape"] == [3, 3, 2]
    result = run("solve scan --grey --plot scan/1.png")
    assert result.status == 2
    assert "would become a slice" in result.err
