"""What the pictures of both commands share. Matplotlib is imported where it is used, since that is slow."""

from pathlib import Path
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from matplotlib.figure import Figure

SUFFIXES = (".png", ".svg", ".pdf")
CREATOR = "ico-scatter"


def new_figure(width: float, height: float) -> "Figure":
    """Make a figure of this size in inches, which needs no display."""
    from matplotlib.figure import Figure

    return Figure(figsize=(width, height), layout="constrained")


def names_us_as_creator(path: Path) -> bool:
    """Tell whether a picture carries the mark that our commands give it."""
    marks = (f"tEXtCreator\0{CREATOR}", f"<dc:title>{CREATOR}</dc:title>", f"/Creator ({CREATOR})")  # as in SUFFIXES
    content = path.read_bytes()
    return any(mark.encode() in content for mark in marks)
