"""The generated reference leaves nothing out."""

import doctest
import importlib
import inspect
import re

import pytest
import typer

from docs.hooks import reference
from hedgebid.cli import build_app
from hedgebid.cli._help import describe
from tests.support.outside import ROOT

PUBLIC = "hedgebid", "hedgebid.auction", "hedgebid.experiments", "hedgebid.testing"


def public_objects():
    for module in map(importlib.import_module, PUBLIC):
        for name in module.__all__:
            if inspect.isclass(value := getattr(module, name)) or inspect.isroutine(value):
                yield f"{module.__name__}.{name}", value


def test_every_variable_in_the_source_is_in_the_reference():
    packages = [ROOT / "hedgebid", *ROOT.glob("*/hedgebid_*/")]
    source = "".join(file.read_text() for package in packages for file in package.rglob("*.py"))
    used = set(re.findall(r"HEDGEBID_[A-Z_]+", source))
    used |= set(re.findall(r'(?:environ\.get\(|environ\[|getenv\(|envvar=)"([A-Z_]+)"', source))
    listed = re.findall(r"(?:\| |<br>)`([A-Z_]+)` \|", "\n".join(reference.settings()))
    assert used - set(listed) == set()


def test_a_setting_has_its_variable_default_and_meaning():
    page = "\n".join(reference.settings())
    assert "| `learn`<br>`HEDGEBID_LEARN` | `true` | Plan with learned durations." in page
    assert "| `delay_cost` | Value lost for each second" in page


def test_every_flag_and_argument_is_explained():
    def unexplained(command, path):
        for rows in describe(command).sections.values():
            yield from (f"{path} {name}" for name, meaning in rows if not meaning)
        for name, below in getattr(command, "commands", {}).items():
            yield from unexplained(below, f"{path} {name}")

    assert ", ".join(unexplained(typer.main.get_command(build_app()), "hedgebid")) == ""


def test_a_flag_is_shown_with_its_limits_and_default():
    page = "\n".join(reference.commands())
    assert "| `--last N` | How many to list. Takes 1 to 100,000. Default: 50. |" in page
    assert "hedgebid ask [OPTIONS] SKILL [FILES...]" in page


def test_every_public_class_function_and_method_has_a_docstring():
    def undocumented():
        for path, value in public_objects():
            if not value.__doc__:
                yield path
            for name, member in vars(value).items() if inspect.isclass(value) else ():
                is_code = inspect.isroutine(member) or isinstance(member, property)
                if is_code and not name.startswith(("_", "model_")) and not inspect.getdoc(member):
                    yield f"{path}.{name}"

    assert ", ".join(undocumented()) == ""


@pytest.mark.parametrize(
    "path", [path for path, value in public_objects() if ">>>" in (value.__doc__ or "")]
)
def test_the_examples_in_docstrings_give_what_they_show(path):
    module, _, name = path.rpartition(".")
    names = vars(importlib.import_module(module))
    (example, *_) = doctest.DocTestFinder(recurse=False).find(names[name], globs=dict(names))
    assert doctest.DocTestRunner().run(example).failed == 0
