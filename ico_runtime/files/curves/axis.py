"""How a text file defines its axis. Some fields use 2 sin θ / λ or sin θ / λ, in place of Q = 4π sin θ / λ."""

import math
import re
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from ...core import units
from .stated import plain_lines

_SPELLINGS = {r"\b(?:np|numpy|math)\.": "", "theta|ϑ": "θ", r"(?<![a-z])pi(?=sin|\b)": "π", "[⋅∗·×]| x ": "*"}
_GAP = r"[ *.()\[\]]*"
_OVER_WAVELENGTH = rf"(?:/{_GAP}(?:λ|l|lam|lambda|wl|wavelength)(?![a-z]){_GAP})"
_NAME = r"(?<![a-z])(?P<name>[a-z])\|? ?(?:\([^()=]*\)|\[[^\[\]=]*\])? ?= ?"
_SINE = re.compile(
    rf"(?:{_NAME})?(?P<factor>[\d π?*.()\[\]]{{0,24}}){_OVER_WAVELENGTH}?(?<![a-z])sin{_GAP}"
    rf"(?P<double>2?){_GAP}(?:θ|th?\b){_GAP}(?P<half>/ ?2)?{_GAP}{_OVER_WAVELENGTH}?"
)
_RECIPROCAL = rf"(?:1 ?/ ?d|q ?/{_GAP}2{_GAP}π)(?![\w/])"
_SAME_FACTOR = 0.01  # relative; people round π


class _Definition(NamedTuple):
    symbol: str  # empty if the text gives none
    factor: float | None  # that makes it Q; None if that is unclear
    text: str


def _to_big_q(match: re.Match[str]) -> float | None:
    """Return the factor from this multiple of sin θ / λ to Q, or None if it is not a usual multiple."""
    numbers = re.findall(r"\d+(?:\.\d+)?|[π?]", match["factor"])  # an encoding may have lost the π
    factor = math.prod(math.pi if number in "π?" else float(number) for number in numbers)
    is_of_whole_angle = match["double"] and not match["half"]
    # Without a factor, it must be the whole of a definition, since what stands before it may not have been understood.
    is_complete = numbers or match["name"] or not match.start()
    for usual in (4 * math.pi, 2, 1) if is_complete and not is_of_whole_angle else ():
        if abs(factor / usual - 1) < _SAME_FACTOR:
            return 4 * math.pi / usual
    return None


def _definitions(lines: Sequence[str], are_names: bool = False) -> Iterator[_Definition]:
    """Yield the definitions of an axis in these lines. A column's name may be a bare 1/d."""
    for line in plain_lines(lines):
        text = line.lstrip("#%! ")
        for spelling, symbol in _SPELLINGS.items():
            text = re.sub(spelling, symbol, text)
        for match in _SINE.finditer(text) if "sin" in text else ():
            if re.search(_OVER_WAVELENGTH, match[0]):
                yield _Definition(match["name"] or "", _to_big_q(match), match[0].strip())
        for match in re.finditer(rf"(?:{_NAME}{'|^' * are_names}){_RECIPROCAL}", text):
            if match["name"] in (None, *"qsx"):
                yield _Definition(match["name"] or "", 2 * math.pi, match[0].strip())


def factor_to_big_q(column_name: str, lines: Sequence[str]) -> float:
    """Return the factor that turns a column into Q, by the definitions in its name and in the text around it."""
    named = re.match(r"[qs](?![a-z])", units.plain(column_name))
    symbol = named[0] if named else None
    every = list(_definitions([column_name], are_names=True)) or list(_definitions(lines))
    relevant = [found for found in every if found.symbol == symbol]
    if not relevant and symbol == "q":  # it is Q, whatever the text says of another symbol
        relevant = [found for found in every if not found.symbol and found.factor]
    elif not relevant:
        relevant = every
    factors = {found.factor for found in relevant}
    if len(factors) > 1 or None in factors:
        texts = " and ".join(dict.fromkeys(repr(found.text) for found in relevant))
        raise ValueError(f"the axis is unclear from {texts}; define it once, as in q = 4 pi sin(theta)/lambda")
    return next(filter(None, factors), 1.0)
