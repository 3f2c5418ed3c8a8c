"""Ordinary code that goes into generated modules: what is bookkeeping rather than an algorithm over points.

The generator takes what follows the line MARKER. Above it, a file imports from `generated` whatever the module
will define, so that linters and type checkers can read it.
"""

from importlib.resources import files

MARKER = "---- included from here on ----\n"


def source(name: str) -> str:
    """A name without a suffix is a Python file's. One with a folder is a part of the generator that is included too."""
    folder = files(__name__.partition(".")[0] if "/" in name else __name__)
    text = folder.joinpath(name if "." in name else f"{name}.py").read_text(encoding="utf-8")
    return text.split(MARKER, 1)[1].strip("\n")
