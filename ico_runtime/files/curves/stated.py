"""What the text around a table states: the units of Q and I, and the wavelength."""

import re
from collections.abc import Sequence

from ...core import units

_LONGEST_STATEMENT = 500  # characters
# A unit counts only after a name for Q, or at the start of a row of units: a sample may be called A-1.
_AFTER_Q = r"(?:(?<![a-z'])(?:q|s|x|units?|transfer|vector)(?![a-z])[^\n\d]{0,16}?|^\W*(?!a-1))"
_DECLARATION = re.compile(r"(?<![a-z])(?:angular|q|s|x|radial)[ _-]?(?:axis[ _-]?)?units?\W{1,4}?(1?[^\d,;\"]+1?)")
_ANTON_PAAR_AXIS = re.compile(r'<column key="X">\s*<value key="unit">([^<]{1,20})<')
_WAVELENGTH = re.compile(r"^\W*(?:wavelength|lambda|λ)\s*[:=]?\s*(\d[\d.]*(?:e[-+]?\d+)?)\s*([^\W\d]+)\s*$")
_HALF_CONVENTION = re.compile(r"(?<![a-z])[sq] ?= ?2 ?\*? ?sin")


def _plain_lines(lines: Sequence[str]) -> list[str]:
    return [units.plain(line[:_LONGEST_STATEMENT]) for line in lines]


def _declared(lines: Sequence[str]) -> set[str]:
    """Outright statements, as in "angular-unit: nanometer", where a length stands for its inverse."""
    spellings = [match[1] for line in _plain_lines(lines) if (match := _DECLARATION.search(line))]
    spellings += _ANTON_PAAR_AXIS.findall("\n".join(lines))
    found = {unit for spelling in spellings for unit in units.q_units_in(spelling)}
    lengths = (units.named(spelling.strip(" :=\"'"), units.METRES) for spelling in spellings)
    return found | {f"1/{length}" for length in lengths if length}


def _mentioned(lines: Sequence[str]) -> set[str]:
    """Every unit in a line that gives one for Q, since it may tell of a conversion."""
    pattern = re.compile(f"{_AFTER_Q}(?:{'|'.join(map(units.inverse_pattern, units.METRES))})")
    return {unit for line in _plain_lines(lines) if pattern.search(line) for unit in units.q_units_in(line)}


def name_units(name: str) -> list[str]:
    """Also as R rewrites a name: "q (1/A)" becomes "q..1.A."."""
    return units.q_units_in(re.sub(r"\.\.1\.(\w+)\.$", r" 1/\1", name))


def q_units(q_name: str, header: Sequence[str], footer: Sequence[str]) -> set[str]:
    """Every unit that the file gives for Q. Passing mentions count only if nothing firmer does."""
    firm = {*name_units(q_name), *_declared([*header, *footer])}
    return firm or _mentioned(header)


def is_per_centimetre(name: str, header: Sequence[str]) -> bool:
    """From the intensity's name, or a line that gives its unit. With a factor, or per concentration, it is not."""
    unit = rf"{units.inverse_pattern('cm')}(?! ?[/*·]| ?(?:per|ml|mg))"
    if re.search(r"10 ?(\^|\*\*|-)|\de-?\d|a\.? ?u\b|arb", units.plain(name)):
        return False
    said = re.compile(rf"(?<![a-z])(?:i|i ?\([qs]\)|intensity)(?: units?)?\W{{0,4}}(?:in )?{unit}")
    return bool(re.search(unit, units.plain(name))) or any(map(said.search, _plain_lines(header)))


def wavelength(lines: Sequence[str]) -> float | None:
    """In metres, if just one is given with its unit."""
    found = set()
    for line in _plain_lines(lines):
        if (match := _WAVELENGTH.match(line)) and (unit := units.named(match[2], units.LENGTHS)):
            found.add(float(match[1]) * units.LENGTHS[unit])
    return found.pop() if len(found) == 1 else None


def lacks_two_pi(lines: Sequence[str]) -> bool:
    """Whether the axis is defined as 2 sin θ / λ."""
    return any(map(_HALF_CONVENTION.search, _plain_lines(lines)))
