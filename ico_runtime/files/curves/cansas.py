"""canSAS XML and NXcanSAS, through sasdata."""

import logging
from pathlib import Path
from typing import Any

import numpy as np

from ..access import one_line
from . import stated
from .curve import Curve, make_curve


def read_cansas(path: Path, entry: int | None, is_hdf5: bool) -> Curve:
    """sasdata converts Q to 1/Å from the unit in the file."""
    try:
        from sasdata.dataloader.readers import cansas_reader, cansas_reader_HDF5
    except ImportError:
        raise ValueError('canSAS files need sasdata; in the project\'s folder, run pip install ".[sas]"') from None
    logging.getLogger("sasdata").addHandler(logging.NullHandler())
    try:
        found = (cansas_reader_HDF5 if is_hdf5 else cansas_reader).Reader().read(str(path))
    except Exception as error:  # its readers raise many kinds
        raise ValueError(f"not readable as canSAS: {one_line(error)[:200]}") from None
    curves: list[Any] = [data for data in found if np.size(getattr(data, "x", [])) > 1]
    if not curves:
        raise ValueError("holds no one-dimensional canSAS curve")
    if entry not in range(len(curves)) and (entry is not None or len(curves) > 1):
        raise ValueError(f"holds {len(curves)} curves; choose one with --entry 0 to {len(curves) - 1}")
    data = curves[entry or 0]
    if data.x_unit != "A^{-1}":
        raise ValueError(f"Q has the unit {data.x_unit!r}, which cannot be converted")
    # A slit's length is passed on as in NIST's text files: as a negative resolution.
    spread = -data.dxl if data.dxl is not None and np.any(data.dxl) else data.dx
    columns = [0 * data.x if column is None else column for column in (data.x, data.y, data.dy, spread)]
    taken = [name for name, column in zip(("Q", "I", "Idev", "Qdev"), columns) if np.any(column)]
    source = f"canSAS {', '.join(taken)}; Q converted to 1/A"
    return make_curve(np.column_stack(columns), "1/A", source, stated.is_per_centimetre(str(data.y_unit), []))
