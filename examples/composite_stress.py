"""Pull on a micrograph of a composite: its stiffness, its deformed shape and its stresses.

python examples/composite_stress.py [IMAGE_FILE] [--small] [--out composite_stress.png]

In a segmented image, the second darkest grey is the stiff phase. Without one, the particles are
random blobs.
"""

import argparse
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from scipy.ndimage import gaussian_filter

import meshfree_pum as pum

MATRIX, PARTICLES, STRAIN = 3.0, 60.0, 0.01  # Young's moduli in GPa


def particles(image: str | Path | None, size: int) -> np.ndarray:
    """Which pixels of the image's top left corner are stiff."""
    if image is None:
        noise = gaussian_filter(np.random.default_rng(0).standard_normal((size, size)), size / 40)
        return noise > np.quantile(noise, 0.65)
    greys = pum.read_raster(image).values
    return greys[:size, -size:] == np.unique(greys)[1]


def main(
    image: str | Path | None = None, small: bool = False, out: str | Path = "composite_stress.png"
) -> float:
    """Print and draw the tension test; return the composite's Young's modulus."""
    young = np.where(particles(image, 64 if small else 256), PARTICLES, MATRIX)
    width, height = young.shape
    grips = {
        "xmin": pum.Dirichlet((0, None)),
        "ymin": pum.Dirichlet((None, 0)),
        "xmax": pum.Dirichlet((STRAIN * width, None)),
    }
    problem = pum.Elasticity(
        pum.Box([0, 0], young.shape), young, 0.3, boundary=grips, plane="stress"
    )
    fine = pum.discretize(problem, backend="grid")
    space = pum.multiscale_space(fine, tol=0.01)
    u = space.solve()
    modulus = u.flux("xmax")[0] / height / STRAIN
    series, parallel = 1 / np.mean(1 / young), np.mean(young)
    print(space)
    print(f"Estimated energy error {u.estimate():.2g}")
    print(f"Young's modulus {modulus:.2f} GPa; the bounds are {series:.2f} and {parallel:.2f}")

    figure = Figure(figsize=(12, 5), layout="compressed")
    left, right = figure.subplots(1, 2)
    pum.plot.coefficient(fine, left).set_title("Young's modulus, GPa")
    pum.plot.deformed(u, right, scale=20).set_title("Von Mises stress, GPa; displacement × 20")
    figure.savefig(out, dpi=120)
    print(f"Wrote {out}")
    assert series < modulus < parallel
    return modulus


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("image", nargs="?", help="a segmented image, of which a corner is used")
    parser.add_argument("--small", action="store_true", help="a smaller, quicker run")
    parser.add_argument("--out", default="composite_stress.png", help="where the picture goes")
    main(**vars(parser.parse_args()))
