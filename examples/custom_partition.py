"""A partition of unity of your own: flat-topped functions, checked and then used.

python examples/custom_partition.py [--small] [--out custom_partition.png]
"""

import argparse
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

import meshfree_pum as pum


class FlatTops(pum.PU1):
    """n × n functions on the unit square: 1 inside a cell, and blending across its sides."""

    def __init__(self, n: int, blend: float = 0.6) -> None:
        self.n, self.blend = n, blend

    def along(self, x: np.ndarray) -> np.ndarray:
        offsets = abs(self.n * x[:, None] - (np.arange(self.n) + 0.5))
        t = np.clip(0.5 + (0.5 - offsets) / self.blend, 0, 1)
        weights = t**2 * (3 - 2 * t)
        return weights / weights.sum(axis=1, keepdims=True)

    def evaluate(self, points: np.ndarray) -> np.ndarray:
        x, y = self.along(points[:, 0]), self.along(points[:, 1])
        return (x[:, :, None] * y[:, None, :]).reshape(len(points), -1)


def main(small: bool = False, out: str | Path = "custom_partition.png") -> float:
    """Check the partition, solve the arc problem with it, and return the energy error."""
    h, n = (1 / 64, 10) if small else (1 / 128, 16)
    fine, partition = pum.discretize(pum.gallery.arc(), h), FlatTops(n)

    report = pum.check(fine, partition)
    print(report)
    assert report.ok

    space = pum.multiscale_space(fine, partition)
    u = space.solve()
    error = u.errors(fine.solve()).energy
    print(f"{space.dim} functions, patch share {space.patch_share:.0%}, energy error {error:.3f}")

    figure = Figure(figsize=(13, 3.8), layout="constrained")
    left, middle, right = figure.subplots(1, 3)
    pum.plot.partition(space, left).set_title("The partition")
    pum.plot.basis_function(space, n * (2 * n // 3) + n // 3, middle).set_title("One φ + Qφ")
    pum.plot.solution(u, right).set_title(f"Solution, energy error {error:.3f}")
    figure.savefig(out, dpi=120)
    print(f"Wrote {out}")
    assert error < 0.07
    return error


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--small", action="store_true", help="a coarser, quicker run")
    parser.add_argument("--out", default="custom_partition.png", help="where the picture goes")
    main(**vars(parser.parse_args()))
