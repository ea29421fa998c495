"""An MkDocs hook that fills the pages in docs/reference from the code.

A line such as `<!-- generated: api hedgebid.auction -->` is replaced by what the function of that
name returns.
"""

import functools
import importlib
import inspect
import json
import pkgutil
import re
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import Any

import griffe
import typer
from pydantic import BaseModel

from hedgebid.cli import build_app
from hedgebid.cli._help import describe, usage
from hedgebid_broker.variables import VARIABLES
from hedgebid_marketplace.settings import ProviderSettings, Settings, SkillSettings

# hedgebid makes the other classes itself, or they are models whose fields say it all.
_MADE_BY_USERS = {
    "hedgebid.Consumer",
    "hedgebid.Provider",
    "hedgebid.Step",
    "hedgebid.testing.Market",
}


def on_page_markdown(markdown: str, **_: Any) -> str:
    def generated(marker: re.Match[str]) -> str:
        kind, *arguments = marker[1].split()
        return "\n\n".join(_GENERATORS[kind](*arguments))

    return re.sub(r"<!-- generated: (.*?) -->", generated, markdown)


def api(module: str, *first: str) -> Iterator[str]:
    """Each public name of the module, for mkdocstrings, beginning with those in `first`."""
    for name in dict.fromkeys([*first, *importlib.import_module(module).__all__]):
        value = pkgutil.resolve_name(f"{module}.{name}")
        is_model = inspect.isclass(value) and issubclass(value, BaseModel)
        options = {
            "merge_init_into_class": f"{module}.{name}" in _MADE_BY_USERS,
            "inherited_members": is_model,
            "show_attribute_values": is_model,  # elsewhere they are code, and no defaults
        }
        yield f"::: {module}.{name}\n    options: {json.dumps(options)}"


def commands() -> Iterator[str]:
    root: Any = typer.main.get_command(build_app())
    for users, rows in describe(root).sections.items():
        if users != "Options":
            yield f"## {users}"
            for name, _ in rows:
                yield from _command(root.commands[name], f"hedgebid {name}", "###")


def settings() -> Iterator[str]:
    yield "## The market"
    yield _table(
        ["Setting and variable", "Default", "Meaning"],
        (
            [
                f"`{name}`<br>`HEDGEBID_{name.upper()}`",
                "" if field.default in (None, {}) else f"`{json.dumps(field.default)}`",
                _docstring(Settings, name),
            ]
            for name, field in Settings.model_fields.items()
        ),
    )
    for title, table, model in (
        ("A skill", "[skills.SKILL]", SkillSettings),
        ("A provider of a skill", "[skills.SKILL.providers.NAME]", ProviderSettings),
    ):
        yield f"## {title}"
        yield f"These go in the table `{table}`."
        rows = ([f"`{name}`", _docstring(model, name)] for name in model.model_fields)
        yield _table(["Setting", "Meaning"], rows)
    yield "## Environment variables"
    for title, group in VARIABLES.items():
        yield f"### {title}"
        yield _table(["Variable", "Meaning"], ([f"`{n}`", text] for n, text in group.items()))


_GENERATORS: dict[str, Callable[..., Iterator[str]]] = {
    "api": api,
    "commands": commands,
    "settings": settings,
}


def _command(command: Any, path: str, level: str) -> Iterator[str]:
    shown = describe(command)
    yield f"{level} {path}"
    yield f"```text\n{path} {' '.join(usage(command))}\n```"
    for paragraph in shown.paragraphs:
        if example := re.match(r"(?s)Examples?:\s*(.*)", paragraph):
            yield "For example:"
            yield "```sh\n{}\n```".format(re.sub(r"(?m)^ +", "", example[1]))
        else:
            yield f"```text\n{paragraph}\n```" if "\n" in paragraph else _prose(paragraph)
    for title, rows in shown.sections.items():
        if title != "Commands":
            yield _table([title, "Meaning"], ([f"`{name}`", _prose(text)] for name, text in rows))
    for name, below in getattr(command, "commands", {}).items():
        yield from _command(below, f"{path} {name}", f"{level}#")


def _prose(text: str) -> str:
    """Help is plain text, but for its `code`. Flags and variables become code too."""
    parts = re.split(r"(`.*?`|(?<![\w-])--[a-z][a-z-]*|HEDGEBID_[A-Z_]+)", text)
    parts[::2] = [re.sub(r"([*\[\]\\])", r"\\\1", p).replace("<", "&lt;") for p in parts[::2]]
    parts[1::2] = [f"`{part.strip('`')}`" for part in parts[1::2]]
    return "".join(parts)


def _table(header: list[str], rows: Iterable[list[str]]) -> str:
    return "\n".join(f"| {' | '.join(row)} |" for row in [header, ["---"] * len(header), *rows])


def _docstring(model: type[BaseModel], field: str) -> str:
    """Raises LookupError if the field has none."""
    for cls in model.__mro__:
        if field in inspect.get_annotations(cls) and (
            docstring := _parsed(cls.__module__)[cls.__name__][field].docstring
        ):
            return " ".join(docstring.value.split())
    raise LookupError(f"{model.__name__}.{field} needs a docstring, for the manual")


@functools.cache
def _parsed(module: str) -> griffe.Module:
    source = Path(inspect.getfile(importlib.import_module(module)))
    return griffe.visit(module, source, source.read_text())
