"""Finds the line that names a table's columns."""

import re
from collections.abc import Iterator, Sequence

from ...core import units
from .cells import LONGEST_LINE, is_number, split
from .names import Name, Role, is_unit, read_name

_LINES_SEARCHED = 6  # a heading may have units, rules and a count of rows below it
_AXES = (Role.Q, Role.ANGLE, Role.OTHER_AXIS, Role.TRANSFORMED)
_STATISTIC = re.compile(r"[|,;\s]*(?:chi\S*|χ\S*) ?[=:].*", re.IGNORECASE)  # ATSAS ends its headings with one
_DEFINED_AXIS = re.compile(r"^(?:([qsQS]) ?= ?)?[\d piπ*·]{0,8}sin[^\t,;/]{1,9}/ ?(?:lambda|λ)(?= ?[(\[\t])")
_TWO_WORDS = re.compile(r"\b(?:([IJ]) (EXP|REG)|((?i:std\.?|standard)) ((?i:dev\S*|error)))\b")


def _words(text: str) -> list[str]:
    """Split at spaces, with each unit joined to its name."""
    names: list[str] = []
    for word in split(_TWO_WORDS.sub(lambda match: match[0].replace(" ", "_"), " ".join(text.split())), " "):
        is_open = bool(names) and any(names[-1].count(pair[0]) > names[-1].count(pair[1]) for pair in ("()", "[]"))
        if names and word and (is_open or is_unit(word) or names[-1].endswith("/")):
            names[-1] += f" {word}"
        else:
            names.append(word)
    return names


def _splittings(line: str) -> Iterator[list[str]]:
    text = _STATISTIC.sub("", line[:LONGEST_LINE]).lstrip("#%!/ \ufeff")
    text = re.sub(r"^(?:the )?(?:\d+ )?columns?(?: are ?:?|:)[ |]*", "", text, flags=re.IGNORECASE)
    text = _DEFINED_AXIS.sub(lambda match: match[1] or "s", text)
    quote = "'" if text.startswith("'") else '"'
    for delimiter in "\t;,|":
        if delimiter in text:
            cells = split(text.rstrip(f" \t{delimiter}"), delimiter, quote)
            yield cells
            if not cells[0]:  # the comment sign may have had a cell to itself
                yield cells[1:]
    yield re.split(r"\s{2,}", text.strip())
    yield _words(text)


def _is_heading(names: Sequence[Name]) -> bool:
    """Return whether these names form a heading. A title may hold an "x" or an "I", so a lone name must come first."""
    roles = [name.role for name in names if name.text]
    known = [role for role in roles if role != Role.UNKNOWN]
    if Role.INTENSITY in known and len(known) > 1:
        return True
    first = next((role for role in roles if role != Role.UNUSED), None)
    return len(roles) > 1 and first in _AXES and known.count(Role.Q) < 2


def _aligned(names: list[Name], width: int, starts_with_index: bool) -> list[Name] | None:
    """Return one name for each column, from a heading with too few or too many, or None if that is not possible."""
    if len(names) == width - 1 and starts_with_index:  # R gives its row names no heading
        return [Name(), *names]
    if any(name.role == Role.UNKNOWN for name in names[:width]):
        return None
    return (names + [Name()] * width)[:width] if names[0].role in _AXES else None


def _with_units(names: list[Name], below: Sequence[str]) -> list[Name]:
    """Add the units to the names, if a spreadsheet has them in a separate row."""
    for line in below:
        for cells in [*_splittings(line), line.lstrip("#%! ").split()]:
            if len(cells) == len(names) and any(units.q_units_in(cell) or read_name(cell).forms for cell in cells):
                return [read_name(f"{name.text} [{cell.strip('()[]')}]") for name, cell in zip(names, cells)]
    return names


def find_heading(lines: Sequence[str], width: int, starts_with_index: bool = False) -> list[Name]:
    """Name each column, from the last of these lines that is a heading. Without one, the names are empty."""
    filled = [line for line in lines if line.strip(' \t,;"#')][-_LINES_SEARCHED:]
    for index in reversed(range(len(filled))):
        readings = [[read_name(cell) for cell in cells] for cells in _splittings(filled[index])]
        headings = [names for names in readings if _is_heading(names) and not _has_numbers(names)]
        fitting = [names for names in headings if len(names) == width]
        fitting += filter(None, (_aligned(names, width, starts_with_index) for names in headings))
        if fitting:
            best = max(fitting, key=lambda names: sum(name.role != Role.UNKNOWN for name in names))
            return _with_units(best, filled[index + 1 :])
        for names in headings:
            if all(name.role != Role.UNKNOWN for name in names):
                raise ValueError(f"the heading {filled[index].strip()[:60]!r} does not match the {width} columns")
    return [_axis_on_separate_line(filled), *[Name()] * (width - 1)]


def _has_numbers(names: Sequence[Name]) -> bool:
    """Return whether the names look like a setting, as "q = 0.1" or "distance 2.5 m" do."""
    is_setting = any("=" in name.text for name in names[:2])
    return is_setting or (names[0].role != Role.Q and any(is_number(name.text) for name in names))


def _axis_on_separate_line(lines: Sequence[str]) -> Name:
    """Find the axis's name in a .chi file, where Fit2D and pyFAI name the two axes on separate lines."""
    names = [read_name(line.lstrip("# ")) for line in lines]
    for name, following in zip(names, names[1:]):
        if name.role in _AXES and following.role == Role.INTENSITY:
            return name
    return Name()
