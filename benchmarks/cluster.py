"""A space that stays on a local Dask cluster: the caller's memory, the time and the traffic.

The scheduler runs in this process, and each caller in a new one. The volumes are corners of the
electrode, whose pores conduct; or, with --grains, made-up ones that conduct everywhere.
"""

import argparse
import pickle
import tempfile
import time
from pathlib import Path

import dask
import numpy as np
from distributed import Client, LocalCluster
from scipy.ndimage import gaussian_filter

import meshfree_pum as pum
from harness import ACROSS, header, in_new_process, peak_gib, row, timed
from volumes import electrode, queries

LOOPBACK, WORKERS = "127.0.0.1", 2


def grains(n):
    """Grains of about ten voxels, at a contrast of 100."""
    noise = gaussian_filter(np.random.default_rng(0).standard_normal((n, n, n)), 2.5)
    box = pum.Box([0, 0, 0], [1, 1, 1])
    return pum.Problem(box, pum.Raster(np.where(noise > 0, 100.0, 1.0), box), 0.0, ACROSS)


def volume(n, args):
    return pum.discretize((grains if args.grains else electrode)(n), backend=args.backend)


def cpu_seconds(client):
    """Of this process, the workers and the scheduler."""
    others = [*client.run(cpu).values(), client.run_on_scheduler(cpu)] if client else []
    return time.process_time() + sum(others)


def cpu():
    return time.process_time()


def caller(n, args, address=None):
    """Seconds, and sizes in bytes. Peaks are those of the whole process so far."""
    client = address and Client(address, set_as_default=False)
    options = {"executor": client, "keep_on_workers": True} if client else {}
    options |= {"tol": args.tol or None, "workers": WORKERS, "progress": False}
    pum.multiscale_space(volume(24, args), **options).solve().estimate()  # compiles
    found = {}

    def peak(stage):
        found[f"Caller's peak after {stage}"] = 2**30 * peak_gib()

    fine = volume(n, args)
    peak("discretize")
    before = traffic(client) if client else 0
    seconds, start, own = {}, cpu_seconds(client), cpu()
    seconds["Build"], space = timed(lambda: pum.multiscale_space(fine, **options))
    seconds["Build, CPU time of all processes"] = cpu_seconds(client) - start
    seconds["Build, CPU time of the caller"] = cpu() - own
    peak("the build")
    ((wells, probes),) = queries(fine, 1)
    found["Basis"] = space.galerkin.basis.nbytes
    if client:
        found["From worker to worker"] = traffic(client) - before
        found["Tasks' arguments, on the scheduler"] = client.run_on_scheduler(graph_bytes)
    seconds["First solve, with all values"], values = timed(lambda: space.solve().values)
    seconds["Wells at ten probes"] = timed(lambda: space.solve(wells)(probes), 3)[0]
    seconds["All values"] = timed(lambda: space.solve(wells).values)[0]
    peak("solving")
    with tempfile.TemporaryDirectory() as folder:
        seconds["Save"] = timed(lambda: space.save(Path(folder) / "space.pum"))[0]
    peak("save")
    if client:
        found["Workers' peaks, summed"] = 2**30 * sum(client.run(peak_gib).values())
        found["Spilled"] = sum(client.run(spilled).values())
    print(f"{n}³: {space}; {space.stiffness.nnz:,} coarse entries", flush=True)
    return found, seconds, values


def traffic(client):
    def received(dask_worker):
        return sum(entry["total"] for entry in dask_worker.transfer_incoming_log)

    return sum(client.run(received).values())


def spilled(dask_worker):
    return dask_worker.data.spilled_total.disk


def graph_bytes(dask_scheduler):
    return sum(len(pickle.dumps(task.run_spec)) for task in dask_scheduler.tasks.values())


def on_cluster(n, args):
    with (
        dask.config.set({"distributed.admin.low-level-log-length": None}),
        tempfile.TemporaryDirectory() as folder,
        LocalCluster(
            n_workers=WORKERS,
            threads_per_worker=1,
            memory_limit=args.memory_limit,
            host=LOOPBACK,
            dashboard_address=None,
            scheduler_kwargs={"dashboard": False, "dashboard_address": f"{LOOPBACK}:0"},
            local_directory=folder,
            silence_logs=40,
        ) as cluster,
    ):
        return in_new_process(caller, n, args, cluster.scheduler_address)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--sizes", type=int, nargs=2, default=[64, 128], help="voxels a side")
    parser.add_argument("--backend", default="fv")
    parser.add_argument("--tol", type=float, default=0.05, help="0 for none")
    parser.add_argument("--grains", action="store_true")
    parser.add_argument("--memory-limit", default="auto", help="of each worker, as in 1GB")
    args, kept, local = parser.parse_args(), [], []
    for n in args.sizes:
        kept.append(on_cluster(n, args))
        local.append(in_new_process(caller, n, args))
        difference = abs(kept[-1][2] - local[-1][2]).max()
        print(f"The two solutions differ by {difference:.1g}", flush=True)

    sizes, voxels = [f"{n}³" for n in args.sizes], args.sizes[1] ** 3 - args.sizes[0] ** 3
    header("MiB", *sizes, "Bytes for each further voxel", "The same on threads")
    for name in kept[0][0]:
        small, large = (run[0][name] for run in kept)
        threads = (local[1][0][name] - local[0][0][name]) / voxels if name in local[0][0] else 0
        mebibytes = (round(size / 2**20) for size in (small, large))
        row(name, *mebibytes, round((large - small) / voxels), round(threads) or "")
    header("Seconds", *(f"{n}, {how}" for n in sizes for how in ("threads", "cluster", "ratio")))
    for name in kept[0][1]:
        pairs = [(here[1][name], there[1][name]) for here, there in zip(local, kept, strict=True)]
        row(name, *(cell for here, there in pairs for cell in (here, there, there / here)))


if __name__ == "__main__":
    main()
