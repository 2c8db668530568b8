"""The public test data and scorers, which live beside the checkout and are never part of it."""

import importlib
import os
import sys
from pathlib import Path

import pytest

SHARED = Path(__file__).resolve().parents[2] / "shared"


def shared(relative):
    """A path under the shared folder. Without it the test skips, or fails in CI."""
    path = SHARED / relative
    if not path.exists():
        (pytest.fail if os.environ.get("CI") else pytest.skip)(f"needs ../shared/{relative}")
    return path


def scorer(name):
    """A module of the shared tools, such as `score_peaks`."""
    folder = str(shared(f"tools/{name}.py").parent)
    if folder not in sys.path:
        sys.path.append(folder)
    return importlib.import_module(name)
