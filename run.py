"""Run the demo or the tests from a checkout, after installing what they need.

    python3 run.py demo [options of `meshfree-pum demo`]
    python3 run.py test [options of pytest]

Packages go into .venv in the checkout, or into the folder that the variable VENV names.
"""

import os
import subprocess
import sys
import venv
from pathlib import Path

ROOT = Path(__file__).resolve().parent
COMMANDS = {
    "demo": ("", ["meshfree_pum.cli", "demo"]),
    "test": ("[test]", ["pytest", "--numprocesses=auto", "--maxprocesses=4", "--dist=loadfile"]),
}


def main():
    if len(sys.argv) < 2 or sys.argv[1] not in COMMANDS:
        sys.exit(__doc__)
    extras, command = COMMANDS[sys.argv[1]]
    folder = Path(os.environ.get("VENV", ROOT / ".venv")).resolve()
    python = folder / ("Scripts/python.exe" if os.name == "nt" else "bin/python")
    # The stamp is the project file as it was installed, so a changed one installs again.
    stamp, project = folder / f"installed-{sys.argv[1]}", (ROOT / "pyproject.toml").read_bytes()
    if not stamp.exists() or stamp.read_bytes() != project:
        print(f"Installing into {folder}", file=sys.stderr)
        if not python.exists():
            venv.create(folder, with_pip=True, symlinks=os.name != "nt")
        pip = [python, "-m", "pip", "install", "--quiet", "--editable", f"{ROOT}{extras}"]
        if subprocess.call(pip):
            sys.exit("The installation failed. It needs Python 3.11 or newer, and the network.")
        stamp.write_bytes(project)
    place = ROOT if sys.argv[1] == "test" else None
    sys.exit(subprocess.call([python, "-m", *command, *sys.argv[2:]], cwd=place))


if __name__ == "__main__":
    main()
