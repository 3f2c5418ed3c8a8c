"""The parts of a self-contained HTML report. All text is escaped here."""

import base64
import html
import io
from collections.abc import Iterable, Mapping

import numpy as np
from matplotlib.colors import SymLogNorm
from matplotlib.figure import Figure

from ...files.access import PathName
from ...files.frames import Shots
from ...files.outputs import marked

_STYLE = (
    "body{font-family:sans-serif;max-width:62em;margin:2em auto;padding:0 1em}img{max-width:100%}"
    "table{border-collapse:collapse;margin:1em 0}td,th{padding:.2em 1em;border-bottom:1px solid #ccc;text-align:right}"
    ".warning{background:#fde3e0;border-left:.4em solid #c0392b;padding:.6em 1em}"
)


def heading(text: str, level: int = 2) -> str:
    return f"<h{level}>{html.escape(text)}</h{level}>"


def paragraph(text: str) -> str:
    return f"<p>{html.escape(text)}</p>"


def warning(text: str) -> str:
    return f'<p class="warning">{html.escape(text)}</p>'


def image(figure: Figure, description: str) -> str:
    buffer = io.BytesIO()
    figure.savefig(buffer, format="png", dpi=90)
    picture = base64.b64encode(buffer.getvalue()).decode()
    return f'<img alt="{html.escape(description)}" src="data:image/png;base64,{picture}">'


def table(counts: Mapping[str, int]) -> str:
    heads = "".join(f"<th>{html.escape(name)}</th>" for name in counts)
    return f"<table><tr>{heads}</tr><tr>{''.join(f'<td>{count}</td>' for count in counts.values())}</tr></table>"


def glossary(meanings: Mapping[str, str]) -> str:
    entries = (f"<li><b>{html.escape(term)}:</b> {html.escape(meaning)}</li>" for term, meaning in meanings.items())
    return f"<ul>{''.join(entries)}</ul>"


def frame_name(shots: Shots, number: int) -> str:
    source, place = shots.origin(number)
    return f"Frame {place} of {source.name}" if shots.paths[1:] else f"Frame {place}"


def frame_beside_fit(pictures: Iterable[np.ndarray], edges: list[float], unit: str) -> Figure:
    """From the photons, the fit and the residuals, with NaN for no pixel. `edges` are the ends of Qx, then of Qy."""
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


def write_page(path: PathName, title: str, parts: Iterable[str]) -> None:
    head = f'<meta charset="utf-8"><title>{html.escape(title)}</title><style>{_STYLE}</style>'
    with marked(path) as (temporary, mark):
        lines = [f'<!doctype html><html lang="en"><!-- {mark} -->{head}', heading(title, 1), *parts, "</html>"]
        temporary.write_text("\n".join(lines), encoding="utf-8", errors="replace")
