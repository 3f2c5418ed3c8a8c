"""Runs the examples of each page, in order, in a folder of their own."""

import os
import re
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
from click.testing import CliRunner
from matplotlib.image import imread

import ico_derive.cli
import ico_runtime.cli
from helpers import ROOT

COMMANDS = {"ico": ico_runtime.cli.main, "ico-derive": ico_derive.cli.main}
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page):
    return re.findall(r"^```(sh|python|toml)\n(.*?)^```", page.read_text(), re.DOTALL | re.MULTILINE)


@pytest.mark.parametrize("page", [page for page in PAGES if blocks(page)], ids=lambda page: page.stem)
def test_examples_run(page, tmp_path, monkeypatch, capsys):
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(tmp_path)
    names = {}
    for language, code in blocks(page):
        if language == "toml":
            Path(code.splitlines()[0].removeprefix("# ")).write_text(code)
        elif language == "python":
            exec(code, names)
            assert bool(capsys.readouterr().out) == ("print(" in code)
        else:
            for program, *arguments in map(shlex.split, code.splitlines()):
                result = CliRunner().invoke(COMMANDS[program], arguments, catch_exceptions=False)
                assert result.exit_code == 0, result.output


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_links_lead_somewhere(page):
    targets = re.findall(r'\]\(([^)#]+)|src="([^"]+)', page.read_text())
    assert [target for target in map("".join, targets) if not (page.parent / target).exists()] == []


def test_the_papers_figures(tmp_path):
    subprocess.run([sys.executable, ROOT / "examples/paper_figures.py", tmp_path], check=True, env=os.environ)
    assert all(imread(tmp_path / f"figure_{number}.png").std() > 0.1 for number in (7, 9))
