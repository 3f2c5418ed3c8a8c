import ast
from graphlib import TopologicalSorter

import pytest

from helpers import ROOT


@pytest.mark.parametrize("package", [ROOT / "derive/ico_derive", ROOT / "ico_runtime"], ids=lambda path: path.name)
def test_no_two_folders_import_each_other(package):
    imports = {}
    for path in package.glob("*/**/*.py"):
        folder, *inner = path.relative_to(package).parts
        for node in ast.walk(ast.parse(path.read_text())):
            if isinstance(node, ast.ImportFrom) and node.level == len(inner) + 1:
                names = [node.module.partition(".")[0]] if node.module else [alias.name for alias in node.names]
                imports.setdefault(folder, set()).update(names)
    assert len(list(TopologicalSorter(imports).static_order())) > 5  # it raises at a cycle
