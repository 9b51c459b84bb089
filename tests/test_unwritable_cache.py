"""A read-only installation, in which numba finds no place for its cache."""

import subprocess
import sys

SCRIPT = """
from numba.core.caching import CacheImpl

assert CacheImpl._locator_classes
CacheImpl._locator_classes = []

import meshfree_pum as pum

for name in pum.__all__:
    getattr(pum, name)
print(*pum.Box([0], [1]).mesh(4).locate([[0.6]])[0])
"""


def test_every_room_imports_and_a_kernel_runs():
    result = subprocess.run([sys.executable, "-c", SCRIPT], capture_output=True, text=True)
    assert result.stdout.strip() == "2", result.stderr
