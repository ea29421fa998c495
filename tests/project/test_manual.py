"""The docs and the help agree with the code."""

import ast
import functools
import json
import re
import shlex
import tomllib

import pytest
import typer
from markdown import markdown
from markdown_it import MarkdownIt

from docs.hooks.reference import on_page_markdown
from hedgebid.cli import build_app
from hedgebid_marketplace.settings import load_settings
from tests.support.outside import ROOT

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
MOST_WORDS = 23_700
TREE = typer.main.get_command(build_app())


def commands(command=TREE, path=()):
    yield path
    for name, below in getattr(command, "commands", {}).items():
        yield from commands(below, (*path, name))


def each_page(test):
    ids = [str(page.relative_to(ROOT)) for page in PAGES]
    return pytest.mark.parametrize("page", PAGES, ids=ids)(test)


@functools.cache
def filled(page):
    return on_page_markdown(page.read_text())


def prose(page):
    return re.sub(r"(?s)```.*?```", "", filled(page))


def anchors(page):
    headings = re.findall(r"(?m)^#+ (.*)", prose(page))
    return {re.sub(r"[^\w\- ]", "", heading.lower()).replace(" ", "-") for heading in headings}


def unknown_words(line):
    """The subcommands and flags in `hedgebid ...` that do not exist."""
    command, unknown = TREE, []
    for word in shlex.split(re.split(r" -- | [|<>#&]", line)[0]):
        flags = {flag for each in command.params for flag in (*each.opts, *each.secondary_opts)}
        if word in getattr(command, "commands", {}):
            command = command.commands[word]
        elif command is TREE or word.startswith("--"):
            unknown += {word.partition("=")[0]} - flags - {"--help"}
    return unknown


def test_the_check_of_commands_finds_what_does_not_exist():
    assert unknown_words("ledger statement a --csv --tsv | sort --unique") == ["--tsv"]
    assert unknown_words("sell") == ["sell"]


@pytest.mark.parametrize("path", list(commands()), ids=" ".join)
def test_every_command_has_plain_help_with_an_example(path, capsys):
    with pytest.raises(SystemExit, match="0"):
        TREE.main([*path, "--help"], "hedgebid")
    shown = capsys.readouterr().out
    assert not re.search(r"<(bool|str|int|float|path|list)|\{\w+\}| VALUE  |[…\b]", shown)
    example = re.search(r"Examples?:.*?hedgebid (.*)", shown, re.DOTALL)
    line = example[1].partition("\n")[0]
    assert line.startswith(" ".join(path))
    assert unknown_words(line) == []


@each_page
def test_the_commands_on_a_page_exist(page):
    text = filled(page).replace("\\\n", " ")
    blocks = "".join(re.findall(r"(?s)```(?:sh|console)\n(.*?)```", text))
    lines = re.findall(r"(?m)(?:^|\$ |\| )hedgebid (.*)", blocks)
    lines += re.findall(r"`hedgebid ([^`\[]*)", prose(page))
    assert {line: unknown for line in lines if (unknown := unknown_words(line))} == {}


@each_page
def test_links_lead_somewhere(page):
    for link in re.findall(r"\]\((?!https?:)([^)]+)\)", prose(page)):
        file, _, anchor = link.partition("#")
        target = page.parent / file if file else page
        assert target.exists(), link
        if anchor and not anchor.startswith("hedgebid."):  # `make docs` checks the API's
            assert anchor in anchors(target), link


@each_page
def test_the_examples_on_a_page_parse(page):
    for language, text in re.findall(r"(?s)```(\w+)\n(.*?)```", page.read_text()):
        if language == "python":
            compile(text, page, "exec", ast.PyCF_ALLOW_TOP_LEVEL_AWAIT)
        elif language == "toml":
            tomllib.loads(text)
        elif language == "json":
            json.loads("[{}]".format(text.replace("}\n{", "},{")))


@each_page
def test_a_page_has_the_same_blocks_on_the_site_as_in_the_repository(page):
    def blocks(html):
        return re.findall(r"<(h\d|li|tr|pre)\b", html)

    on_the_site = markdown(page.read_text(), extensions=["tables", "fenced_code"])
    assert blocks(on_the_site) == blocks(MarkdownIt().enable("table").render(page.read_text()))


def test_the_index_and_the_navigation_list_every_page():
    pages = {page.relative_to(ROOT / "docs").as_posix() for page in PAGES[1:]}
    assert pages - set(re.findall(r"\((\S+\.md)\)", prose(ROOT / "docs/index.md"))) == {"index.md"}
    assert pages <= set(re.findall(r"\S+\.md", (ROOT / "mkdocs.yml").read_text()))


def test_the_written_manual_is_short():
    words = {str(page.relative_to(ROOT)): len(page.read_text().split()) for page in PAGES}
    assert sum(words.values()) <= MOST_WORDS, words


def test_the_architecture_names_every_folder_of_the_source():
    table = "".join(re.findall(r"(?m)^\| (`.*?) \|", (ROOT / "docs/architecture.md").read_text()))
    packages = [ROOT / "hedgebid", *ROOT.glob("*/hedgebid_*/")]
    named = {
        next(base / path for base in (ROOT, *packages) if (base / path / "__init__.py").exists())
        for path in re.findall(r"`(.*?)/`", table)
    }
    inside = {file.parent for package in packages for file in package.glob("*/__init__.py")}
    assert named == {*packages, *inside}


def test_the_example_of_settings_loads(tmp_path):
    page, file = (ROOT / "docs/configuration.md").read_text(), tmp_path / "market.toml"
    file.write_text(re.search(r"(?s)```toml\n(.*?)```", page)[1])
    skill = load_settings(file).skills["ocr"]
    assert (skill.deadline, skill.providers["ocr-1"].tags) == (10, {"region": "eu"})
