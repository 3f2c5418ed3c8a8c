"""What the self-contained HTML reports share. Their text is in the folder `templates`."""

import base64
import io
from collections.abc import Iterable
from typing import Any

import jinja2
import numpy as np
from matplotlib.colors import SymLogNorm
from matplotlib.figure import Figure

from ...files.access import PathName
from ...files.frames import Shots
from ...files.outputs import marked

_DOTS_PER_INCH = 90


def _png_in_base64(figure: Figure) -> str:
    buffer = io.BytesIO()
    figure.savefig(buffer, format="png", dpi=_DOTS_PER_INCH)
    return base64.b64encode(buffer.getvalue()).decode()


def frame_name(shots: Shots, number: int) -> str:
    source, frame = shots.origin(number)
    return f"Frame {frame} of {source.name}" if shots.paths[1:] else f"Frame {frame}"


def frame_beside_fit(pictures: Iterable[np.ndarray], edges: list[float], unit: str) -> Figure:
    """Draw the photons, the fit and the residuals, with NaN for no pixel. `edges` are the ends of Qx and then Qy."""
    counts, expected, residuals = pictures
    figure = Figure(figsize=(11, 3.3), layout="constrained")
    brightness = {"norm": SymLogNorm(1, vmin=0, vmax=max(np.nanmax(counts), 10)), "cmap": "viridis"}
    panels = [
        ("photons", counts, brightness),
        ("fit", expected, brightness),
        ("residual, in standard deviations", residuals, {"vmin": -5, "vmax": 5, "cmap": "RdBu_r"}),
    ]
    for axes, (title, picture, style) in zip(figure.subplots(1, 3), panels):
        figure.colorbar(axes.imshow(picture, origin="lower", extent=edges, interpolation="nearest", **style))
        axes.set(title=title, xlabel=f"Qx (1/{unit})")
    return figure


def write_page(path: PathName, template: str, **values: Any) -> None:
    """Fill the template of this name with the values, which are escaped, and write it to `path`."""
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader(__package__), autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True
    )
    environment.filters["png"] = _png_in_base64
    with marked(path) as (temporary, mark):
        page = environment.get_template(f"{template}.html.j2").render(mark=mark, **values)
        temporary.write_text(page, encoding="utf-8", errors="replace")
