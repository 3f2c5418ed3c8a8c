"""Reads the XML format canSAS1d."""

from xml.etree import ElementTree
from xml.etree.ElementTree import Element

import numpy as np

from .cansas_columns import Column, Columns, beam_of, chosen_entry, converted, curve_of, detector_slit
from .curve import Curve


def _number(element: Element, name: str) -> Column:
    """Read one element as a column of one value. An empty element is a missing value."""
    text = (element.text or "").strip()
    try:
        return Column(name, np.array([float(text or "nan")]), element.get("unit", ""))
    except ValueError:
        raise ValueError(f"{name} holds {text[:40]!r}, which is no number") from None


def _column(points: list[Element], name: str, absent: float = np.nan) -> Column | None:
    """Gather one quantity, in the unit of the first point that has it."""
    elements = [point.find(f"{{*}}{name}") for point in points]
    cells = [None if element is None else _number(element, name) for element in elements]
    first = next((cell for cell in cells if cell and np.isfinite(cell.values[0])), None)
    if first is None:
        return None
    values = [absent if cell is None else converted(cell, first.unit)[0] for cell in cells]
    return Column(name, np.array(values), first.unit)


def _setting(entry: Element, group: str, name: str) -> Column | None:
    element = entry.find(f"{{*}}SASinstrument/{{*}}{group}/{{*}}{name}")
    return None if element is None else _number(element, name)


def _columns(entry: Element, points: list[Element]) -> Columns:
    big_q, intensity = _column(points, "Q"), _column(points, "I")
    if big_q is None or intensity is None:
        raise ValueError(f"no point has a value of {'Q' if big_q is None else 'I'}")
    resolution = _column(points, "Qdev", absent=0)
    slit = [column for name in ("dQl", "dQw") if (column := _column(points, name, absent=0))]
    has_point_smearing = any(np.nan_to_num(column.values).any() for column in (resolution, *slit) if column)
    if not has_point_smearing:
        slit = detector_slit(_setting(entry, "SASdetector", "slit_length"))
    return Columns(big_q, intensity, _column(points, "Idev"), resolution, slit)


def read_cansas(text: str, unit: str | None, entry: int | None) -> Curve:
    """Read one of the file's curves, which are counted through all its entries."""
    try:
        root = ElementTree.fromstring(text.lstrip())
    except ElementTree.ParseError as error:
        raise ValueError(f"not readable as canSAS: {error}") from None
    curves = [
        (holder, points)
        for holder in root.iterfind("{*}SASentry")
        for data in holder.iterfind("{*}SASdata")
        if len(points := data.findall("{*}Idata")) > 1
    ]
    holder, points = curves[chosen_entry(len(curves), entry)]
    words = [holder.findtext(f"{{*}}SASinstrument/{{*}}SASsource/{{*}}{name}", "") for name in ("probe", "radiation")]
    return curve_of(_columns(holder, points), beam_of(words, _setting(holder, "SASsource", "wavelength")), unit)
