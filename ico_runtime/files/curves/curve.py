"""The measured curve that every reader returns."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ico_common.warning import InputWarning, warn

from ...core import units


@dataclass(frozen=True, eq=False)
class Curve:
    """A measured solution curve. Each array has one entry for each point.

    Attributes:
        q: Ascending magnitudes in cycles per nm.
        intensity: In 1/cm if it is absolute, and otherwise in the file's unit.
        sigma: The intensity's standard deviation, or None if the file gives no errors.
        resolution: The standard deviation of q in cycles per nm, or None. It is negative where the smearing is not
            Gaussian, as with a slit.
        unit: That of Q in the file.
        source: One line that says what was taken from the file.
        is_absolute: Whether the file says that its intensity is a cross section per volume, as in 1/cm or 1/m.
        intensity_unit_in_file: The unit that the file states for its intensity. It is empty if it states none.
        radiation: "X-rays", "neutrons", or the file's word for another kind. It is empty if the file states none.
        wavelength: In nm, or None unless the file states just one.
    """

    q: np.ndarray
    intensity: np.ndarray
    sigma: np.ndarray | None
    resolution: np.ndarray | None
    unit: str
    source: str = ""
    is_absolute: bool = False
    intensity_unit_in_file: str = ""
    radiation: str = ""
    wavelength: float | None = None

    @property
    def intensity_unit(self) -> str:
        """The unit of `intensity` and `sigma`. It is empty if the file states none."""
        return "1/cm" if self.is_absolute else self.intensity_unit_in_file


class Beam(NamedTuple):
    """What a file states of its radiation."""

    radiation: str
    wavelength: float | None  # in metres


def chosen_q_unit(in_file: set[str], asked: str | None) -> str:
    """Decide the unit of Q. An option only fills in what the file leaves out."""
    if asked and in_file and asked not in in_file:
        raise ValueError(f"the file gives Q in {' or '.join(sorted(in_file))}, but the unit {asked} was asked for")
    if not asked and len(in_file) != 1:
        cause = f"mentions both {' and '.join(sorted(in_file))}" if in_file else "does not state the unit of Q"
        raise ValueError(f'the file {cause}; give it: --unit 1/A or --unit 1/nm (in Python, unit="1/A")')
    return asked or min(in_file)


def _dropped(table: np.ndarray, bad: np.ndarray, cause: str) -> np.ndarray:
    if bad.any():
        warn(InputWarning(f"dropped {bad.sum()} of {len(table)} rows with {cause}"))
    return table[~bad]


def _usable_rows(table: np.ndarray) -> np.ndarray:
    """Keep the rows that can be fitted, in the order of Q."""
    is_usable = np.isfinite(table[:, :2]).all(axis=1) & (table[:, 0] >= 0)
    table = _dropped(table, ~is_usable, "a missing value or a negative Q")
    has_error = np.isfinite(table[:, 2]) & (table[:, 2] > 0)
    if has_error.any():
        table = _dropped(table, ~has_error, "no positive error")
    has_resolution = np.isfinite(table[:, 3])
    if table[has_resolution, 3].any():
        table = _dropped(table, ~has_resolution, "a missing resolution")
    if len(table) < 2:
        raise ValueError("holds fewer than two usable rows")
    if (distinct := len(np.unique(table[:, 0]))) < max(len(table) / 2, 2):
        raise ValueError(f"has only {distinct} different values of Q in {len(table)} rows; keep one curve a file")
    return np.nan_to_num(table[np.argsort(table[:, 0], kind="stable")], posinf=0, neginf=0)


def make_curve(table: np.ndarray, q_unit: str, intensity_unit: str, beam: Beam, source: str) -> Curve:
    """Make a curve of the four columns Q, I, σ(I) and σ(Q), with zeros for one that is absent."""
    big_q, intensity, sigma, spread = _usable_rows(table).T
    nanometre = units.LENGTHS["nm"]
    to_q = nanometre / units.INVERSE_LENGTHS[q_unit] / (2 * np.pi)
    to_absolute = units.per_centimetre(intensity_unit)
    remarks = [source, f"I in {intensity_unit}" * bool(intensity_unit), beam.radiation]
    remarks += [f"wavelength {beam.wavelength / nanometre:.4g} nm"] if beam.wavelength else []
    return Curve(
        q=big_q * to_q,
        intensity=intensity * to_absolute,
        sigma=sigma * to_absolute if (sigma > 0).any() else None,
        resolution=spread * to_q if spread.any() else None,
        unit=q_unit if q_unit in units.Q_UNITS else "1/nm",
        source="; ".join(filter(None, remarks)),
        is_absolute=intensity_unit in units.INVERSE_LENGTHS,
        intensity_unit_in_file=intensity_unit,
        radiation=beam.radiation,
        wavelength=beam.wavelength and beam.wavelength / nanometre,
    )
