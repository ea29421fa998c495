"""The last release, taken from the git history.

`installed()` is the release as users have it, for running in processes of its own. `released()`
imports a copy whose packages are called `released`, `released_agents` and so on, so that it can
share one event loop, and virtual time, with the working tree.
"""

import atexit
import importlib
import io
import os
import re
import shutil
import subprocess
import sys
import tarfile
import tempfile
from functools import cache
from pathlib import Path

import pytest

from tests.support.outside import ROOT

COMMIT = "cc90e48"
FIXTURES = Path(__file__).with_name("fixtures")
PACKAGES = [
    "hedgebid",
    "agents/hedgebid_agents",
    "broker/hedgebid_broker",
    "marketplace/hedgebid_marketplace",
]
_PACKAGE_NAME = re.compile(
    r"\bhedgebid(?=_(?:agents|broker|marketplace)\b)|(?:(?<=from )|(?<=import ))hedgebid\b"
)
# The release's solver runs uncompiled, which for a few providers is far quicker than compiling it.
_NO_COMPILER = "(lambda *_, **__: lambda function: function)"


@cache
def _unpacked():
    try:
        command = ["git", "archive", COMMIT, *PACKAGES]
        archive = subprocess.run(command, cwd=ROOT, capture_output=True, check=True).stdout
    except (OSError, subprocess.CalledProcessError):
        return None
    folder = Path(tempfile.mkdtemp(prefix="hedgebid-release-"))
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    with tarfile.open(fileobj=io.BytesIO(archive)) as files:
        for member in files:
            package = next((each for each in PACKAGES if member.name.startswith(f"{each}/")), None)
            if package and member.isfile():
                name = Path(member.name).relative_to(Path(package).parent)
                content = files.extractfile(member).read()
                _write(folder / name, content)
                if name.suffix == ".py":
                    source = _PACKAGE_NAME.sub("released", content.decode())
                    content = source.replace("numba.njit(", f"{_NO_COMPILER}(").encode()
                _write(folder / str(name).replace("hedgebid", "released", 1), content)
    return folder


def _write(path, content):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_bytes(content)


def is_available():
    return _unpacked() is not None


def _folder():
    if not is_available():
        pytest.skip(f"this checkout has no commit {COMMIT}", allow_module_level=True)
    return _unpacked()


def installed():
    """The environment in which `python -m hedgebid` is the release, from any folder."""
    return {"PYTHONPATH": os.fspath(_folder()), "PYTHONSAFEPATH": "1", "NUMBA_DISABLE_JIT": "1"}


def released(module):
    """A module of the release, by the name that it had there."""
    # Appended, so that the release's own `hedgebid` never hides the working tree's.
    if (folder := os.fspath(_folder())) not in sys.path:
        sys.path.append(folder)
    return importlib.import_module(module.replace("hedgebid", "released", 1))
