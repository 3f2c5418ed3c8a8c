"""Reads a curve from a file of any supported kind."""

import re
from pathlib import Path

import h5py

from ico_common.errors import error_context
from ico_common.warning import naming_warnings

from ...core import units
from ..access import PathName, read_text
from .cansas import read_cansas
from .curve import Curve
from .nxcansas import read_nxcansas
from .roles import Choice
from .text import read_text_curve

MAX_BYTES = 20_000_000


def read_saxs(
    path: PathName, unit: str | None = None, *, entry: int | None = None, columns: Choice | None = None
) -> Curve:
    """Read a solution curve from a text table, canSAS XML or NXcanSAS.

    What the file states is applied, such as a mask, a scaling factor, or an axis that is not Q = 4π sin θ / λ.
    Rows without a finite Q and I, or with a zero error among others that have one, are dropped with a warning.

    Args:
        path: The file.
        unit: That of the file's Q = 2πq, such as "1/A" or "1/nm". It is needed unless the file states it, and
            refused if the file states another.
        entry: Which curve, counted from 0, if the file has several.
        columns: Those of Q, I, and optionally σ(I) and σ(Q), by name or counted from 1, as in "1,2,4". By default they
            are found from the heading and the values.

    Returns:
        A `Curve`, with q in cycles per nm.
    """
    unit = None if unit is None else units.q_unit(unit)
    with error_context(path), naming_warnings(path):
        is_hdf5 = h5py.is_hdf5(path)
        text = "" if is_hdf5 else read_text(Path(path), MAX_BYTES)
        if not is_hdf5 and not re.search(r"<(\w+:)?SASroot\b", text[:5000]):
            return read_text_curve(text, unit, entry, columns)
        if columns is not None:
            raise ValueError("a canSAS file names its own columns, so they cannot be chosen")
        return read_nxcansas(Path(path), unit, entry) if is_hdf5 else read_cansas(text, unit, entry)
