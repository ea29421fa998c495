"""What tests need from outside the project: shared data and installed programs."""

import os
import shutil
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parents[2]
SHARED = ROOT.parent / "shared"


def shared(relative):
    path = SHARED / relative
    if not path.exists():
        pytest.skip(f"../shared/{relative} is absent", allow_module_level=True)
    return path


def program(name, *also_in):
    """The path of an installed program. Its absence skips the test, and fails it in CI."""
    folders = [os.environ.get("PATH", ""), "/usr/sbin", *map(str, also_in)]
    found = shutil.which(name, path=os.pathsep.join(folders))
    if found:
        return found
    if os.environ.get("CI"):
        pytest.fail(f"{name} is not installed")
    pytest.skip(f"{name} is not installed")
