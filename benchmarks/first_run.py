"""The demo with an empty compile cache and with a full one, beside other installations.

    python benchmarks/first_run.py [--repeats N] [the Python of another installation ...]

CPU seconds include every process that the demo starts, and suffer less from a busy machine.
"""

import argparse
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

from harness import header, row

ROOT = Path(__file__).resolve().parents[1]


def demo(python, path, folder):
    """Wall and CPU seconds of one run, whose cache and picture go to `folder`."""
    environment = os.environ | {"NUMBA_CACHE_DIR": folder, "PYTHONPATH": path}
    command = [python, "-m", "meshfree_pum.cli", "demo"]
    start, before = time.perf_counter(), os.times()
    subprocess.run(command, cwd=folder, env=environment, check=True, capture_output=True)
    after = os.times()
    return time.perf_counter() - start, sum(after[2:4]) - sum(before[2:4])


def first_and_second(python, path):
    with tempfile.TemporaryDirectory() as folder:
        return [*demo(python, path, folder), *demo(python, path, folder)]


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("others", nargs="*", type=os.path.abspath, metavar="PYTHON")
    parser.add_argument("--repeats", type=int, default=1)
    args = parser.parse_args()
    installations = {"This checkout": (sys.executable, f"{ROOT}{os.pathsep}{ROOT / 'backends'}")}
    installations |= {python: (python, "") for python in args.others}
    rounds = [
        [first_and_second(*one) for one in installations.values()] for _ in range(args.repeats)
    ]
    least = np.min(rounds, axis=0)
    header("Installation", "First run", "CPU", "Second run", "CPU", "First run over ours", "CPU")
    for name, seconds in zip(installations, least, strict=True):
        row(name, *seconds, *seconds[:2] / least[0, :2])


if __name__ == "__main__":
    main()
