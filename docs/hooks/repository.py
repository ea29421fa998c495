"""An MkDocs hook for links that leave docs/, so that they work on the site too.

The README becomes a page, and so does each example, configuration or source file that is linked.
"""

import os
import re
from pathlib import Path
from typing import Any

from mkdocs.structure.files import File, Files

DOCS = Path(__file__).resolve().parents[1]
ROOT = DOCS.parent
README = ROOT / "README.md"
_CODE_OR_LINK = re.compile(r"(?s)```.*?```|(?<=\]\()(?!\w+:)([^)#\s]+)")


def on_files(files: Files, config: Any) -> Files:
    pages = {DOCS / file.src_uri: file for file in files.documentation_pages()}
    waiting = [README, *pages]
    done = set()
    while waiting:
        if (path := waiting.pop()) in done:
            continue
        done.add(path)
        text, linked = _relinked(path, _as_markdown(path))
        waiting += [target for target in linked if not target.is_relative_to(DOCS)]
        if path in pages:
            pages[path].content_string = text
        else:
            files.append(File.generated(config, _address(path), content=text))
    return files


def _address(path: Path) -> str:
    if path.is_relative_to(DOCS):
        return path.relative_to(DOCS).as_posix()
    return "readme.md" if path == README else f"source/{path.relative_to(ROOT).as_posix()}.md"


def _as_markdown(path: Path) -> str:
    if path.suffix == ".md":
        return path.read_text()
    title = f"---\nsearch:\n  exclude: true\n---\n# `{path.relative_to(ROOT)}`\n\n"
    if path.is_file():
        return f"{title}``````{path.suffix[1:] or 'text'}\n{path.read_text()}\n``````\n"
    # A folder may hold what a user has installed or made there, so its folders are left out.
    names = sorted(each.name for each in path.glob("[!.]*") if each.is_file())
    return title + "".join(f"- [`{name}`]({path.name}/{name})\n" for name in names)


def _relinked(path: Path, text: str) -> tuple[str, list[Path]]:
    """The text with the site's addresses, and what it links. MkDocs reports a broken link."""
    linked: list[Path] = []

    def relink(found: re.Match[str]) -> str:
        if not found[1] or not (target := (path.parent / found[1]).resolve()).exists():
            return found[0]
        linked.append(target)
        return os.path.relpath(_address(target), Path(_address(path)).parent)

    is_source = path.is_file() and path.suffix != ".md"
    return text if is_source else _CODE_OR_LINK.sub(relink, text), linked
