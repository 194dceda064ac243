"""MkDocs hooks: the README becomes the front page, the reference is generated, and the menu follows the README."""

import re
from pathlib import Path

import reference
from mkdocs.config.defaults import MkDocsConfig
from mkdocs.structure.files import File, Files

ROOT = Path(__file__).parents[2]


def on_files(files: Files, config: MkDocsConfig) -> Files:
    readme = (ROOT / "README.md").read_text("utf-8")
    # Each table of links under "Manual" is a section of the menu, named by its first heading.
    tables = re.findall(r"^\| ([^|]+) \| Covers \|\n((?:\|.*\n)+)", readme, re.MULTILINE)
    manual = [
        {title: re.findall(r"^\| \[[^]]*\]\((?:docs/)?([\w-]+\.md)", rows, re.MULTILINE)} for title, rows in tables
    ]

    generated = {"index.md": readme, "CONTRIBUTING.md": (ROOT / "CONTRIBUTING.md").read_text("utf-8")}
    menu = []
    for title, text in reference.pages().items():
        path = f"reference/{re.sub('[^a-z]+', '-', title.lower())}.md"
        generated[path] = text
        menu.append({title: path})
    for path, text in generated.items():
        files.append(File.generated(config, path, content=text))
    config.nav = [{"Home": "index.md"}, *manual, {"Reference": menu}]
    return files


def on_page_markdown(markdown: str, files: Files, **ignored: object) -> str:
    """Links are written for the repository. One to a file that the site does not hold keeps only its text."""

    def relink(link: re.Match[str]) -> str:
        text, target, anchor = link[1], link[2].removeprefix("../"), link[3]
        page = {"README.md": "index.md"}.get(target, target.removeprefix("docs/"))
        if files.get_file_from_path(page):
            return f"[{text}]({page}{anchor})"
        return text if (ROOT / target).exists() else link[0]

    return re.sub(r"\[([^]]*)\]\(([\w./-]+)(#[^)]*|)\)", relink, markdown)
