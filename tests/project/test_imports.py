import graphlib

import grimp
import pytest

PACKAGES = ["hedgebid", "hedgebid_agents", "hedgebid_broker", "hedgebid_marketplace"]


def cycle_in(*packages):
    """Imports inside functions and under TYPE_CHECKING count too."""
    graph = grimp.build_graph(*packages, cache_dir=None)
    imports = {name: graph.find_modules_directly_imported_by(name) for name in graph.modules}
    try:
        graphlib.TopologicalSorter(imports).prepare()
    except graphlib.CycleError as error:
        return error.args[1][::-1]
    return None


def test_no_modules_import_each_other_in_a_circle():
    if cycle := cycle_in(*PACKAGES):
        pytest.fail(" imports ".join(cycle), pytrace=False)


def test_a_circle_that_is_closed_only_for_types_is_found(tmp_path, monkeypatch):
    package = tmp_path / "circle"
    package.mkdir()
    (package / "__init__.py").touch()
    (package / "owner.py").write_text("from circle import part")
    (package / "part.py").write_text(
        "from typing import TYPE_CHECKING\nif TYPE_CHECKING:\n    from circle import owner"
    )
    monkeypatch.syspath_prepend(tmp_path)
    assert set(cycle_in("circle")) == {"circle.owner", "circle.part"}
