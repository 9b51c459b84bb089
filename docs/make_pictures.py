"""Draw the tutorial's pictures by running its own code: `python docs/make_pictures.py`."""

import re
import shutil
from contextlib import chdir
from pathlib import Path
from tempfile import TemporaryDirectory

if __name__ == "__main__":
    docs = Path(__file__).resolve().parent
    text = (docs / "tutorial.md").read_text(encoding="utf-8")
    with TemporaryDirectory() as folder, chdir(folder):
        exec("".join(re.findall(r"(?ms)^```python\n(.*?)^```", text)), {})
        for picture in re.findall(r"!\[.*\]\((.*)\)", text):
            shutil.copy(picture, docs)
