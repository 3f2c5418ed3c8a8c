"""Solution-scattering curves. Files hold Q = 2πq; everything else here holds q."""

import logging
import re
import warnings
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from .. import units
from .access import PathName, blaming, one_line, read_text, replacing
from .columns import labels, read_columns

MAX_BYTES = 20_000_000
_HDF5_SIGNATURE = b"\x89HDF\r\n\x1a\n"
_LENGTHS = {"1/A": r"(?:å|a|ang|angs|angstroe?ms?|ångströms?|\\aa)", "1/nm": r"(?:nm|nanomet(?:er|re)s?)"}
_INVERSE = r"(?:1 ?/ ?{0}(?!\w)|\(/{0}\)|(?<![a-z0-9]){0}(?: ?(?:\^|\*\*) ?[({{]?[-−]1|[-−]1|⁻¹)(?![\d.]))"
# A unit counts only after a name for Q, or at the start of a row of units: a sample may be called A-1.
_LEAD = r"(?:(?<![a-z'])(?:q|s|x|units?|transfer|vector)(?![a-z])[^\n\d]{0,16}?|^\W*(?!a-1))"
_SPREAD = "(?:d|δ|σ|delta|sig|sigma|sd|std|stddev|dev|err|error|errors|uncertainty)"
_LABELS = (
    "q|s|x",
    "iq?|y|int|intensity|counts",
    f"e|{_SPREAD}(?:iq?|y|intensity)?|(?:iq?|y|intensity){_SPREAD}",
    f"{_SPREAD}+[qsx]|[qsx]{_SPREAD}|q?res(?:olution)?q?",
)


@dataclass(frozen=True, eq=False)
class Curve:
    q: np.ndarray  # cycles per nm, ascending
    intensity: np.ndarray
    sigma: np.ndarray | None  # None if the file gives no errors
    resolution: np.ndarray | None  # the standard deviation of q, in its unit
    unit: str  # of Q in the file


def read_saxs(path: PathName, unit: str | None = None, *, entry: int | None = None) -> Curve:
    """Read columns Q, I, then optionally σ(I) and σ(Q); or canSAS XML or NXcanSAS, where `entry` picks one curve.

    `unit` is that of the file's Q, "1/A" or "1/nm". It is needed unless the file states it.
    Rows without a finite Q and I, or with a zero error among others that have one, are dropped with a warning.
    """
    if unit is not None:
        units.q_unit_metres(unit)
    with blaming(path):
        with open(path, "rb") as file:
            is_hdf5 = file.read(8) == _HDF5_SIGNATURE
        text = "" if is_hdf5 else read_text(Path(path), MAX_BYTES)
        if is_hdf5 or "<SASroot" in text[:5000]:
            return _curve(_read_cansas(Path(path), entry, is_hdf5), "1/A", path)
        table, header = read_columns(text)
        stated = _stated_units(header)
        if unit is None and len(stated) != 1:
            cause = "mentions both 1/A and 1/nm" if stated else "does not state the unit of Q"
            raise ValueError(f'the file {cause}; give it: --unit 1/A or --unit 1/nm (in Python, unit="1/A")')
        if unit and stated and unit not in stated:
            warnings.warn(f"{path}: read in {unit} as asked, though its header says {stated.pop()}", stacklevel=2)
        return _curve(_in_order(table, header), unit or stated.pop(), path)


def _in_order(table: np.ndarray, header: str) -> np.ndarray:
    """Q, I, σ(I), σ(Q). Columns are taken by name if Q and I are named, and otherwise as they stand."""
    if table.shape[1] > 6:
        raise ValueError(f"has {table.shape[1]} columns; expected two to six: Q, I, σ(I), σ(Q), …")
    for names in labels(header, table.shape[1]):
        found = [next((i for i, name in enumerate(names) if re.fullmatch(label, name)), None) for label in _LABELS]
        if found[0] is not None and found[1] is not None:
            break
    else:
        return table
    if found[2] is None and found[1] + 1 not in (*found, table.shape[1]):
        found[2] = found[1] + 1
    if found == [0, 1, 2, None] and len(names) > 3:
        warnings.warn(f"the column {names[3]!r} is not taken as the resolution; name it dQ if it is", stacklevel=3)
    return np.column_stack([np.zeros(len(table)) if column is None else table[:, column] for column in found])


def _stated_units(header: str) -> set[str]:
    lines = [line[:500] for line in header.lower().split("\n")]
    return {
        unit
        for unit, length in _LENGTHS.items()
        if any(re.search(_LEAD + _INVERSE.format(length), line) for line in lines)
    }


def _read_cansas(path: Path, entry: int | None, is_hdf5: bool) -> np.ndarray:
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
    return np.column_stack([0 * data.x if column is None else column for column in (data.x, data.y, data.dy, spread)])


def _curve(table: np.ndarray, unit: str, path: PathName) -> Curve:
    table = np.pad(table, [(0, 0), (0, 2)])
    has_errors = (table[:, 2] > 0).any()
    for cause, bad in [
        ("a missing value or a negative Q", lambda rows: ~np.isfinite(rows[:, :2]).all(axis=1) | (rows[:, 0] < 0)),
        ("no positive error", lambda rows: has_errors & ~((rows[:, 2] > 0) & np.isfinite(rows[:, 2]))),
    ]:
        if count := bad(table).sum():
            warnings.warn(f"{path}: dropped {count} of {len(table)} rows with {cause}", stacklevel=3)
            table = table[~bad(table)]
    if len(table) < 2:
        raise ValueError("holds fewer than two usable rows")
    big_q, intensity, sigma, spread = table[np.argsort(table[:, 0], kind="stable"), :4].T
    to_q = units.METRES["nm"] / units.Q_UNITS[unit] / (2 * np.pi)
    spread = np.nan_to_num(spread)
    if np.median(spread - big_q) > 0:
        warnings.warn(f"{path}: the fourth column is larger than Q, so it is not taken as σ(Q)", stacklevel=3)
        spread = 0 * spread
    return Curve(big_q * to_q, intensity, sigma if has_errors else None, spread * to_q if spread.any() else None, unit)


def write_columns(path: PathName, title: str, columns: dict[str, np.ndarray]) -> None:
    """The title goes below the data, so that no unit in a file's name can be taken for that of Q."""
    with replacing(path) as temporary:
        table = np.column_stack(list(columns.values()))
        gap = "," if Path(path).suffix.lower() == ".csv" else "  "
        np.savetxt(temporary, table, "%.12e", gap, header=gap.join(columns), footer=one_line(title), encoding="utf-8")
