"""Builds the manual into site/, from the same Markdown pages that the repository shows. A warning fails it."""

import re
import shutil
import sys
from pathlib import Path

from sphinx.cmd.build import main as sphinx_build

ROOT = Path(__file__).resolve().parents[1]
SOURCE, SITE = ROOT / "build/site_source", ROOT / "site"
COPIED = ["docs/**/*.md", "docs/images/*", "generated/*.md", "examples/**/*.*", "CITATION.cff", "CHANGELOG.md"]
REFERENCE = ["commands", "derive", "generated", "runtime", "harmonics", "rays"]


def contents(readme: str) -> str:
    """Build the side bar from the README's list of tutorials and its table of pages."""
    sections = {
        "Tutorials": re.findall(r"^\d\. \[.*\]\((.*)\)", readme, re.MULTILINE),
        "Manual": re.findall(r"^\| \[.*?\]\((.*?)\)", readme, re.MULTILINE),
        "Reference": [f"docs/reference/{name}.md" for name in REFERENCE],
        "Formula sheets": [f"generated/{path.name}" for path in sorted(ROOT.glob("generated/*.md"))],
        "Releases": ["CHANGELOG.md"],
    }
    return "".join(
        "\n".join(["", "```{toctree}", ":hidden:", f":caption: {caption}", "", *pages, "```", ""])
        for caption, pages in sections.items()
    )


def gather() -> None:
    """Copy the pages with their paths unchanged, so that their links work both on the site and in the repository."""
    for path in (path for pattern in COPIED for path in ROOT.glob(pattern)):
        copy = SOURCE / path.relative_to(ROOT)
        copy.parent.mkdir(parents=True, exist_ok=True)
        shutil.copy(path, copy)
    readme = (ROOT / "README.md").read_text("utf-8")
    (SOURCE / "index.md").write_text(readme + contents(readme), "utf-8")


if __name__ == "__main__":
    for folder in (SOURCE, SITE):
        shutil.rmtree(folder, ignore_errors=True)
    gather()
    folders = ["-c", str(ROOT / "docs"), "-d", str(SOURCE / ".doctrees"), str(SOURCE), str(SITE)]
    sys.exit(sphinx_build(["-q", "-W", "--keep-going", *folders]))
