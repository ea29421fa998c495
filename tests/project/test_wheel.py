"""The wheel holds all that the checkout's packages do."""

import subprocess
import sys
import zipfile

from tests.support.outside import ROOT


def test_the_wheel_is_whole_and_typed(tmp_path):
    build = sys.executable, "-m", "hatchling", "build", "--target", "wheel", "--directory", tmp_path
    subprocess.run(build, cwd=ROOT, check=True, capture_output=True)
    (wheel,) = tmp_path.glob("*.whl")
    with zipfile.ZipFile(wheel) as archive:
        packed = {name for name in archive.namelist() if ".dist-info/" not in name}
    packages = [ROOT / "hedgebid", *ROOT.glob("*/hedgebid_*/")]
    assert packed == {
        file.relative_to(package.parent).as_posix()
        for package in packages
        for file in package.rglob("*")
        if file.is_file() and "__pycache__" not in file.parts
    }
    assert {f"{package.name}/py.typed" for package in packages} <= packed
