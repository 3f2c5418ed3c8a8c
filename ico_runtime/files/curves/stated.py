"""What the text around a table states: the units of Q and I."""

import math
import re
from collections.abc import Sequence

from ...core import units

_LONGEST_STATEMENT = 500  # characters
# A unit counts only after a name for Q, or at the start of a row of units: a sample may be called A-1.
_AFTER_Q = r"(?:(?<![a-z'])(?:q|s|x|units?|transfer|vector)(?![a-z])[^\n\d]{0,16}?|^\W*(?!a-1))"
_DECLARATION = re.compile(r"(?<![a-z])(?:angular|q|s|x|radial)[ _-]?(?:axis[ _-]?)?units?\W{1,4}?(1?[^\d,;\"]+1?)")
_ANTON_PAAR_AXIS = re.compile(r'<column key="X">\s*<value key="unit">([^<]{1,20})<')

_STERADIAN = re.compile(r"[ */·.]*(?<![a-z])(?:sr|sterad(?:ian)?)(?:\^?-1)?(?![a-z])")
_AREA_PER_VOLUME = re.compile(r"(?<![a-z])([cm]?m)\^?2 ?/ ?\1\^?3")
POWER_OF_TEN = r"10 ?(?:\^|\*\*|-)|\de-?\d"
_ARBITRARY = r"(?<![a-z])(?:a\.? ?u\b|arb|rel\b|relative|cps|counts|electrons)"
_PER_CONCENTRATION = r"(?:/|per|[1m)][ *·]) ?\(?(?:mg|ml|g|l|mol|c|conc\w*)(?![a-z])"
_NOT_ABSOLUTE = re.compile(f"{POWER_OF_TEN}|{_ARBITRARY}|{_PER_CONCENTRATION}")
_IN_BRACKETS = r"\((?:[^()]|\([^()]*\))*\)|\[[^\]]*\]"
_INTENSITY_LINE = re.compile(
    r"(?<![a-z])(?:i ?\([qs]\)|intensity|i)(?: is)?(?: in| on)?(?: absolute)?(?:[ _]units?| scale)?[ :=_]{0,4}(?:in )?"
    rf"((?:{_IN_BRACKETS})(?: ?/ ?\([^()]*\))?|(?<=[ :=_])(?:1 ?/|/|[cm]?m\b|a\.? ?u\b|arb)[^,;|\t]*)"
)
SIGMAS_IN_WIDTH = {"fwhm": math.sqrt(8 * math.log(2)), "hwhm": math.sqrt(2 * math.log(2))}  # of a Gaussian


def plain_lines(lines: Sequence[str]) -> list[str]:
    return [units.plain(line[:_LONGEST_STATEMENT]) for line in lines]


def _declared(lines: Sequence[str]) -> set[str]:
    """Find explicit statements of the unit, as in "angular-unit: nanometer", where a length stands for its inverse."""
    spellings = [match[1] for line in plain_lines(lines) if (match := _DECLARATION.search(line))]
    spellings += _ANTON_PAAR_AXIS.findall("\n".join(lines))
    found = {unit for spelling in spellings for unit in units.q_units_in(spelling, units.LENGTHS)}
    lengths = (units.named(spelling.strip(" :=\"'"), units.METRES) for spelling in spellings)
    return found | {f"1/{length}" for length in lengths if length}


def _mentioned(lines: Sequence[str]) -> set[str]:
    """Find every unit in each line that gives one for Q, since such a line may describe a conversion."""
    pattern = re.compile(f"{_AFTER_Q}(?:{'|'.join(map(units.inverse_pattern, units.METRES))})")
    return {unit for line in plain_lines(lines) if pattern.search(line) for unit in units.q_units_in(line)}


def name_units(name: str) -> list[str]:
    """List the units in a column's name, also as R rewrites it: "q (1/A)" becomes "q..1.A."."""
    return units.q_units_in(re.sub(r"\.\.1\.(\w+)\.$", r" 1/\1", name), units.LENGTHS)


def q_units(q_name: str, header: Sequence[str], footer: Sequence[str]) -> set[str]:
    """Find every unit that the file gives for Q. Passing mentions count only if there is no explicit statement."""
    firm = {*name_units(q_name), *_declared([*header, *footer])}
    return firm or _mentioned(header)


def absolute_unit(text: str) -> str:
    """Spell a unit of one over a length as in "1/cm", with or without steradians. Any other gives an empty text."""
    spelling = _AREA_PER_VOLUME.sub(r"1/\1", _STERADIAN.sub("", units.plain(text)))
    spelling = re.sub(r"[()\[\]]", "", spelling).strip()
    return next((f"1/{name}" for name in units.LENGTHS if re.fullmatch(units.inverse_pattern(name), spelling)), "")


def _intensity_unit_in(text: str) -> str:
    """Return the unit at the start of a text that follows a name for the intensity. Other words give an empty text."""
    text = text.strip().partition("  ")[0]
    if _NOT_ABSOLUTE.search(text):
        return text[1:-1] if re.fullmatch(_IN_BRACKETS, text) else text
    return absolute_unit(text) or absolute_unit(re.split(r" (?![^a-z]|sr|[cm]?m\b)", text)[0])


def intensity_unit(name: str, header: Sequence[str]) -> str:
    """Find the intensity's unit in its name, or else in a line of the header. It is empty if none is stated."""
    spelling = re.sub(r"\([qs]\)", "", units.plain(name))
    if _NOT_ABSOLUTE.search(after_name := re.sub(r"^[a-z]*[ _]*", "", spelling)):
        return _intensity_unit_in(" ".join(after_name.split()))
    if found_units := name_units(_AREA_PER_VOLUME.sub(r"1/\1", re.sub(r"1? ?/ ?\(", " 1/", spelling))):
        return found_units[0]
    matches = (match for line in plain_lines(header) for match in _INTENSITY_LINE.finditer(line))
    # With a number after it, the unit is that of a monitor or the like.
    mentions = (match[1] for match in matches if not re.match(r" ?[:=] ?\d", match.string[match.end() :]))
    found = {_intensity_unit_in(text) for text in mentions} - {"", *units.Q_UNITS}
    return " or ".join(sorted(found))
