"""From a command's file and options to a problem and its fine space."""

from argparse import Namespace
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from meshfree_pum import io
from meshfree_pum.cli.decks import load_deck
from meshfree_pum.cli.mesh_coefficient import mesh_coefficient
from meshfree_pum.cli.report import Report, span
from meshfree_pum.errors import InputError
from meshfree_pum.fine import FineSpace, discretize, find_backend
from meshfree_pum.fine.discretization import backend_space
from meshfree_pum.geometry import SIDES, Mesh, select_facets, submesh
from meshfree_pum.io.decks.reading import NoRasterError
from meshfree_pum.io.inputs import times
from meshfree_pum.io.meshes import read_mesh_file
from meshfree_pum.plot.canvas import Canvas
from meshfree_pum.problem import Condition, Deck, Dirichlet, Flux, Problem, Raster, Robin

_RASTER_OPTIONS = (
    "grey",
    "size",
    "shape",
    "layer",
    "axes",
    "decimal",
    "floor",
    "dtype",
    "crop",
)


def is_mesh(file: str) -> bool:
    """Tell a mesh from a raster by its name. To meshio `.dat` is Tecplot, but to most a table."""
    import meshio

    suffix = Path(file).suffix.lower()
    if Path(file).is_dir():
        return False
    if suffix == ".vol":
        # Netgen's meshes share this suffix with scanners' raw volumes.
        with suppress(OSError), open(file, "rb") as stream:
            return b"mesh3d" in stream.read(4096)
    return suffix in meshio.extension_to_filetypes and suffix != ".dat"


def load_cells(args: Namespace, report: Report) -> Raster | Deck:
    """Read a raster, or else a deck that no raster describes."""
    try:
        return _load_raster(args, report)
    except NoRasterError:
        return load_deck(args, report)


def _load_raster(args: Namespace, report: Report) -> Raster:
    """Read the raster, and say what was read."""
    if args.grey and args.phases:
        raise InputError("--grey and --phases both say what the grey values mean. Keep one.")
    phases = args.phases and _unique(args.phases, "--phases")
    with report.stage("read"):
        raster, format = io.read_described(
            args.file,
            *(phases, args.size, args.shape, args.layer, args.axes, args.key, args.decimal),
            args.floor,
            dtype=args.dtype,
            crop=args.crop,
            require_phases=not args.grey,
        )
    # This refuses negative values, and a raster that is all holes.
    Problem(raster.box, raster)
    size = raster.box.upper - raster.box.lower
    text = f"{args.file}: {format}; {times(raster.shape)} cells over {times(size.tolist())}"
    report.add("Read", text, file=args.file, format=format, shape=raster.shape, size=size)
    solid = raster.values[raster.values > 0]
    holes = 1 - solid.size / raster.values.size
    text = span(solid)
    text += ", a diagonal tensor" * (raster.values.ndim > raster.box.dim)
    text += f"; {100 * holes:.3g}% of the cells are holes" * (holes > 0)
    report.add("Coefficient", text, coefficient_range=[solid.min(), solid.max()], holes=holes)
    return raster


def load_fine(args: Namespace, report: Report) -> FineSpace:
    """Read the file, state the problem and discretise it. Every mistake in them is found here."""
    backend = args.backend and find_backend(args.backend)
    domain: Any
    if is_mesh(args.file):
        domain, coefficient = _load_mesh(args, report)
    else:
        coefficient = load_cells(args, report)
        domain = coefficient.box
        if isinstance(coefficient, Deck):
            backend = backend or "fv"
        # Voxels cut into tetrahedra would be six times as many cells for the same nodes.
        backend = backend or ("grid" if domain.dim == 3 else None)
    Canvas(domain.bounds if isinstance(domain, Mesh) else domain, args.plane, 2)
    boundary = _boundary(args, domain if isinstance(domain, Mesh) else None)
    problem = Problem(domain, coefficient, args.source or 0.0, boundary)
    parts = [f"{_described(condition)} on {where}" for where, condition in boundary.items()]
    report.add("Problem", ", ".join([*parts, f"source {args.source or 0:g}"]))

    with report.stage("assemble", "Assembling the fine space"):
        fine, left_out = _discretize(problem, args.h, backend or "skfem")
        fine.system.balanced_load(None)
    cells = len(fine.cell_nodes)
    report.add("Fine space", f"{fine.dim:,} nodes, {cells:,} cells", nodes=fine.dim, cells=cells)
    report.keep(left_out=left_out)
    if left_out:
        share = 100 * left_out / (left_out + cells)
        text = f"{left_out:,} fine cells ({share:.3g}%) in islands with no Dirichlet boundary"
        report.add("Left out", text)
    report.keep(no_path=no_path(fine))
    if no_path(fine):
        report.add("No path", "nothing connects the boundaries on which u differs")
    return fine


def no_path(fine: FineSpace) -> bool:
    """Whether there are different Dirichlet values, but no piece of the domain meets two."""
    low, high = fine.system.dirichlet_range
    if any(
        isinstance(side, Robin) for side in fine.problem.boundary.values()
    ):  # it feeds a flow too
        return False
    return bool((low == high).all() and np.unique(low[~fine.operator.floating]).size > 1)


def _load_mesh(args: Namespace, report: Report) -> tuple[Mesh, Any]:
    for option in _RASTER_OPTIONS:
        if getattr(args, option) and not (option == "decimal" and args.points):
            raise InputError(f"--{option} is for rasters, but {args.file} is a mesh. Leave it out.")
    with report.stage("read"):
        file = read_mesh_file(args.file)
    mesh = file.mesh
    size = mesh.bounds.upper - mesh.bounds.lower
    text = f"{args.file}: mesh; {len(mesh.cells):,} cells over {times(size.tolist())}"
    for kind, names in (("regions", mesh.regions), ("boundaries", mesh.boundaries)):
        text += f"; {kind} {', '.join(names)}" * bool(names)
    report.add("Read", text, file=args.file, format="mesh", size=size)
    phases = args.phases and _unique(args.phases, "--phases")
    return mesh_coefficient(file, phases, args.key, report)


def _described(condition: Condition) -> str:
    if isinstance(condition, Robin):
        return f"flux {condition.transfer:g} × ({condition.value:g} − u)"
    return f"{'u =' if isinstance(condition, Dirichlet) else 'flux'} {condition.value:g}"


def _boundary(args: Namespace, mesh: Mesh | None) -> dict[str, Condition]:
    tags = [] if mesh is None else list(mesh.boundaries)
    if not (args.dirichlet or args.flux or args.robin) and args.source is None:
        if mesh is not None:
            _require_sides(mesh, tags)
        return {"xmin": Dirichlet(1.0), "xmax": Dirichlet(0.0)}
    spelling = {name.lower(): name for name in [*SIDES, "all", *tags]}
    given: list[tuple[str, Condition]] = [(where, Flux(value)) for where, value in args.flux]
    given += [(where, Robin(*numbers)) for where, numbers in args.robin]
    given += [(where, Dirichlet(value)) for where, value in args.dirichlet]
    pairs = [(w if w in tags else spelling.get(w.lower(), w), condition) for w, condition in given]
    return _unique(pairs, "--dirichlet, --flux and --robin")


def _require_sides(mesh: Mesh, tags: list[str]) -> None:
    """Refuse the default problem on a mesh that lacks its two sides, and suggest another."""
    for side in ("xmin", "xmax"):
        try:
            select_facets(mesh, side)
        except InputError:
            example = f"--source 1 --dirichlet {tags[0] if tags else 'all'}=0"
            if len(tags) > 1:
                example = f"--dirichlet {tags[0]}=1 --dirichlet {tags[1]}=0"
            raise InputError(
                f"By default u is 1 on xmin and 0 on xmax, but this mesh has no flat side at "
                f"{side}. State the problem, as in {example}."
            ) from None


def _unique(pairs: list[tuple[str, Any]], options: str) -> dict[str, Any]:
    names = [name for name, _ in pairs]
    for name in names:
        if names.count(name) > 1:
            raise InputError(f"{name} is given twice in {options}. Give it once.")
    return dict(pairs)


def _discretize(problem: Problem, h: float | None, backend: Any) -> tuple[FineSpace, int]:
    """Return the fine space without its islands, and the number of cells in them."""
    fine, raster = discretize(problem, h, backend), problem.coefficient
    system = fine.system
    if not (isinstance(raster, Raster | Deck) and 0 < system.operator.floating.mean() < 1):
        return fine, fine.left_out
    # `discretize` keeps the islands that a source or flux feeds, which have no steady state. A
    # source given here is uniform, so it cannot have been meant for them in particular.
    anchored = ~system.operator.floating[
        system.operator.cells.piece[system.operator.cell_nodes[:, 0]]
    ]
    left_out = fine.left_out + int(np.sum(~anchored))
    if isinstance(raster, Deck):
        return backend_space(submesh(fine.mesh, anchored), problem, find_backend(backend)), left_out
    pixels = tuple((fine.mesh.centroids[anchored] // raster.spacing).astype(np.intp).T)
    values = np.zeros_like(raster.values)
    values[pixels] = raster.values[pixels]
    trimmed = Problem(raster.box, Raster(values, raster.box), problem.source, problem.boundary)
    return discretize(trimmed, h, backend), left_out
