"""What the text around a table states of the instrument: its radiation, its wavelength, and a slit."""

import re
from collections.abc import Iterator, Sequence

from ...core import units
from .stated import plain_lines

_RADIATIONS = {
    units.NEUTRONS: r"neutron|\bu?sans\b",
    units.X_RAYS: r"x.?ray|synchrotron|storage ring|free.electron|\bu?saxs\b",
    "electrons": r"^\W*electrons?\W*$",
    "muons": "muon",
    "light": r"visible light|ultraviolet|\buv (?:laser|plasma)|optical laser",
}
_SOURCE = re.compile(
    r"(?<![a-z])(?:(?:radiation|probe|source|technique|instrument)(?:[ _]type)?\W*[:=]|measured with)([^;,]*)"
)
_LINE_START = r"(?:^\W*|; )(?:(?:photon|beam|incident|x-?ray|neutron)[ _])*"
_UNIT_THEN_NUMBER = r" ?(?:[(\[]([^()\[\]]*)[)\]])?(?: of)?[\s:=]*(\d+\.?\d*(?:e[-+]?\d+)?) ?([^\s,;(]*)"
_ANTON_PAAR_SETTING = re.compile(
    r'<value key="name">(\w+)</value>\s*<value key="value">([^<]*)</value>\s*'
    r'<value key="stddev">[^<]*</value>\s*<value key="unit">([^<]*)<'
)
_DESMEARED = re.compile(r"(?<!not )(?<!un)de-?smeared(?!\W*(?:no|false|0)\b)")
_LONGEST_WAVELENGTH = 5e-8  # m; a longer one is that of a lamp or a laser beside the beam


def radiation_in(text: str) -> str:
    """Name the first kind of radiation in a source's description. It is empty if that names none."""
    matches = {kind: re.search(pattern, units.plain(text)) for kind, pattern in _RADIATIONS.items()}
    return min(((match.start(), kind) for kind, match in matches.items() if match), default=(0, ""))[1]


def radiation(lines: Sequence[str]) -> str:
    """Find the radiation in a statement such as "Radiation: neutron". It is empty unless just one is given."""
    found = {radiation_in(match[1]) for line in plain_lines(lines) for match in _SOURCE.finditer(line)} - {""}
    found = found & {units.NEUTRONS, units.X_RAYS} or found
    return found.pop() if len(found) == 1 else ""


def _settings(lines: Sequence[str], name: str) -> Iterator[tuple[float, str]]:
    """Yield each positive number that follows the name, with the unit that stands before or after it."""
    from_xml = [" ".join(parts) for parts in _ANTON_PAAR_SETTING.findall("\n".join(lines))]
    pattern = re.compile(name + _UNIT_THEN_NUMBER)
    for match in filter(None, map(pattern.search, plain_lines([*lines, *from_xml]))):
        if float(match[2]):
            yield float(match[2]), match[1] or match[3]


def wavelength(lines: Sequence[str]) -> float | None:
    """Find the wavelength in metres, if just one is given with its unit, or else just one photon energy."""
    of_lengths = {
        number * units.LENGTHS[unit]
        for number, spelling in _settings(lines, f"{_LINE_START}(?:wavelength|lambda|λ)")
        if (unit := units.named(spelling, units.LENGTHS))
    }
    of_energies = {
        units.PLANCK_TIMES_C / (number * units.ENERGIES[unit])
        for number, spelling in _settings(lines, f"{_LINE_START}energy")
        if (unit := units.named(spelling, ("eV", "keV")))
    }
    for candidates in (of_lengths, of_energies):
        if found := [length for length in candidates if length < _LONGEST_WAVELENGTH]:
            return found[0] if len(found) == 1 else None
    return None


def slit_length(lines: Sequence[str], q_unit: str) -> float:
    """Find the length of a slit that smears the curve, in the unit of Q. One in mm only shapes the beam."""
    if any(map(_DESMEARED.search, plain_lines(lines))):
        return 0.0
    for number, spelling in _settings(lines, r"slit[ _-]?(?:length|height)"):
        for unit in units.q_units_in(spelling):
            return number * units.INVERSE_LENGTHS[q_unit] / units.INVERSE_LENGTHS[unit]
    return 0.0
