"""Prints all that a program can name in the `hedgebid` on the path, as one fact to a line.

A change keeps programs working only if every fact of the release still holds. Facts that start
with "needs" work the other way round: there must be no new one.
"""

import dataclasses
import importlib
import inspect
import json
import typing

import pydantic
import typer

MODULES = ["hedgebid", "hedgebid.auction", "hedgebid.experiments", "hedgebid.testing"]
DUNDERS = {"__aenter__", "__aiter__", "__await__", "__call__", "__enter__", "__iter__", "__len__"}


def facts():
    from hedgebid.cli import build_app
    from hedgebid.testing import Market
    from hedgebid.testing.patterns import _MODELS
    from hedgebid.testing.scripted import Run
    from hedgebid_marketplace.settings import Settings

    for name in MODULES:
        module = importlib.import_module(name)
        for public in module.__all__:
            yield from _of_value(f"{name}.{public}", getattr(module, public))
    market = Market()
    yield from (f"market.{name}" for name in vars(market) if not name.startswith("_"))
    yield from _of_class("market.faults", type(market.faults))
    yield from _of_class("provider.runs[]", Run)
    yield from _of_command("hedgebid", typer.main.get_command(build_app()))
    yield from _of_schema("setting", Settings.model_json_schema())
    for kind, model in _MODELS.items():
        yield f"message {kind}"
        yield from _of_schema(f"message {kind}", model.model_json_schema())


def broken(before, now):
    """What would stop a program that was written against `before`."""
    gone = [fact for fact in before - now if not fact.startswith("needs ")]
    needs = [fact for fact in now - before if fact.startswith("needs ")]
    needed = [fact for fact in needs if fact.removeprefix("needs ").partition(":")[0] in before]
    return [f"gone: {fact}" for fact in sorted(gone)] + [f"new: {fact}" for fact in sorted(needed)]


def _of_value(path, value):
    yield path
    if inspect.isclass(value):
        yield from _of_class(path, value)
        if not issubclass(value, BaseException):
            yield from _of_signature(path, value)
    elif inspect.isroutine(value):
        yield from _of_signature(path, value)


def _of_class(path, cls):
    ours = [base for base in cls.__mro__ if base.__module__.startswith("hedgebid")]
    for base in cls.__mro__[1:]:
        if issubclass(base, BaseException):
            yield f"{path} is a {base.__name__}"
    names = {name for base in ours for name in (*vars(base), *inspect.get_annotations(base))}
    if issubclass(cls, pydantic.BaseModel):
        names -= set(dir(pydantic.BaseModel))
    for name in names:
        if not name.startswith("_") or name in DUNDERS:
            yield f"{path}.{name}"
            if inspect.isroutine(member := getattr(cls, name, None)):
                yield from _of_signature(f"{path}.{name}", member)


def _of_signature(path, function):
    try:
        parameters = inspect.signature(function).parameters.values()
    except (TypeError, ValueError):
        return
    if inspect.iscoroutinefunction(function):
        yield f"await {path}()"
    private = dataclasses.is_dataclass(function) and any(p.name[0] == "_" for p in parameters)
    if private or path.endswith(("ScriptedProvider", "Transcript", "TaskHandle")):
        return  # Only hedgebid makes these.
    for position, parameter in enumerate(p for p in parameters if p.name != "self"):
        name, kind = parameter.name, parameter.kind
        if kind is parameter.VAR_KEYWORD:
            for terms in typing.get_args(parameter.annotation):
                yield from (f"{path}({term}=)" for term in getattr(terms, "__annotations__", ()))
        elif kind is parameter.VAR_POSITIONAL:
            yield f"{path}(*)"
        else:
            if kind is not parameter.POSITIONAL_ONLY:
                yield f"{path}({name}=)"
            if kind is not parameter.KEYWORD_ONLY:
                yield f"{path}(argument {position} is {name})"
            if parameter.default is parameter.empty:
                yield f"needs {path}: {name}"


def _of_command(path, command):
    yield path
    for parameter in command.params:
        is_flag = parameter.param_type_name == "option"
        names = [*parameter.opts, *parameter.secondary_opts] if is_flag else ["ARGUMENT"]
        yield from (f"{path} {name}" for name in names)
        if parameter.envvar:
            yield f"{path} reads {parameter.envvar}"
        if parameter.required:
            yield f"needs {path}: {names[0]}"
    for name, subcommand in getattr(command, "commands", {}).items():
        yield from _of_command(f"{path} {name}", subcommand)


def _of_schema(path, schema, definitions=None):
    definitions = definitions or schema.get("$defs", {})
    if reference := schema.get("$ref"):
        name = reference.rpartition("/")[2]
        rest = {key: value for key, value in definitions.items() if key != name}
        schema, definitions = definitions.get(name, {}), rest or {"": {}}
    for value in schema.get("enum", ()):
        yield f"{path} = {json.dumps(value)}"
    for name in schema.get("required", ()):
        yield f"needs {path}: {name}"
    for name, field in schema.get("properties", {}).items():
        yield f"{path}.{name}"
        yield from _of_schema(f"{path}.{name}", field, definitions or {"": {}})
    inner = [schema.get("items"), schema.get("additionalProperties"), *schema.get("anyOf", ())]
    for part in inner:
        if isinstance(part, dict):
            yield from _of_schema(path, part, definitions or {"": {}})


if __name__ == "__main__":
    print(*sorted(set(facts())), sep="\n")
