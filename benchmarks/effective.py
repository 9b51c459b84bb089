"""One axis of the whole 256³ electrode to 1%, beside plain finite volumes solved by PyAMG."""

import time

import numpy as np
import pyamg
import tifffile
from scipy import ndimage, sparse

import meshfree_pum as pum
from harness import data_folder, header, in_new_process, peak_gib, row
from meshfree_pum.analyses.effective import Sample

PUBLISHED = 0.2166  # by TauFactor, along z


def plain(pores):
    """Smoothed aggregation inside CG, stopped as soon as it is within 1% of the known answer."""
    labels = ndimage.label(pores)[0]
    kept = np.isin(labels, np.intersect1d(labels[..., 0], labels[..., -1])) & pores
    n, length = int(kept.sum()), kept.shape[2]
    number = np.full(kept.shape, -1, np.int32)
    number[kept] = np.arange(n)
    pairs = []
    for axis in range(3):
        along = np.moveaxis(number, axis, 0)
        both = (along[:-1] >= 0) & (along[1:] >= 0)
        pairs.append([along[:-1][both], along[1:][both]])
    i, j = np.concatenate(pairs, axis=1)
    faces = sparse.csr_array((np.ones(len(i)), (i, j)), shape=(n, n))
    faces = faces + faces.T
    inlet, outlet = (2.0 * np.bincount(number[..., k][kept[..., k]], minlength=n) for k in (0, -1))
    matrix = (sparse.diags_array(faces.sum(axis=1) + inlet + outlet) - faces).tocsr()
    u = 1 - (np.nonzero(kept)[2] + 0.5) / length
    del labels, number, pairs, i, j, faces

    cycle = pyamg.smoothed_aggregation_solver(matrix).aspreconditioner()
    residual, direction, old = inlet - matrix @ u, 0.0, np.inf
    for _ in range(200):
        value = (inlet @ (1 - u) - u @ residual) * length**2 / kept.size  # u's energy
        if value <= 1.01 * PUBLISHED:
            break
        z = cycle @ residual
        new = residual @ z
        direction, old = z + new / old * direction, new
        image = matrix @ direction
        step = new / (direction @ image)
        u, residual = u + step * direction, residual - step * image
    return [value]


def ours(pores, backends):
    sample = Sample(pum.Raster(pores, pum.Box([0, 0, 0], pores.shape)), 0.01)
    return [sample.conductivity(2, backend) for backend in backends]


def measure(file, backends):
    pores = np.ascontiguousarray(tifffile.imread(file).T == 0)
    ours(pores[:32, :32, :32], ["fv", "grid"])  # compiles or loads the kernels
    start, cpu = time.perf_counter(), time.process_time()
    values = ours(pores, backends) if backends else plain(pores)
    return values, time.perf_counter() - start, time.process_time() - cpu, peak_gib()


def main():
    file = data_folder(__doc__) / "volumes" / "electrode.tiff"
    header("Method", "Conductivity", "Seconds", "CPU seconds", "Peak GiB", "Speed against PyAMG")
    baseline = None
    for name, backends in [("Plain, with PyAMG", []), ("fv", ["fv"]), ("Both", ["fv", "grid"])]:
        values, seconds, cpu, peak = in_new_process(measure, file, backends)
        baseline = baseline or seconds
        row(name, " to ".join(f"{v:.5f}" for v in values), seconds, cpu, peak, baseline / seconds)


if __name__ == "__main__":
    main()
