"""The paper's table of errors on the arc problem, recomputed and printed beside the original.

python examples/paper_table.py [--small] [--out paper_table.png]
"""

import argparse
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

import meshfree_pum as pum

# (1/H, m): the relative L² and H¹ errors in Henning, Morgenstern and Peterseim's Table 1.
PAPER = {
    (2, 0): (0.867827, 0.93475),
    (4, 0): (0.865630, 0.96525),
    (4, 1): (0.167501, 0.37387),
    (8, 1): (0.257826, 0.61681),
    (8, 2): (0.037841, 0.16525),
    (16, 2): (0.063645, 0.25613),
}


def main(small: bool = False, out: str | Path = "paper_table.png") -> np.ndarray:
    """Print and draw the table; return our L² and H¹ errors, a row for each (1/H, m)."""
    problem = pum.gallery.arc()
    fine = pum.discretize(problem, h=1 / 256)
    reference = fine.solve()
    rows = list(PAPER)[: 3 if small else None]

    print(" 1/H  m  share    energy        L²     paper   ratio        H¹     paper   ratio")
    results = []
    for n, m in rows:
        mesh = problem.domain.mesh(n)
        space = pum.multiscale_space(
            fine,
            pum.Hats(mesh),
            pu2=pum.Indicators(mesh),
            patches=pum.Layers(m),
            interpolation=pum.Clement(),
        )
        errors = space.solve().errors(reference)
        results.append((errors.l2, errors.h1))
        pairs = zip(results[-1], PAPER[n, m], strict=True)
        columns = "".join(f"{a:10.6f}{b:10.6f}{a / b:8.2f}" for a, b in pairs)
        print(f"{n:4}{m:3}{space.patch_share:7.0%}{errors.energy:10.6f}{columns}")

    ours, theirs = np.array(results), np.array([PAPER[row] for row in rows])
    print("\nThe paper does not state its triangulation; ours has alternating diagonals.")
    for layers in sorted({m for _, m in rows}):
        gap = abs(ours / theirs - 1)[[m == layers for _, m in rows]].max()
        print(f"For m = {layers}, our errors differ from the paper's by up to {gap:.1%}.")

    figure = Figure(figsize=(11, 3.8), layout="constrained")
    places = np.arange(len(rows))
    for k, (ax, norm) in enumerate(zip(figure.subplots(1, 2), ["L²", "H¹"], strict=True)):
        ax.bar_label(ax.bar(places - 0.2, ours[:, k], 0.4, label="here"), fmt="%.2f", fontsize=8)
        ax.bar_label(ax.bar(places + 0.2, theirs[:, k], 0.4, label="paper"), fmt="%.2f", fontsize=8)
        ax.set_xticks(places, [f"H = 1/{n}\nm = {m}" for n, m in rows])
        ax.set_title(f"Relative {norm} error")
        ax.margins(y=0.1)
        ax.legend()
    figure.savefig(out, dpi=120)
    print(f"Wrote {out}")
    assert abs(ours[2, 0] - 0.244137) < 1e-4
    return ours


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--small", action="store_true", help="the first three rows only")
    parser.add_argument("--out", default="paper_table.png", help="where the picture goes")
    main(**vars(parser.parse_args()))
