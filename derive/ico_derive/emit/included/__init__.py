"""The runtime support of generated modules: hand-written bookkeeping that the generator copies into them.

The generator takes what follows the line MARKER. Above it, a file imports from `generated` whatever the module
will define, so that linters and type checkers can read it.
"""

from importlib.resources import files

MARKER = "---- included from here on ----\n"


def source(name: str) -> str:
    """Return the text of a file after its marker.

    A name without a suffix is a Python file's, and one with a folder is a path within `ico_derive`.
    """
    folder = files(__name__.partition(".")[0] if "/" in name else __name__)
    text = folder.joinpath(name if "." in name else f"{name}.py").read_text(encoding="utf-8")
    return text.split(MARKER, 1)[1].strip("\n")
