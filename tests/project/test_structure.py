"""The source stays easy to find one's way in."""

import ast
import inspect
from collections import Counter, defaultdict
from importlib import import_module

import pytest

from tests.support.outside import ROOT

FOLDERS = ["hedgebid", "agents", "broker", "marketplace"]
FILES = [path for folder in FOLDERS for path in sorted((ROOT / folder).rglob("*.py"))]
PUBLIC = ["hedgebid", "hedgebid.auction", "hedgebid.experiments", "hedgebid.testing"]
MOST_MODULES = 16
# Both of these are released names.
NAMESAKES = {"Market"}


def test_no_folder_but_the_commands_is_a_long_flat_list():
    sizes = Counter(path.parent for path in FILES if path.name != "__init__.py")
    del sizes[ROOT / "hedgebid/cli"]
    assert {folder: size for folder, size in sizes.items() if size > MOST_MODULES} == {}


def test_no_two_classes_have_one_name():
    homes = defaultdict(list)
    for path in FILES:
        for node in ast.parse(path.read_bytes()).body:
            if isinstance(node, ast.ClassDef):
                homes[node.name.lstrip("_")].append(str(path.relative_to(ROOT)))
    shared = {name: paths for name, paths in homes.items() if len(paths) > 1}
    assert {name: paths for name, paths in shared.items() if name not in NAMESAKES} == {}


def undocumented(name, value):
    if inspect.isclass(value):
        # A dataclass with no docstring is given its signature as one.
        if not value.__doc__ or value.__doc__.startswith(f"{value.__name__}("):
            yield name
        ours = [base for base in value.__mro__ if base.__module__.startswith("hedgebid")]
        for member in sorted({each for base in ours for each in vars(base) if each[0] != "_"}):
            found = getattr(value, member, None)
            if inspect.isroutine(found) or isinstance(found, property):
                yield from () if inspect.getdoc(found) else [f"{name}.{member}"]
    elif inspect.isroutine(value) and not inspect.getdoc(value):
        yield name


@pytest.mark.parametrize("package", PUBLIC)
def test_every_public_function_class_and_method_has_a_docstring(package):
    module = import_module(package)
    names = module.__all__
    assert [each for name in names for each in undocumented(name, getattr(module, name))] == []
