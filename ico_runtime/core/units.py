"""Units and physical constants, where files and commands meet the unit-free models.

One table of spellings serves headers, footers, attributes, options and particle files, in any letter case.
"""

import re
import unicodedata
from collections.abc import Iterable

from scipy import constants

from ico_common.warning import InputWarning, warn

ELECTRON_RADIUS = constants.value("classical electron radius")  # m
ELECTRONVOLT = constants.e  # J
PLANCK_TIMES_C = constants.h * constants.c  # J·m

LENGTHS = {"A": 1e-10, "nm": 1e-9, "um": 1e-6, "mm": 1e-3, "cm": 1e-2, "m": 1.0}  # in metres
ENERGIES = {"eV": ELECTRONVOLT, "keV": 1e3 * ELECTRONVOLT, "J": 1.0}  # in joules
METRES = {name: LENGTHS[name] for name in ("A", "nm", "um")}  # the units of a particle
Q_UNITS = {f"1/{name}": length for name, length in METRES.items()}  # the length that each is the inverse of
INVERSE_LENGTHS = {f"1/{name}": length for name, length in LENGTHS.items()}
X_RAYS, NEUTRONS = "X-rays", "neutrons"

_METRE = "met(?:er|re)s?"
# Patterns for text that `plain` has been through.
_SPELLINGS = {
    "A": "[aå]ngstr(?:o|oe|ö)ms?|[aå]ngs?|aa|å|a",
    "nm": f"nano{_METRE}|n_?m",
    "um": f"micro{_METRE}|microns?|[uμ]_?m|mu ?m",
    "mm": f"milli{_METRE}|m_?m",
    "cm": f"centi{_METRE}|c_?m",
    "m": f"{_METRE}|(?<![nuμmc]_)(?<!mu )m",
    "eV": "electron ?volts?|ev",
    "keV": "kiloelectron ?volts?|kev",
    "J": "joules?|j",
}
_INVERSE_BEFORE = r"(?:1 ?/ ?|(?<![a-z0-9)])/ ?|(?:inverse|inv|reciprocal|per)[ _.]?)"
_INVERSE_AFTER = r"(?: ?(?:\^|\*\*)? ?(?:-1|\(-1\))|[ _]?inv(?:erse)?)"


def plain(text: str) -> str:
    """Return the text in lower case, without superscripts and without TeX's or HTML's markup."""
    text = unicodedata.normalize("NFKC", text).casefold()
    text = re.sub("[−–‑]", "-", text)
    return re.sub(r"\\(?:mathrm|mathring|text|rm|,)|</?sup>|[${}\\]", "", text)


def inverse_pattern(length: str) -> str:
    """Return a regular expression that matches the inverse of this length unit in `plain` text."""
    name = f"(?:{_SPELLINGS[length]})"
    before = f"{_INVERSE_BEFORE}{name}(?![\\w^])"
    after = f"(?<![a-z0-9]){name}{_INVERSE_AFTER}(?![a-z\\d]|\\.\\d)"
    return f"(?:{before}|{after})"


def named(text: str, choices: Iterable[str]) -> str | None:
    """Return the unit among the choices that the text spells, or None."""
    spelling = plain(text).strip(" .()[]")
    return next((unit for unit in choices if re.fullmatch(_SPELLINGS[unit], spelling)), None)


def q_units_in(text: str, lengths: Iterable[str] = METRES) -> list[str]:
    """List the inverses of these lengths that a short text mentions."""
    spelling = plain(text)
    return [f"1/{length}" for length in lengths if re.search(inverse_pattern(length), spelling)]


def per_centimetre(unit: str) -> float:
    """Return the factor that turns an intensity in this unit into 1/cm. It is 1 if the unit is not absolute."""
    return LENGTHS["cm"] / INVERSE_LENGTHS.get(unit, LENGTHS["cm"])


def length_unit(text: str) -> str:
    """Convert any spelling of a length unit to "A", "nm" or "um"."""
    unit = named(text, METRES)
    if unit is None:
        raise ValueError(f"unit must be one of {', '.join(METRES)}, not {text!r}")
    return unit


def q_unit(text: str) -> str:
    """Convert any spelling of a unit of Q to "1/A", "1/nm" or "1/um"."""
    spelling = plain(str(text)).strip(" []")
    for length in METRES:
        if re.fullmatch(rf"\(?{inverse_pattern(length)}\)?", spelling):
            return f"1/{length}"
    raise ValueError(f'unit must be "1/A", "1/nm" or "1/um", not {text!r}')


def metres(unit: str) -> float:
    """Return the size of a particle's length unit in metres."""
    return METRES[length_unit(unit)]


def q_unit_metres(unit: str) -> float:
    """Return the length, in metres, whose inverse is this unit of Q."""
    return Q_UNITS[q_unit(unit)]


def photon_wavelength(electronvolts: float) -> float:
    """Convert a photon energy in eV to a wavelength in metres."""
    return float(PLANCK_TIMES_C / (electronvolts * ELECTRONVOLT))


def photon_electronvolts(wavelength: float) -> float:
    """Convert a wavelength in metres to a photon energy in eV."""
    return float(PLANCK_TIMES_C / (wavelength * ELECTRONVOLT))


PHOTON_WAVELENGTHS = (2e-13, 2e-6)  # m; a value outside is in another unit, or is the energy of a whole pulse
# In metres or eV: wider than any X-ray beamline, and narrow enough to catch the next unit up or down.
_USUAL = {
    "energy": (20, 3e5, "eV"),
    "wavelength": (4e-12, 6e-8, "nm"),
    "distance": (1e-3, 35, "m"),
    "pixel size": (1e-6, 1e-2, "m"),
}


def warn_if_unusual(quantity: str, value: float, origin: str) -> None:
    """Warn about a value, in metres or eV, that suggests a mistaken unit."""
    low, high, unit = _USUAL[quantity]
    if not low <= value <= high:
        shown = value / LENGTHS.get(unit, 1)
        warn(InputWarning(f"{origin} is {shown:g} {unit}, which is unusual; was another unit meant?"))
