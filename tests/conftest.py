import importlib
import os
from pathlib import Path

import pytest
from hypothesis import settings

settings.register_profile("quick", derandomize=True, deadline=None, max_examples=25, database=None)
settings.load_profile("quick")
os.environ.setdefault("MPLBACKEND", "Agg")


def missing(what):
    """Skip on a user's machine; in CI nothing may be missing."""
    (pytest.fail if os.environ.get("CI") == "true" else pytest.skip)(f"{what} is missing")


@pytest.fixture(scope="session")
def data():
    """The folder of real inputs beside the checkout."""
    folder = Path(__file__).resolve().parents[2] / "shared" / "data"
    if not folder.is_dir():
        missing(folder)
    return folder


@pytest.fixture(scope="session")
def optional():
    """Import an optional dependency by name."""

    def load(name):
        try:
            return importlib.import_module(name)
        except ImportError:
            missing(name)

    return load
