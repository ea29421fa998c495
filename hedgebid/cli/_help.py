"""What `--help` says of a command. The manual's reference is made from the same description.

Typer's own help shows Python's types, as in `--json <bool>`, and keeps a docstring's line breaks
at any width.
"""

import inspect
import re
from dataclasses import dataclass
from typing import Any

from typer.core import TyperCommand, TyperGroup

_PLACEHOLDERS = {"str": "TEXT", "int": "N", "float": "NUMBER", "Path": "PATH"}
_WIDEST_NAME = 28


@dataclass(frozen=True)
class Help:
    """A command's help, before it is laid out."""

    paragraphs: list[str]
    """One line each, unless the paragraph is code."""
    sections: dict[str, list[tuple[str, str]]]
    """Under each title, the arguments, flags or commands, each with its meaning."""


def describe(command: Any) -> Help:
    """The help of a command or a group, without `--help` itself."""
    sections: dict[str, list[tuple[str, str]]] = {"Arguments": [], "Options": []}
    for parameter in command.params:
        if not parameter.hidden:
            title = _title(parameter, "Options" if _is_option(parameter) else "Arguments")
            sections.setdefault(title, []).append((_name(parameter), _meaning(parameter)))
    for name, below in getattr(command, "commands", {}).items():
        sections.setdefault(_title(below, "Commands"), []).append((name, _paragraphs(below)[0]))
    return Help(_paragraphs(command), {title: rows for title, rows in sections.items() if rows})


def usage(command: Any) -> list[str]:
    """What follows the command's name, such as `[OPTIONS] SKILL [FILES...]`."""
    pieces = ["[OPTIONS]"]
    for parameter in command.params:
        if not _is_option(parameter):
            pieces.append(_name(parameter) if parameter.required else f"[{_name(parameter)}]")
    if isinstance(command, TyperGroup):
        pieces.append("[COMMAND]" if command.invoke_without_command else "COMMAND")
    return pieces


class _PlainHelp:
    def collect_usage_pieces(self, ctx: Any) -> list[str]:
        return usage(self)

    def format_help(self, ctx: Any, formatter: Any) -> None:
        from rich.console import Console
        from rich.panel import Panel
        from rich.table import Column, Table

        shown = describe(self)
        shown.sections.setdefault("Options", []).append(("--help", "Show this message and exit."))
        console = Console(markup=False, highlight=False, emoji=False)
        console.print("Usage:", ctx.command_path, *usage(self), style="bold", end="\n\n")
        for paragraph in shown.paragraphs:
            # An example stays on one line, so that it can be copied.
            console.print(paragraph, end="\n\n", soft_wrap=paragraph.startswith("Example"))
        longest = max(len(name) for rows in shown.sections.values() for name, _ in rows)
        for title, rows in shown.sections.items():
            names = Column(style="bold cyan", width=min(longest, _WIDEST_NAME), overflow="fold")
            table = Table.grid(names, Column(overflow="fold"), padding=(0, 2))
            for row in rows:
                table.add_row(*row)
            console.print(Panel(table, title=title, title_align="left", border_style="dim"))


class Command(_PlainHelp, TyperCommand):
    """A command with this module's help."""


class CommandGroup(_PlainHelp, TyperGroup):
    """A group of commands with this module's help."""


def _is_option(parameter: Any) -> bool:
    return bool(parameter.param_type_name == "option")


def _title(part: Any, default: str) -> str:
    return part.rich_help_panel if isinstance(part.rich_help_panel, str) else default


def _paragraphs(command: Any) -> list[str]:
    def flowed(paragraph: str) -> str:
        is_code = paragraph.startswith("Example") or re.search(r"(?m)^ ", paragraph)
        return paragraph if is_code else paragraph.replace("\n", " ")

    text = inspect.cleandoc(command.help).replace("\b\n", "")
    return [flowed(each) for each in text.split("\n\n")]


def _name(parameter: Any) -> str:
    if not _is_option(parameter):
        name: str = (parameter.metavar or parameter.name.upper()).removesuffix("...")
        return name if parameter.nargs == 1 else f"{name}..."
    flags = ", ".join([*parameter.opts, *parameter.secondary_opts])
    if parameter.is_flag:
        return flags
    if parameter.metavar or parameter.type_descriptor.is_choice:
        return f"{flags} {parameter.metavar or parameter.name.upper()}"
    kind = parameter.bare_type().removeprefix("list[").removesuffix("]")
    return f"{flags} {_PLACEHOLDERS.get(kind, 'VALUE')}"


def _meaning(parameter: Any) -> str:
    sentences = [parameter.help] if parameter.help else []
    if choices := parameter.type_descriptor.choices:
        sentences.append(f"One of {', '.join(str(getattr(c, 'value', c)) for c in choices)}.")
    if parameter.min is not None:
        top = "or more" if parameter.max is None else f"to {parameter.max:,}"
        sentences.append(f"Takes {parameter.min:,} {top}.")
    if default := _default(parameter):
        sentences.append(f"Default: {default}.")
    if parameter.envvar:
        sentences.append(f"Variable: {parameter.envvar}.")
    if parameter.required and _is_option(parameter):
        sentences.append("Required.")
    return " ".join(sentences)


def _default(parameter: Any) -> str:
    default = parameter.default
    if isinstance(parameter.show_default, str):
        return parameter.show_default
    if not parameter.show_default or default is None:
        return ""
    if isinstance(default, bool):
        return str(parameter.opts[0]) if default else ""
    if str(default) == ".":
        return "the current folder"
    return f"{default:g}" if isinstance(default, float) else str(getattr(default, "value", default))
