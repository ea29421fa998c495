"""The docs and the help agree with the code."""

import re
import shlex

import pytest
import typer
from typer.testing import CliRunner

from hedgebid.cli import build_app
from hedgebid_marketplace.settings import Settings, load_settings
from tests.support.outside import ROOT

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
APP = build_app()
TREE = typer.main.get_command(APP)


def commands(command=TREE, path=()):
    yield path
    for name, below in getattr(command, "commands", {}).items():
        yield from commands(below, (*path, name))


def prose(page):
    return re.sub(r"(?s)```.*?```", "", page.read_text())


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
def test_every_command_has_help_with_an_example(path):
    shown = CliRunner().invoke(APP, [*path, "--help"], env={"COLUMNS": "300", "TERM": "dumb"})
    example = re.search(r"Examples?:.*?hedgebid (.*)", shown.output, re.DOTALL)
    assert shown.exit_code == 0
    line = example[1].partition("\n")[0]
    assert line.startswith(" ".join(path))
    assert unknown_words(line) == []


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_the_commands_on_a_page_exist(page):
    text = page.read_text().replace("\\\n", " ")
    blocks = "".join(re.findall(r"(?s)```(?:sh|console)\n(.*?)```", text))
    lines = re.findall(r"(?m)(?:^|\$ |\| )hedgebid (.*)", blocks)
    lines += re.findall(r"`hedgebid ([^`\[]*)", prose(page))
    assert {line: unknown for line in lines if (unknown := unknown_words(line))} == {}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for link in re.findall(r"\]\((?!https?:)([^)]+)\)", prose(page)):
        file, _, anchor = link.partition("#")
        target = page.parent / file if file else page
        assert target.exists(), link
        assert not anchor or anchor in anchors(target), link


def test_the_readme_lists_every_page():
    listed = set(re.findall(r"\| \[.*\]\(docs/(.*)\) \|", PAGES[0].read_text()))
    assert listed == {page.name for page in PAGES[1:]}


def test_the_architecture_names_every_folder_of_the_source():
    table = "".join(re.findall(r"(?m)^\| (`.*?) \|", (ROOT / "docs/architecture.md").read_text()))
    market = ROOT / "marketplace/hedgebid_marketplace"
    named = {
        ROOT / path if (ROOT / path).exists() else market / path
        for path in re.findall(r"`(.*?)/`", table)
    }
    packages = [ROOT / "hedgebid", *ROOT.glob("*/hedgebid_*/")]
    inside = {file.parent for package in packages for file in package.glob("*/__init__.py")}
    assert named == {*packages, *inside}


def test_the_settings_are_documented_with_their_defaults(tmp_path):
    page = (ROOT / "docs/configuration.md").read_text()
    table = page.partition("## Settings")[2].partition("##")[0]
    documented = dict(re.findall(r"(?m)^\| `(\w+)` \| (.*?) \|", table))
    assert documented.keys() == Settings.model_fields.keys() - {"skills"}
    del documented["database_url"]
    file = tmp_path / "market.toml"
    file.write_text("\n".join(f"{name} = {value}" for name, value in documented.items()))
    assert load_settings(file) == Settings()
    file.write_text(re.search(r"(?s)```toml\n(.*?)```", page)[1])
    assert load_settings(file).skills["ocr"].providers["ocr-1"].duration.never == 0.02
