"""The outcome of a comparison: the report of `verify`, with conventions and a picture."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from ico_common.pictures import new_figure

from ..arguments import PathName
from ..verification.report import Report, table
from ..writing import write_picture

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# What lies beyond these is drawn at them. Float64 resolves nothing below the first.
_SMALLEST_SHOWN, _LARGEST_ERROR_SHOWN = 1e-18, 1e3
_ROW_OF_FAILURES = 1e5


class Errors(NamedTuple):
    """The errors at the points of one region, with each point's distance from the region's singular set."""

    distances: np.ndarray
    sizes: np.ndarray


@dataclass(frozen=True, repr=False)
class Comparison(Report):
    """The result of `compare`. It is a `Report`, whose `folder` names the function and the shape.

    Attributes:
        conventions: If the function is right but for some conventions, a sentence that names each.
        tolerance: The largest error that passes, relative to the volume.
    """

    conventions: Sequence[str] = ()
    tolerance: float = 0.0
    _errors: Mapping[str, Errors] = field(default_factory=dict, compare=False)

    def as_dict(self) -> dict[str, Any]:
        """Return the report ready for JSON, where an infinite error becomes null."""
        return super().as_dict() | {"conventions": list(self.conventions), "tolerance": self.tolerance}

    def __str__(self) -> str:
        return f"{table(self.checks, shows_q=True)}\n{self.conclusion()}"

    __repr__ = __str__

    def plot(self, path: PathName | None = None, force: bool = False) -> "Figure":
        """Draw each point's error against its distance from a singular plane, axis or q = 0.

        Args:
            path: A PNG, SVG or PDF file to write. By default nothing is written.
            force: Replaces a file that ico-scatter did not draw.

        Returns:
            The Matplotlib figure. The distance is in cycles per length, times the size of the solid.
        """
        figure = new_figure(8.5, 5)
        axes = figure.add_subplot(xscale="log", yscale="log", title=self.folder.replace("$", r"\$"))
        for region, (distances, sizes) in self._errors.items():
            if np.isfinite(distances).any():
                shown = np.clip(sizes, _SMALLEST_SHOWN, _LARGEST_ERROR_SHOWN)
                heights = np.where(np.isfinite(sizes), shown, _ROW_OF_FAILURES)
                label = "q = 0" if region == "tiny" else region
                axes.plot(np.maximum(distances, _SMALLEST_SHOWN), heights, ".", markersize=4, alpha=0.7, label=label)
        axes.axhline(self.tolerance, color="black", linestyle="--", linewidth=1, label="tolerance")
        ticks = {10.0**power: f"$10^{{{power}}}$" for power in range(-15, 1, 3)}
        smallest = {_SMALLEST_SHOWN: r"$\leq 10^{-18}$"}
        across = smallest | ticks
        upwards = across | {_LARGEST_ERROR_SHOWN: r"$\geq 10^{3}$", _ROW_OF_FAILURES: "NaN"}
        axes.set_xticks(list(across), list(across.values()))
        axes.set_yticks(list(upwards), list(upwards.values()))
        axes.minorticks_off()
        axes.set(xlabel="distance of q from the singular set × size of the solid", ylabel="error / volume")
        axes.set_ylim(_SMALLEST_SHOWN / 5, _ROW_OF_FAILURES * 5)
        figure.legend(loc="outside right upper", markerscale=2.5, frameon=False)
        if path is not None:
            write_picture(figure, Path(path), "ico-derive compare", force)
        return figure
