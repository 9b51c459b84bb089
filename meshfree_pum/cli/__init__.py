"""The `meshfree-pum` command. Nothing numerical is imported until the arguments are parsed."""

import os
import sys
from collections.abc import Sequence
from importlib import import_module

from meshfree_pum.cli.parser import parse
from meshfree_pum.cli.report import Report
from meshfree_pum.errors import InputError, interruptible

FAILED, REFUSED, INACCURATE, INTERRUPTED, PIPE_CLOSED = 1, 2, 3, 130, 141


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command line, and return its exit status."""
    for stream in (sys.stdout, sys.stderr):
        # Messages hold symbols that a legacy code page lacks.
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="replace")
    try:
        args = parse(sys.argv[1:] if argv is None else argv)
        with interruptible(), Report(args.json) as report:
            import_module(f"{__name__}.{args.command}").run(args, report)
    except InputError as error:
        print(f"meshfree-pum: error: {error}", file=sys.stderr)
        return REFUSED
    except MemoryError:
        print("meshfree-pum: error: out of memory. Crop or coarsen the data.", file=sys.stderr)
        return FAILED
    except KeyboardInterrupt:
        return INTERRUPTED
    except BrokenPipeError:
        # The reader has gone, as `head` does. Python would complain again when it flushes at exit.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return PIPE_CLOSED
    return INACCURATE if report.warnings else 0
