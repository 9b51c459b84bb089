"""The command line's arguments and help."""

import argparse
import sys
from collections.abc import Sequence
from typing import Any, NoReturn

import meshfree_pum
from meshfree_pum.cli import values

_SUMMARIES = {
    "demo": "solve the built-in arc problem with no coarse mesh, and draw it",
    "solve": "solve on your own raster or mesh, with an error estimate",
    "effective": "bound a raster's effective conductivity along each axis",
    "compare": "compare hat functions with Shepard functions on your own data",
}
_EXAMPLES = {
    "demo": ["demo", "demo --cells 64 --points 49 --plot small.png"],
    "solve": [
        "solve rock.tiff --phases 85=1,170=0,255=30 --out u.vtu --plot u.png",
        "solve model2.npz --layer 85 --size 1200,2200 --dirichlet ymin=1,ymax=0",
        "solve ring.msh --dirichlet inner=1 --flux outer=-0.5 --h 0.01 --fine",
    ],
    "effective": [
        "effective PERM.INC --shape 100,1,20 --size 2500,25,50",
        "effective rock.png --phases black=0,white=2.5 --json",
        "effective electrode.tiff --phases 0=1,85=0,170=0 --axis z --backend fv",
        "effective ct.raw --shape 900,900,900 --crop 0:99,0:99,0:99 --phases 0-89=1,90-255=0",
    ],
    "compare": ["compare model2.npz --layer 1 --points 50 --points 200"],
}
_STATUS = (
    "exit status: 0 done, 1 failed, 2 input refused, 3 less accurate than asked, 130 interrupted"
)
_RASTERS = (
    "PNG, TIFF, a folder of slices, .raw, MetaImage, NRRD, HDF5, .mat, .npy, .npz, text table or "
    "Eclipse deck"
)


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        """Leave out the usage, which is long enough to hide the message."""
        self.exit(2, f"meshfree-pum: error: {message}\nSee '{self.prog} --help'.\n")


class _Version(argparse.Action):
    """Looks the version up only when it is asked for."""

    def __call__(self, parser: argparse.ArgumentParser, *_: Any) -> None:
        print(f"meshfree-pum {meshfree_pum.__version__}")
        parser.exit()


def build_parser() -> argparse.ArgumentParser:
    parser = _Parser(
        prog="meshfree-pum",
        description="Solve -div A grad u = g for a rough conductivity A, by the Multiscale\n"
        "Partition of Unity Method. 'meshfree-pum COMMAND --help' lists the options.",
        **_style([examples[0] for examples in _EXAMPLES.values()]),
    )
    parser.add_argument("--version", action=_Version, nargs=0, help="show the version and exit")
    commands = parser.add_subparsers(dest="command", metavar="COMMAND", required=True)
    for name, define in zip(_EXAMPLES, (_demo, _solve, _effective, _compare), strict=True):
        summary = _SUMMARIES[name]
        description = f"{summary[0].upper()}{summary[1:]}."
        command = commands.add_parser(
            name, help=summary, description=description, **_style(_EXAMPLES[name])
        )
        define(command)
        command.add_argument("--json", action="store_true", help="print one JSON object")
    return parser


def parse(argv: Sequence[str]) -> argparse.Namespace:
    """Parse the arguments. Exits after `--help` and `--version`, and on a mistake."""
    parser = build_parser()
    if not argv:
        parser.print_help(sys.stderr)
        parser.exit(2)
    return parser.parse_args(_joined(argv))


def _style(examples: list[str]) -> dict[str, Any]:
    lines = "".join(f"  meshfree-pum {example}\n" for example in examples)
    return {
        "epilog": f"examples:\n{lines}\n{_STATUS}",
        "formatter_class": argparse.RawDescriptionHelpFormatter,
        "allow_abbrev": False,
    }


def _joined(argv: Sequence[str]) -> list[str]:
    """Attach the values that may start with "-", which argparse would take for options."""
    joined: list[str] = []
    for word in map(str, argv):
        if joined[-1:] in (
            ["--source"],
            ["--axes"],
            ["--phases"],
            ["--crop"],
        ) and not word.startswith("--"):
            joined[-1] += f"={word}"
        else:
            joined.append(word)
    return joined


def _demo(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("--cells", type=values.count, default=256, metavar="N", help="fine cells a side (256)")
    add("--points", type=values.count, default=289, metavar="N", help="points in the cloud (289)")
    add("--plot", default="demo.png", metavar="FILE", help="the picture to write (demo.png)")
    _workers(parser)


def _solve(parser: argparse.ArgumentParser) -> None:
    _reading(parser, f"a raster ({_RASTERS}) or a mesh (.msh, .vtu, ...)")
    _problem(parser)
    method = parser.add_argument_group("method")
    add = method.add_argument
    add(
        "--fine",
        action="store_true",
        help="the fine solve alone, with no multiscale space; quicker for a single query",
    )
    add("--tol", type=values.tolerance, default=0.05, help="relative energy error allowed (0.05)")
    add(
        "--pu",
        type=str.lower,
        choices=["shepard", "hats"],
        help="the partition of unity; by default, one that is fitted to the coefficient",
    )
    add("--points", type=values.points, metavar="N|FILE", help="points to start from, or a file")
    _fine_scale(method)
    add("--scheduler", metavar="ADDRESS", help="build and keep the space on this Dask cluster")
    output = parser.add_argument_group("output")
    output.add_argument("--out", metavar="FILE.vtu", help="write the solution for ParaView")
    output.add_argument("--save", metavar="FILE", help="write the space, for meshfree_pum.load")
    _picture(output, None, "draw the coefficient, solution and flow (.png, .pdf, .svg)")


def _effective(parser: argparse.ArgumentParser) -> None:
    _reading(parser, f"a raster: {_RASTERS}")
    add = parser.add_argument_group("method").add_argument
    add(
        "--axis",
        type=str.lower,
        choices=["x", "y", "z"],
        action="append",
        help="the direction of the flow; repeatable (every axis)",
    )
    add(
        "--backend",
        metavar="NAME",
        help="one method alone: fv (the lower bound), grid (the upper), or an installed one",
    )
    add(
        "--refine",
        type=values.count,
        default=1,
        metavar="N",
        help="cells along each side of a voxel; more bring the bounds closer (1)",
    )
    add("--tol", type=values.tolerance, default=0.01, help="the iteration's relative error (0.01)")


def _compare(parser: argparse.ArgumentParser) -> None:
    _reading(parser, f"a raster ({_RASTERS}) or a mesh (.msh, .vtu, ...)")
    _problem(parser)
    method = parser.add_argument_group("method")
    method.add_argument(
        "--points",
        type=values.points,
        action="append",
        metavar="N|FILE",
        help="about how many points, or a file of them; repeatable (three sizes)",
    )
    _fine_scale(method)
    _picture(parser.add_argument_group("output"), "compare.png", "the picture (compare.png)")


def _reading(parser: argparse.ArgumentParser, kinds: str) -> None:
    parser.usage = "%(prog)s FILE [options]"
    parser.add_argument("file", metavar="FILE", help=kinds)
    add = parser.add_argument_group("reading").add_argument
    add(
        "--phases",
        type=values.assignments,
        action="extend",
        metavar="PHASE=A,...",
        help="the conductivity of each grey value, range (0-89), colour (red, #ff0000) or mesh "
        "region; 0 is a hole",
    )
    add("--grey", action="store_true", help="take a picture's grey values as the conductivities")
    add(
        "--size",
        type=values.extents,
        metavar="LX,LY[,LZ]",
        help="the extent of the whole file; by default as it states, or with cells of side 1",
    )
    add(
        "--shape",
        type=values.counts,
        metavar="NX,NY[,NZ]",
        help="the cells of a raw file, a deck or a list",
    )
    add("--dtype", metavar="TYPE", help="a raw file's type: uint16, float32, uint16be, ... (uint8)")
    add(
        "--crop",
        metavar="X0:X1,Y0:Y1[,Z0:Z1]",
        help="read only this part; from 0 in the file's order, without the end",
    )
    add("--layer", type=values.count, metavar="K", help="one layer of a 3D file; the first is 1")
    add("--axes", help="the file's axes, slowest first, if unusual: xyz, or -yx for top row first")
    add("--key", metavar="NAME", help="the array, table column or cell data to take")
    add("--decimal", choices=[".", ","], metavar="MARK", help="'.' or ',', if a table is ambiguous")
    add(
        "--floor",
        type=values.positive,
        metavar="FRACTION",
        help="raise a tensor's zeros, such as PERMZ = 0, to this fraction of the cell's largest",
    )


def _problem(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group(
        "problem",
        "WHERE is xmin ... zmax, all, or a mesh's tag; the rest is insulated.\n"
        "With none of these options, u is 1 on xmin and 0 on xmax.",
    ).add_argument
    pairs: dict[str, Any] = {"type": values.assignments, "action": "extend", "default": []}
    add("--dirichlet", metavar="WHERE=U", help="fix u there; repeatable", **pairs)
    add("--flux", metavar="WHERE=Q", help="inflow per unit of boundary there; repeatable", **pairs)
    add(
        "--robin",
        metavar="WHERE=TRANSFER:VALUE",
        help="an inflow of TRANSFER × (VALUE − u) there; repeatable",
        type=values.exchanges,
        action="extend",
        default=[],
    )
    add("--source", type=values.number, metavar="G", help="a uniform source per unit volume (0)")


def _fine_scale(group: Any) -> None:
    group.add_argument(
        "--backend",
        metavar="NAME",
        help="skfem, skfem-p2, grid, fv, ... (skfem; grid for 3D rasters; fv for decks)",
    )
    group.add_argument("--h", type=values.positive, help="refine the pixels or mesh to this size")
    _workers(group)


def _workers(group: Any) -> None:
    group.add_argument("--workers", type=values.count, metavar="N", help="cores to use (all)")


def _picture(group: Any, default: str | None, purpose: str) -> None:
    group.add_argument("--plot", default=default, metavar="FILE", help=purpose)
    group.add_argument(
        "--plane", type=values.plane, metavar="AXIS[=AT]", help="in 3D, the slice to draw (z)"
    )
