"""On a first run, a second process compiles the factorisation while this one sets up.

That is a third of all compiling. The two meet only in the cache on disk, and nothing waits for the
second process: whatever it has not finished in time is compiled here as usual.
"""

import gc
import os
import subprocess
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress

import numpy as np

from meshfree_pum.linalg.cholesky import Elimination
from meshfree_pum.linalg.native import awaits_cache
from meshfree_pum.linalg.symbolic import plan
from meshfree_pum.runtime import Runner


@contextmanager
def compiling_ahead(workers: int | None) -> Iterator[None]:
    """Start that process if there is a core for it and work to do, and end it afterwards."""
    with ExitStack() as exits:
        # The compiler makes millions of small objects, which Python would search again and again.
        exits.callback(gc.set_threshold, *gc.get_threshold())
        gc.set_threshold(100_000)
        if Runner(workers).workers > 1 and sys.executable and awaits_cache(plan):
            with suppress(OSError):
                process = subprocess.Popen(
                    [sys.executable, "-P", "-m", __name__],
                    env=os.environ | {"PYTHONPATH": os.pathsep.join(sys.path)},
                    stdin=subprocess.DEVNULL,
                    stdout=subprocess.DEVNULL,
                    stderr=subprocess.DEVNULL,
                )
                exits.callback(process.wait)
                exits.callback(process.kill)
        yield


def smallest_solve() -> float:
    """Solve 4x = 2, by the kernels that solve every patch."""
    one, x = np.zeros((1, 1), np.int64), np.full((1, 1), 2.0)
    Elimination.of_cells(one, np.full((1, 1, 1), 4.0), np.zeros((1, 1)), 1).solve(x)
    return float(x[0, 0])


if __name__ == "__main__":
    gc.disable()
    smallest_solve()
